//! The macros behind imc-sdk.
