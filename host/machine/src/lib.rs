//! From a machine file to a validated definition. No I/O.

mod definition;
mod device;

pub use definition::*;
pub use device::*;
