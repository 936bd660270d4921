//! Finds the manipulators that a parts list can build. No I/O.
//!
//! A manipulator is a horizontal and a vertical line of cylinders. [`read_parts`] reads the list,
//! [`compose`] searches it, cheapest first, and [`machine_file`] turns one result into a machine.

mod amount;
mod line;
mod machine;
mod missing;
mod parts;
mod search;

pub use amount::{Amount, Point};
pub use machine::{machine_file, unreached};
pub use parts::{Part, Power, read_parts};
pub use search::{Bill, Composition, Extent, Item, Positioning, Request, Supply, compose};
