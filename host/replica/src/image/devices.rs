//! Which node owns each field device, what it reports, and what happens when it stops.

use std::collections::BTreeSet;

use imc_contract::{MachineTime, Name};
use serde::{Deserialize, Serialize};

use super::{Due, Image, clipped};
use crate::guard::renew_every;
use crate::op::Item;
use crate::{Happening, Refusal, RefusalKind};

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct DeviceState {
    pub(crate) owner: Option<Name>,
    /// Rises with each grant.
    pub(crate) epoch: u64,
    /// Whether the owner is asked to let go.
    pub(crate) leaving: bool,
    /// The outputs that the last owner must have driven away from their safe values. If the device
    /// has one of them safe, that owner gave up, or the device's own watchdog did.
    pub(crate) expected: BTreeSet<Name>,
    /// Those outputs as they were when the owner was lost, until it reports again.
    left_driven: Option<BTreeSet<Name>>,
    /// Whether the owner has reported on it.
    pub(super) heard: bool,
    pub(super) error: Option<String>,
    /// Since when it has not answered, or its owner has not.
    failing: Option<MachineTime>,
}

impl Image {
    /// Applies those of a node's reports that are new. A gap rejects them all.
    pub(super) fn report(&mut self, name: &Name, boot: u64, first: u64, items: &[Item], seen: MachineTime) -> bool {
        let Some(node) = self.nodes.get_mut(name).filter(|node| node.boot == boot) else { return false };
        let known = (node.reported + 1).checked_sub(first).and_then(|known| usize::try_from(known).ok());
        let Some(new) = known.and_then(|known| items.get(known..)).filter(|new| !new.is_empty()) else { return false };
        node.reported += new.len() as u64;
        (node.reported_at, node.seen, node.silent) = (self.time, seen, false);
        let up = node.up;
        for device in self.devices.values_mut().filter(|device| device.owner.as_ref() == Some(name)) {
            device.left_driven = None;
        }
        new.iter().for_each(|item| self.item(name, item));
        if !up {
            self.note_left_driven(name);
        }
        true
    }

    fn item(&mut self, node: &Name, item: &Item) {
        match item {
            Item::Sample { device, readings, fault } if self.owns(node, device) => {
                self.set_health(device, fault.as_deref());
                for (address, reading) in readings {
                    self.set_input(address, reading.clone());
                }
            }
            Item::Trip { why } => {
                self.nodes.entry(node.clone()).or_default().tripped = true;
                if self.devices.keys().any(|device| self.owns(node, device)) {
                    self.hold(clipped(why));
                }
            }
            Item::Resume => self.nodes.entry(node.clone()).or_default().tripped = false,
            Item::Released { device } if self.owns(node, device) => {
                let next = self.successor(device).unwrap_or_else(|| node.clone());
                self.grant(device, next);
            }
            Item::Interlock { name, blocking: true } => {
                self.raise_alarm(&format!("interlock.{name}"), "blocking", &format!("`{name}` keeps an output off"));
            }
            Item::Interlock { name, blocking: false } => self.clear_alarm(&format!("interlock.{name}"), "blocking"),
            Item::Renew | Item::Sample { .. } | Item::Released { .. } => {}
        }
    }

    pub(crate) fn owns(&self, node: &Name, device: &Name) -> bool {
        self.devices.get(device).is_some_and(|state| state.owner.as_ref() == Some(node))
    }

    fn devices_of(&self, node: &Name) -> Vec<Name> {
        self.devices.keys().filter(|device| self.owns(node, device)).cloned().collect()
    }

    fn set_health(&mut self, name: &Name, error: Option<&str>) {
        let Some(device) = self.devices.get_mut(name) else { return };
        device.heard = true;
        if device.error.as_deref() == error && device.failing.is_some() == error.is_some() {
            return;
        }
        self.totals.io_errors += u64::from(device.error.is_none() && error.is_some());
        device.error = error.map(clipped);
        match error {
            Some(error) => {
                self.watch_device(name);
                self.raise_alarm(&format!("io.{name}"), "fault", error);
            }
            None => {
                device.failing = None;
                self.clear_alarm(&format!("io.{name}"), "fault");
            }
        }
    }

