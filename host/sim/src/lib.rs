//! Machines without hardware.
//!
//! A [`Plant`] is the physical world: the components' models, on the machine's wires. [`serve`] runs
//! one in real time for real nodes. A [`Cluster`] puts one beside every node of a machine in virtual
//! time, and watches the guarantees throughout. A [`Suite`] of scenarios drives such clusters.

mod audit;
mod cluster;
mod parallel;
mod plant;
mod process;
mod scenario;

pub use audit::{Breach, Guarantee};
pub use cluster::{Cluster, Options, Ticket, Weather};
pub use parallel::in_parallel;
pub use plant::{Action, Damage, DeviceReport, Edge, FaultReport, ModelReport, Plant, PlantReport, SignalReport};
pub use process::{PlantClient, serve};
pub use scenario::{Case, Finder, Outcome, Suite, check_scenarios, with_variant};

/// The message for a name that is not among the valid ones.
fn unknown<T: AsRef<str>>(what: &str, name: &str, valid: impl IntoIterator<Item = T>) -> String {
    format!("there is no {what} `{name}`; the choices are: {}", imc_contract::choices(valid))
}
