//! Reading the image.

use std::collections::BTreeMap;
use std::sync::Arc;

use imc_contract::{Description, Direction, MachineTime, Name, Quality, Saved, Skill};
use imc_machine::{Definition, Package};

use super::{Image, Slot};
use crate::{
    Alarm, ChangeStatus, ComponentStatus, DeviceStatus, NodeStatus, Note, Order, ShadowStatus, Signal, State, Status,
    Totals,
};

impl Image {
    /// The index of the last entry applied.
    pub fn index(&self) -> u64 {
        self.index
    }

    /// The machine time of that entry.
    pub fn time(&self) -> MachineTime {
        self.time
    }

    /// The mode.
    pub fn state(&self) -> State {
        self.state
    }

    /// Rises with each change of the definition.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// The definition in force.
    pub fn definition(&self) -> &Arc<Definition> {
        &self.definition
    }

    /// What the machine has done since it was new.
    pub fn totals(&self) -> Totals {
        self.totals
    }

    /// The open orders and the latest finished ones, oldest first.
    pub fn orders(&self) -> Vec<Arc<Order>> {
        let mut orders: Vec<_> = self.orders.all.values().cloned().collect();
        orders.sort_by_key(|order| order.number);
        orders
    }

    /// One of [`orders`](Self::orders).
    pub fn order(&self, id: &str) -> Option<&Arc<Order>> {
        self.orders.all.get(id)
    }

    /// The alarms that are active or not yet acknowledged, oldest first.
    pub fn alarms(&self) -> Vec<Alarm> {
        let mut alarms: Vec<_> = self.alarms.values().cloned().collect();
        alarms.sort_by_key(|alarm| alarm.raised);
        alarms
    }

    /// The notes that are still kept and have a `seq` above this one.
    pub fn history(&self, after: u64) -> impl DoubleEndedIterator<Item = &Note> {
        let first = self.history.partition_point(|note| note.seq <= Some(after));
        self.history.range(first..).map(|note| &**note)
    }

    /// One of the latest swaps and applies.
    pub fn change(&self, id: u64) -> Option<&ChangeStatus> {
        self.changes.iter().find(|change| change.id == id)
    }

    /// What a component can be asked to do.
    pub fn skills(&self, component: &str) -> &[Skill] {
        let published = self.slots.get(component).and_then(|slot| slot.skills.as_deref());
        published.or_else(|| Some(&self.description(component)?.skills[..])).unwrap_or_default()
    }

    /// A component's state after its last step.
    pub fn saved(&self, component: &str) -> Option<&Saved> {
        self.slots.get(component)?.state.as_ref()
    }

    /// The node that a component runs on.
    pub fn owner(&self, component: &str) -> Option<&Name> {
        self.slots.get(component)?.owner.as_ref()
    }

    /// Every package that is in use, in shadow, staged or kept for a rollback.
    pub fn packages(&self) -> Vec<Package> {
        let staged = self.staged.iter().flat_map(|staged| staged.change.definition.packages.values());
        let versions =
            self.slots.values().flat_map(|slot| slot.shadow.iter().map(|it| &it.version).chain(&slot.previous));
        let all = self.definition.packages.values().chain(staged).chain(versions.map(|version| &version.package));
        all.map(|package| (package.digest, package)).collect::<BTreeMap<_, _>>().into_values().cloned().collect()
    }

    /// Every input and output, device by device.
    pub fn signals(&self) -> Vec<Signal> {
        let mut names = BTreeMap::<_, Vec<String>>::new();
        for (name, binding) in self.named_signals() {
            names.entry((&binding.point, binding.direction == Direction::Output)).or_default().push(name);
        }
        let mut signals = Vec::new();
        for (name, device) in &self.definition.devices {
            for address in device.inputs.keys() {
                let reading = self.reading(address);
                signals.push(Signal {
                    address: address.clone(),
                    direction: Direction::Input,
                    quality: reading.as_ref().map_or(Quality::Bad, |reading| reading.quality),
                    value: reading.map(|reading| reading.value),
                    forced: self.input_force(address).is_some(),
                    names: names.remove(&(address, false)).unwrap_or_default(),
                });
            }
            for (address, point) in &device.outputs {
                signals.push(Signal {
                    address: address.clone(),
                    direction: Direction::Output,
                    quality: if self.device_obstacle(name).is_none() { Quality::Good } else { Quality::Bad },
                    value: self.target(address).or_else(|| point.safe_value()),
                    forced: self.forces.contains_key(address),
                    names: names.remove(&(address, true)).unwrap_or_default(),
                });
            }
        }
        signals
    }

    pub(super) fn description(&self, component: &str) -> Option<&Arc<Description>> {
        self.definition.description(self.definition.components.get(component)?)
    }

    /// The status as a node that is in touch with this leader gives it.
    pub(crate) fn status(&self, node: &Name, leader: Option<Name>) -> Status {
        let definition = &self.definition;
        let components =
            self.slots.iter().filter_map(|(name, slot)| Some((name.clone(), self.component_status(name, slot)?)));
        let safety = definition.safety.iter().map(|(name, input)| (name.clone(), self.is_safe(input) == Some(true)));
        let devices = self.devices.iter().map(|(name, device)| {
            let error = self.device_obstacle(name).map(|obstacle| obstacle.text);
            (name.clone(), DeviceStatus { node: device.owner.clone(), ok: error.is_none(), error })
        });
        Status {
            machine: definition.name.clone(),
            node: node.clone(),
            live: leader.is_some(),
            state: self.state,
            reason: self.reason.clone(),
            ready: leader.is_some() && self.obstacle().is_none(),
            leader,
            time: self.time,
            revision: self.revision,
            insecure: definition.insecure,
            nodes: self.nodes.keys().filter_map(|name| Some((name.clone(), self.node_status(name)?))).collect(),
            components: components.collect(),
            devices: devices.collect(),
            safety: safety.collect(),
            forces: self.forces.clone(),
            alarms: self.alarms(),
            change: self.changes.back().cloned(),
            totals: self.totals,
        }
    }

    fn node_status(&self, name: &Name) -> Option<NodeStatus> {
        let (node, config) = (self.nodes.get(name)?, self.definition.nodes.get(name)?);
        Some(NodeStatus {
            up: node.up,
            role: config.role,
            voter: self.seats.get(name).is_some_and(|seat| seat.voter),
            drained: node.drained,
            prepared: node.up && node.refused.is_empty() && !self.is_compiling(name),
            since: node.since,
            http: config.http.clone(),
        })
    }

    fn component_status(&self, name: &Name, slot: &Slot) -> Option<ComponentStatus> {
        let description = self.description(name)?;
        Some(ComponentStatus {
            node: slot.owner.clone(),
            epoch: slot.epoch,
            package: description.name.clone(),
            version: description.version.to_string(),
            digest: self.definition.components.get(name)?.package,
            available: slot.running && slot.owner.is_some(),
            enabled: !slot.disabled,
            busy: slot.busy,
            held: slot.held,
            fault: slot.fault.clone(),
            inbox: slot.inbox.len(),
            status: slot.status.clone(),
            shadow: slot.shadow.as_ref().map(|shadow| ShadowStatus {
                package: shadow.version.package.description.title(),
                probation: shadow.probation,
                until: shadow.until,
                steps: shadow.steps,
                differed: shadow.differed,
                differences: shadow.differences.clone(),
            }),
            previous: slot.previous.as_ref().map(|version| version.package.description.title()),
        })
    }
}
