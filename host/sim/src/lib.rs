//! The plant and whole clusters in virtual time.
