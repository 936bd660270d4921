//! Indexes of the definition, for the lookups that every step makes.

use std::collections::BTreeSet;

use imc_contract::{ByName, Direction, Name};
use imc_machine::{Definition, Point};

#[derive(Default)]
pub(super) struct Wiring {
    /// For each component, those that it links to and those that link to it.
    neighbours: ByName<BTreeSet<Name>>,
    /// For each input's address, who reads it.
    readers: ByName<Vec<Terminal>>,
    /// For each output's address, who writes it.
    pub(super) writers: ByName<Terminal>,
    pub(super) inputs: ByName<Point>,
    pub(super) outputs: ByName<Point>,
}

/// One signal of one component.
pub(super) struct Terminal {
    pub(super) component: Name,
    pub(super) signal: Name,
}

impl Wiring {
    pub(super) fn of(definition: &Definition) -> Self {
        let mut wiring = Self::default();
        for (name, component) in &definition.components {
            for peer in component.peers().filter(|peer| definition.components.contains_key(*peer)) {
                wiring.neighbours.entry(name.clone()).or_default().insert(peer.clone());
                wiring.neighbours.entry(peer.clone()).or_default().insert(name.clone());
            }
            for (signal, binding) in &component.signals {
                let terminal = Terminal { component: name.clone(), signal: signal.clone() };
                match binding.direction {
                    Direction::Input => wiring.readers.entry(binding.point.clone()).or_default().push(terminal),
                    Direction::Output => drop(wiring.writers.insert(binding.point.clone(), terminal)),
                }
            }
        }
        for device in definition.devices.values() {
            wiring.inputs.extend(device.inputs.clone());
            wiring.outputs.extend(device.outputs.clone());
        }
        wiring
    }

    pub(super) fn neighbours(&self, component: &Name) -> impl Iterator<Item = &Name> {
        self.neighbours.get(component).into_iter().flatten()
    }

    pub(super) fn are_linked(&self, one: &Name, other: &Name) -> bool {
        self.neighbours.get(one).is_some_and(|all| all.contains(other))
    }

    pub(super) fn readers(&self, address: &Name) -> &[Terminal] {
        self.readers.get(address).map_or(&[], Vec::as_slice)
    }
}
