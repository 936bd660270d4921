//! The physical world of a machine: its wires, and the models between them. No I/O.
//!
//! The plant shares no logic with the controllers and knows nothing of nodes but their names. It
//! records what it saw, which is what tests and scenarios judge a machine by.

mod action;
mod models;
mod record;
mod wires;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use imc_contract::{Event, Json, MachineTime, Name, Reading, Runtime, Value};
use imc_machine::Definition;

pub use self::action::Action;
use self::models::Model;
pub use self::record::{Damage, DeviceReport, Edge, FaultReport, ModelReport, PlantReport, SignalReport};
use self::wires::Wire;
use crate::unknown;

/// The output edges that are kept: hours of a busy machine, in a few megabytes.
const EDGES: usize = 100_000;
/// The damage that is kept. The first tells the most.
const DAMAGE: usize = 1000;

/// A simulated machine, without its controllers.
pub struct Plant {
    runtime: Box<dyn Runtime + Send>,
    definition: Arc<Definition>,
    now: MachineTime,
    models: BTreeMap<Name, Model>,
    wires: BTreeMap<Name, Wire>,
    devices: BTreeMap<Name, DeviceReport>,
    inbox: VecDeque<(Name, Event)>,
    /// When each timer is due, with its model and its name.
    timers: BTreeSet<(MachineTime, Name, Name)>,
    changed_inputs: Vec<InputChange>,
    edges: VecDeque<Edge>,
    damage: Vec<Damage>,
    broken_invariants: BTreeSet<Name>,
    version: u64,
}

/// An input that has a new reading.
pub(crate) struct InputChange {
    pub(crate) device: Name,
    pub(crate) address: Name,
    pub(crate) reading: Reading,
}

impl Plant {
    /// A plant at time zero with every output off. The runtime must have the packages ready.
    pub(crate) fn new(definition: Arc<Definition>, runtime: Box<dyn Runtime + Send>) -> Result<Self, String> {
        let mut plant = Self {
            runtime,
            definition: definition.clone(),
            now: MachineTime(0),
            models: BTreeMap::new(),
            wires: BTreeMap::new(),
            devices: BTreeMap::new(),
            inbox: VecDeque::new(),
            timers: BTreeSet::new(),
            changed_inputs: Vec::new(),
            edges: VecDeque::new(),
            damage: Vec::new(),
            broken_invariants: BTreeSet::new(),
            version: 0,
        };
        plant.define(definition)?;
        // A sensor that is on from the beginning has not turned on.
        plant.wires.values_mut().for_each(|wire| wire.edges = 0);
        plant.changed_inputs.clear();
        Ok(plant)
    }

    /// Adds the wires and models that are new in a definition, and leaves all else as it is.
    pub(crate) fn install(&mut self, definition: &Definition) -> Result<(), String> {
        self.lay_wires(definition);
        let added = self.add_models(definition);
        self.settle();
        added
    }

    /// Makes the plant that of a changed definition. Models that stay keep their state.
    pub(crate) fn define(&mut self, definition: Arc<Definition>) -> Result<(), String> {
        self.lay_wires(&definition);
        let result = self.refit_models(&definition).and(self.add_models(&definition));
        self.definition = definition;
        self.settle();
        result
    }

    /// When a model next does something by itself.
    pub(crate) fn next_due(&self) -> Option<MachineTime> {
        self.timers.first().map(|(due, ..)| *due)
    }

    /// Moves time on, through all that the models do by themselves.
    pub(crate) fn advance(&mut self, to: MachineTime) {
        while self.next_due().is_some_and(|due| due <= to)
            && let Some((due, model, timer)) = self.timers.pop_first()
        {
            self.now = self.now.max(due);
            self.fire(model, timer);
            self.settle();
        }
        self.now = self.now.max(to);
    }

    /// Sets outputs of one device at one instant, on behalf of a node.
    pub(crate) fn write(&mut self, node: &Name, device: &Name, values: impl IntoIterator<Item = (Name, Value)>) {
        self.devices.entry(device.clone()).or_default().writer = Some(node.clone());
        for (address, value) in values {
            if self.drive(&address, value.clone()) {
                let seq = self.edges.back().map_or(1, |last| last.seq + 1);
                if self.edges.len() == EDGES {
                    self.edges.pop_front();
                }
                self.edges.push_back(Edge { seq, time: self.now, address, value, node: node.clone() });
            }
        }
        self.settle();
    }

    /// Sets a device's outputs on behalf of whatever stands in for it, and gives its inputs.
    pub(crate) fn exchange(
        &mut self,
        name: &Name,
        outputs: Vec<(Name, Value)>,
    ) -> Result<BTreeMap<Name, Reading>, String> {
        let devices = &self.definition.devices;
        let device = devices.get(name).ok_or_else(|| unknown("device", name, devices.keys()))?.clone();
        self.write(name, name, outputs);
        Ok(device.inputs.keys().filter_map(|address| Some((address.clone(), self.reading(address)?))).collect())
    }

    /// Counts a write by a node that another had already taken the device from.
    pub(crate) fn note_overlap(&mut self, device: &Name) {
        self.devices.entry(device.clone()).or_default().overlaps += 1;
    }

    /// Whether a device answers.
    pub(crate) fn is_plugged(&self, device: &str) -> bool {
        self.devices.get(device).is_none_or(|device| device.plugged)
    }

    /// The input changes since this was last called, in order.
    pub(crate) fn take_changes(&mut self) -> Vec<InputChange> {
        std::mem::take(&mut self.changed_inputs)
    }

    /// Rises whenever anything that can be seen has changed.
    pub(crate) fn version(&self) -> u64 {
        self.version
    }

    /// The names of the models.
    pub(crate) fn models(&self) -> impl Iterator<Item = &Name> {
        self.models.keys()
    }

    /// What a model last published.
    pub fn status(&self, model: &str) -> Option<&Json> {
        self.models.get(model).map(|model| &model.status)
    }

    /// The output edges that are still kept and have a `seq` above this one.
    pub fn edges(&self, after: u64) -> impl DoubleEndedIterator<Item = &Edge> {
        self.edges.range(self.edges.partition_point(|edge| edge.seq <= after)..)
    }

    /// All damage so far.
    pub fn damage(&self) -> &[Damage] {
        &self.damage
    }

    fn suffer(&mut self, source: &Name, text: String) {
        self.version += 1;
        if self.damage.len() < DAMAGE {
            self.damage.push(Damage { time: self.now, source: source.clone(), text });
        }
    }

    /// Lets the models react until all is quiet, and then looks at the invariants.
    fn settle(&mut self) {
        self.deliver_all();
        for (name, conditions) in &self.definition.clone().invariants {
            let met = |condition: &imc_machine::Condition| {
                let wire = self.wires.get(&condition.signal.point);
                wire.is_some_and(|wire| wire.value().flipped(condition.signal.flip).is_on() == condition.is)
            };
            if !conditions.iter().all(met) {
                self.broken_invariants.remove(name);
            } else if self.broken_invariants.insert(name.clone()) {
                self.suffer(name, "the invariant is broken".to_owned());
            }
        }
    }
}
