//! Write and unit-test an imc component in Rust.
