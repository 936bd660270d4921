//! What `std/supervisor` and `std/monitor` share: Petri nets, expressions, and their conversation.
//!
//! This crate is a library, and no package.

pub mod expression;
pub mod inputs;
mod net;
mod world;

use imc_sdk::prelude::*;

pub use net::{Legal, Move, Net};
pub use world::World;

/// What a supervisor and its monitor tell each other.
///
/// The supervisor acts on a newly marked place only once the monitor has permitted that world.
#[data]
pub enum Note {
    /// To the monitor, when the two meet: the net, and the world that the supervisor is in.
    Hello {
        /// The net.
        net: Net,
        /// The names under which jobs report.
        jobs: Vec<String>,
        /// The marked places.
        world: World,
    },
    /// To the monitor: the supervisor has come to a world, and waits.
    Entered {
        /// That of the latest permit, so that a note that crossed a newer permit is known to be void.
        ticket: u64,
        /// The marked places.
        world: World,
        /// What the supervisor's jobs have reported.
        values: Table<f64>,
    },
    /// To the supervisor: go on from this world, whichever it was in.
    Permit {
        /// A number that no earlier permit had.
        ticket: u64,
        /// The places to mark.
        world: World,
    },
    /// To the supervisor: turn everything off and cancel every job, until the next permit.
    Suspend,
    /// To the supervisor: say hello again.
    Greet,
}
