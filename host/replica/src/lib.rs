//! The replicated machine, without I/O.