    /// Gives a device `hold` to come back.
    fn watch_device(&mut self, name: &Name) {
        if let Some(device) = self.devices.get_mut(name).filter(|device| device.failing.is_none()) {
            device.failing = Some(self.time);
            self.agenda.insert((self.time + self.definition.timing.hold, Due::DeviceLost(name.clone())));
        }
    }

    pub(super) fn hold_if_lost(&mut self, name: &Name) {
        let Some(device) = self.devices.get(name) else { return };
        if device.failing.is_some_and(|since| self.time - since >= self.definition.timing.hold) {
            match device.error.clone() {
                Some(error) => self.hold(error),
                None => self.lose_device(name, format!("no node has reported on the device `{name}`")),
            }
        }
    }

    fn lose_device(&mut self, name: &Name, why: String) {
        self.hold(why.clone());
        self.set_health(name, Some(&why));
        self.doubt_inputs(name, |_| true);
    }

    pub(super) fn owner_silent(&mut self, name: &Name) -> bool {
        let Some(node) = self.nodes.get_mut(name).filter(|node| !node.silent) else { return false };
        node.silent = true;
        node.doubted += 1;
        self.note_left_driven(name);
        let definition = self.definition.clone();
        // Outputs on the silent node cannot move anyway, and its successor reads before it writes.
        let others_drive =
            definition.devices.iter().any(|(device, config)| !config.outputs.is_empty() && !self.owns(name, device));
        for device in self.devices_of(name) {
            if self.successor(&device).is_none() {
                self.lose_device(&device, format!("{name}, which owns the device `{device}`, is silent"));
                continue;
            }
            self.watch_device(&device);
            if others_drive {
                self.doubt_inputs(&device, |address| definition.safety.values().any(|it| it.signal.point == *address));
            }
        }
        true
    }

    /// Remembers which outputs a lost owner may have been driving. It may give up on them unheard, and
    /// what is committed from here on does not reach it. In doubt an output counts, which errs towards a hold.
    pub(super) fn note_left_driven(&mut self, node: &Name) {
        let seen = self.nodes.get(node).map(|node| node.seen).unwrap_or_default();
        for (name, config) in &self.definition.devices {
            let driven = config.outputs.iter().filter(|(address, point)| {
                // It may never have learnt that an output is to be safe.
                let unseen = || self.setting(address).is_some_and(|(_, setting)| setting.since > seen);
                point.safe_value().zip(self.target(address)).is_some_and(|(safe, target)| safe != target || unseen())
            });
            let driven = driven.map(|(address, _)| address.clone()).collect();
            if let Some(device) = self.devices.get_mut(name).filter(|device| device.owner.as_ref() == Some(node)) {
                // An owner that never read the device has not found out how the one before it left.
                let left = if device.heard { driven } else { &driven | &device.expected };
                device.left_driven.get_or_insert(left);
            }
        }
    }

    /// A new process runs as this node, and has driven safe values on the devices that are its alone.
    /// That interrupts nothing if the node has only just been added.
    pub(super) fn owner_restarted(&mut self, name: &Name, is_new: bool) {
        for device in self.devices_of(name) {
            if !is_new && self.definition.devices.get(&device).is_some_and(|config| config.nodes.len() == 1) {
                self.hold(format!("{name}, which owns the device `{device}`, has restarted"));
            }
            self.grant(&device, name.clone());
        }
    }

    pub(super) fn take_over(&mut self, device: &Name) -> bool {
        self.successor(device).map(|node| self.grant(device, node)).is_some()
    }

