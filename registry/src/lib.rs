//! Packages, signatures, the lock file, and folder and OCI stores.
