//! The network, the disk and the clock around a replica.
