//! What a simulated machine has that a real one lacks.

use std::fmt;
use std::sync::Arc;

use imc_contract::Name;
use serde::{Deserialize, Serialize};

/// The surroundings of a simulated node.
#[derive(Clone)]
pub struct Simulation {
    /// `HOST:PORT` of the plant process, which stands in for every device.
    pub plant: String,
    /// Whoever started the nodes, if it takes requests: `imc demo` and `imc run --sim` do.
    pub launcher: Option<Arc<dyn Launcher>>,
}

/// The parent of a simulated machine's processes.
pub trait Launcher: Send + Sync {
    /// Asks for something to be done to a node, which may be this one. It happens a moment later.
    fn disturb(&self, node: &Name, what: Disturbance);
}

/// What can be done to a node's process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Disturbance {
    /// SIGKILL.
    Kill,
    /// SIGSTOP.
    Freeze,
    /// Thaws a frozen node, or starts a dead one from its data folder.
    Revive,
}

impl fmt::Display for Disturbance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Kill => "killed",
            Self::Freeze => "frozen",
            Self::Revive => "revived",
        })
    }
}
