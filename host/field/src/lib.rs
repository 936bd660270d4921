//! Field I/O drivers.