    /// The best node that is up to own a device, besides its owner.
    pub(crate) fn successor(&self, device: &Name) -> Option<Name> {
        let up = |node: &&Name| !self.owns(node, device) && self.nodes.get(*node).is_some_and(|node| node.up);
        let candidates = self.definition.devices.get(device)?.nodes.iter().filter(up);
        candidates.min_by_key(|node| self.nodes.get(*node).is_some_and(|node| node.drained)).cloned()
    }

    fn grant(&mut self, name: &Name, node: Name) {
        let last = self.devices.get(name).and_then(|device| self.nodes.get(device.owner.as_ref()?));
        // The last owner had seen whatever was committed a renewal before its last report.
        let seen = last.map(|node| node.reported_at).unwrap_or_default();
        let margin = renew_every(self.definition.timing.hold);
        let outputs = self.definition.devices.get(name).into_iter().flat_map(|config| config.outputs.keys());
        let expected = outputs.filter(|address| self.driven_since(address).is_some_and(|since| since + margin <= seen));
        let expected: BTreeSet<Name> = expected.cloned().collect();
        // A device that comes with a new node is not missed while that joins, unless it has safety inputs.
        let awaited = last.is_none()
            && self.nodes.get(&node).is_some_and(|node| node.boot == 0)
            && self.definition.safety.values().all(|input| input.signal.device != *name);
        let device = self.devices.entry(name.clone()).or_default();
        let expected = device.left_driven.take().unwrap_or(expected);
        device.epoch += 1;
        (device.leaving, device.heard, device.expected) = (false, false, expected);
        self.news.regranted = true;
        if device.owner.replace(node.clone()).as_ref() != Some(&node) {
            self.record(Happening::Device { device: name.clone(), node });
        }
        if self.state.is_started() && !awaited {
            self.watch_device(name);
        }
    }

    /// Gives a device an owner if it has none, and asks its owner to let go if there is cause.
    pub(super) fn settle_device(&mut self, name: &Name) {
        let (Some(config), Some(device)) = (self.definition.devices.get(name), self.devices.get(name)) else { return };
        let Some(owner) = &device.owner else {
            let awaited = |node: &Name| self.nodes.get(node).is_some_and(|node| node.up || node.boot == 0);
            let first =
                config.nodes.first().filter(|first| config.nodes.len() == 1 || (awaited(first) && self.is_mustering()));
            if let Some(node) = first.cloned().or_else(|| self.successor(name)) {
                self.grant(name, node);
            }
            return;
        };
        let Some(next) = self.successor(name) else { return };
        let drained = |node: &Name| self.nodes.get(node).is_some_and(|node| node.drained);
        let rank = |node: &Name| config.nodes.iter().position(|it| it == node);
        // A hand-over leaves inputs unwatched for a moment, so a mere preference waits for a pause.
        let prefers = !self.state.is_started() && rank(&next) < rank(owner) && self.is_steady(&next);
        if rank(owner).is_none() || (drained(owner) && !drained(&next)) || prefers {
            self.devices.entry(name.clone()).or_default().leaving = true;
            self.news.regranted = true;
        }
    }

    pub(super) fn device_obstacle(&self, name: &Name) -> Option<Refusal> {
        let device = self.devices.get(name)?;
        let owner = device.owner.as_ref().and_then(|owner| self.nodes.get(owner)).filter(|owner| owner.up);
        let (passing, text) = match (owner, &device.error) {
            (None, _) => {
                let passing = self.is_mustering() || self.successor(name).is_some();
                (passing, format!("no node that is up owns the device `{name}`"))
            }
            (Some(owner), _) if owner.silent || owner.tripped || !device.heard => {
                (true, format!("the device `{name}` has not been read yet"))
            }
            (_, Some(error)) => (self.is_mustering(), error.clone()),
            _ => return None,
        };
        Some(if passing { RefusalKind::NotReady } else { RefusalKind::Conflict }.because(text))
    }
}
