//! Field I/O drivers: Modbus TCP and RTU, GPIO, I2C, fed inputs and the simulated plant.
//!
//! A node starts one task for each device with [`Field::spawn`] and talks to it through a [`Port`].
//! The task does what the port's [`Demand`](imc_machine::Demand) says and reports what it finds.
//! It decides nothing: leases, safety, interlocks and forces are settled before a demand is made.

mod chips;
mod feed;
#[cfg(test)]
mod fixtures;
mod inputs;
mod link;
mod modbus;
mod outputs;
mod port;
mod session;
pub mod sim;
mod task;
mod units;

#[doc(hidden)]
pub use feed::parse as parse_feed_line;
pub use port::{Port, Sample};
pub use task::{DeviceTask, Field};
