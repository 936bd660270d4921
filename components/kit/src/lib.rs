//! What the standard components share: the words that they exchange, and parts that several are made of.
//!
//! This crate is a library, and no package.

pub mod cans;
pub mod feeding;
pub mod indexer;
pub mod manipulator;
pub mod mechanism;
pub mod station;
pub mod transport;
pub mod travel;
pub mod vessel;
