//! What each node says twice a second about who is who.
//!
//! From it a node that was away learns of nodes that were added meanwhile, and a node learns that
//! another process has its name.

use std::collections::{BTreeMap, BTreeSet};

use imc_contract::Name;
use imc_machine::Definition;
use serde::{Deserialize, Serialize};

pub(super) const FORMAT: u32 = 1;

/// Where the nodes of a machine are.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Members {
    /// None until the machine is founded.
    pub(super) revision: Option<u64>,
    pub(super) running: BTreeMap<Name, String>,
    /// In a change that is being prepared.
    pub(super) staged: BTreeMap<Name, String>,
}

impl Members {
    pub(crate) fn of(revision: Option<u64>, running: &Definition, staged: Option<&Definition>) -> Self {
        let addresses = |definition: &Definition| {
            definition.nodes.iter().map(|(name, node)| (name.clone(), node.address.clone())).collect()
        };
        Self { revision, running: addresses(running), staged: staged.map(addresses).unwrap_or_default() }
    }

    pub(super) fn all(&self) -> BTreeSet<(Name, String)> {
        self.running.iter().chain(&self.staged).map(|(name, address)| (name.clone(), address.clone())).collect()
    }
}

/// One node's view.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Roster {
    pub(super) format: u32,
    pub(super) machine: Name,
    pub(super) node: Name,
    pub(super) pulse: Pulse,
    pub(super) members: Members,
    /// The latest pulse from the address of each node of its running definition.
    pub(super) hears: BTreeMap<Name, Pulse>,
}

/// A sign of life from one process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Pulse {
    pub(super) boot: u64,
    pub(super) count: u64,
}

/// Tells a process that runs beside this one under its name from one that ran before it.
#[derive(Default)]
pub(super) struct Rivals {
    first_heard: BTreeMap<u64, u64>,
}

impl Rivals {
    /// Pulses of a process that has ended may still be on their way, but not this many.
    const PROOF: u64 = 3;

    /// Takes the pulse that a peer hears under this node's name, and tells whether a rival is alive.
    pub(super) fn is_alive(&mut self, own_boot: u64, heard: Pulse) -> bool {
        heard.boot != own_boot
            && heard.count.saturating_sub(*self.first_heard.entry(heard.boot).or_insert(heard.count)) >= Self::PROOF
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_pulse_that_keeps_rising_is_a_rival() {
        let mut rivals = Rivals::default();
        assert!(!(0..10).any(|count| rivals.is_alive(1, Pulse { boot: 1, count })), "itself");
        assert!(![7, 7, 8, 8, 8].into_iter().any(|count| rivals.is_alive(1, Pulse { boot: 2, count })), "its last run");
        assert!((7..11).any(|count| rivals.is_alive(1, Pulse { boot: 3, count })));
    }
}
