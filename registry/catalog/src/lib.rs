//! The standard components, built and embedded.
