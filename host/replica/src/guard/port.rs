//! One device, as its owner sees it.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use imc_contract::{Name, Reading, Value};
use imc_machine::Device;

use crate::Image;

pub(super) struct Port {
    pub(super) device: Arc<Device>,
    /// The grant that it is held under; none before this node has joined.
    pub(super) epoch: Option<u64>,
    pub(super) granted: Duration,
    pub(super) phase: Phase,
    /// Set while outputs that the definition has dropped are driven safe, until this time.
    pub(super) farewell: Option<Duration>,
    /// The latest reading of each input.
    pub(super) readings: Vec<Option<Reading>>,
    /// What the latest sample found wrong; none before the first.
    pub(super) health: Option<Option<String>>,
    pub(super) sampled: Duration,
    /// For each output, its committed target; none for its safe value.
    pub(super) targets: Vec<Option<Value>>,
    pub(super) writers: Vec<Option<Name>>,
    /// For each output, what the driver is to write.
    pub(super) driven: Arc<[Option<Value>]>,
    /// What the driver was last given, if the device has answered ever since. An output whose safe value
    /// is to hold keeps this, and not a value that may never have reached it.
    pub(super) given: Option<Arc<[Option<Value>]>>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Phase {
    /// Reading only, until it is known how the last owner left the device.
    Probing {
        expected: BTreeSet<Name>,
    },
    Driving,
    /// No longer writing. The successor is told so at this time.
    Leaving(Duration),
    Left,
}

impl Port {
    pub(super) fn new(now: Duration, device: Arc<Device>, epoch: Option<u64>, phase: Phase) -> Self {
        let (inputs, outputs) = (device.inputs.len(), device.outputs.len());
        Self {
            device,
            epoch,
            granted: now,
            phase,
            farewell: None,
            readings: vec![None; inputs],
            health: None,
            sampled: now,
            targets: vec![None; outputs],
            writers: vec![None; outputs],
            driven: vec![None; outputs].into(),
            given: None,
        }
    }

    /// Whether another node may be given the device, so that this one needs a lease on it.
    pub(super) fn is_shared(&self) -> bool {
        self.device.nodes.len() > 1
    }

    /// Whether going on as `next` would leave an output unattended.
    pub(super) fn would_abandon(&self, next: Option<&Arc<Device>>) -> bool {
        self.device.outputs.keys().any(|address| !self.keeps(next, address))
    }

    fn keeps(&self, next: Option<&Arc<Device>>, address: &Name) -> bool {
        next.is_some_and(|next| next.driver == self.device.driver && next.outputs.contains_key(address))
    }

    /// Goes on as `next`, with what is known of the points that it keeps.
    pub(super) fn redefine(&mut self, now: Duration, next: Arc<Device>) {
        let old = &self.device;
        let reading = |address| old.inputs.get_index_of(address).and_then(|at| self.readings[at].clone());
        let given = |address| self.given.as_ref()?[old.outputs.get_index_of(address)?].clone();
        self.readings = next.inputs.keys().map(reading).collect();
        self.driven = next.outputs.keys().map(given).collect();
        self.given = Some(self.driven.clone());
        (self.device, self.farewell, self.sampled) = (next, None, now);
    }

    /// Takes every target from the image.
    pub(super) fn aim(&mut self, name: &Name, image: &Image) {
        let next = image.definition.devices.get(name);
        let outputs = || self.device.outputs.keys();
        self.targets = outputs().map(|address| image.target(address).filter(|_| self.keeps(next, address))).collect();
        self.writers = outputs().map(|address| image.writer(address).cloned()).collect();
    }

    /// Whether an output of this device is to have its safe value.
    pub(super) fn rests(&self, address: &Name, image: &Image) -> bool {
        let safe = self.device.outputs.get(address).and_then(|point| point.safe_value());
        safe.is_some() && image.target(address) == safe
    }

    pub(super) fn reading(&self, address: &Name) -> Option<&Reading> {
        self.readings[self.device.inputs.get_index_of(address)?].as_ref()
    }

    pub(super) fn known_readings(&self) -> Vec<(Name, Reading)> {
        let all = self.device.inputs.keys().zip(&self.readings);
        all.filter_map(|(address, reading)| Some((address.clone(), reading.clone()?))).collect()
    }
}
