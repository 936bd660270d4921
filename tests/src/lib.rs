//! What the virtual-time tests and the fault hunter share, and the hunter itself.

pub mod hunt;
mod packages;

pub use packages::{find, load, sandbox};
