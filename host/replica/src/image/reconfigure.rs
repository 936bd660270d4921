//! Putting a new definition in force, all at once. What it does not touch is told nothing.

use std::collections::BTreeSet;
use std::sync::Arc;

use imc_contract::{Event, Name, Reading, Reason};
use imc_machine::{Component, Definition};

use super::Image;
use super::wiring::Wiring;

/// Whether an instance made for `old` cannot go on as `new`.
pub(crate) fn needs_new_instance(old: &Component, new: &Component) -> bool {
    old.package != new.package
        || old.params != new.params
        || old.links != new.links
        || old.signals != new.signals
        || old.folders != new.folders
        || old.limits != new.limits
}

impl Image {
    /// The components in `fresh` start without their state.
    pub(super) fn adopt(&mut self, new: Arc<Definition>, fresh: &BTreeSet<Name>) {
        let old = std::mem::replace(&mut self.definition, new.clone());
        let was = std::mem::replace(&mut self.wiring, Arc::new(Wiring::of(&new)));
        self.revision += 1;
        (self.news.redefined, self.news.regranted) = (true, true);
        self.adopt_nodes(&old);
        self.adopt_devices(&old, &was);
        for name in old.components.keys().filter(|name| !new.components.contains_key(*name)) {
            self.clear_timers(name);
            self.clear_alarms_of(name);
            self.fail_orders_of(name, &format!("`{name}` was removed"));
            self.slots.shift_remove(name);
            self.news.woken.push(name.clone());
        }
        for (name, config) in &new.components {
            let faulted = self.slots.get(name).is_some_and(|slot| slot.fault.is_some());
            match old.components.get(name) {
                Some(before) if !needs_new_instance(before, config) => self.adopt_links(name, &was),
                Some(before) if !faulted && !fresh.contains(name) => {
                    self.adopt_component(name, before, config);
                    self.adopt_links(name, &was);
                }
                _ => self.start_afresh(name),
            }
            if let Some(slot) = self.slots.get_mut(name) {
                slot.outputs
                    .retain(|signal, set| config.signals.get(signal).is_some_and(|it| it.kind == set.value.kind()));
                slot.preferred.take_if(|_| old.components.get(name).is_some_and(|it| it.nodes != config.nodes));
            }
        }
        for (name, config) in &new.components {
            let skills = |definition: &Definition| {
                Some(definition.description(definition.components.get(name)?)?.skills.clone())
            };
            if old.components.get(name).is_some_and(|it| it.package != config.package) && skills(&old) != skills(&new) {
                self.announce(name, true);
            }
        }
        self.watch_safety(None);
        self.settle_all();
    }

    fn adopt_nodes(&mut self, old: &Definition) {
        let new = self.definition.clone();
        for name in old.nodes.keys().filter(|name| !new.nodes.contains_key(*name)) {
            self.nodes.remove(name);
            self.clear_alarms_of(&format!("node.{name}"));
        }
        for name in new.nodes.keys() {
            self.nodes.entry(name.clone()).or_default();
        }
    }

    fn adopt_devices(&mut self, old: &Definition, was: &Wiring) {
        let (new, wiring) = (self.definition.clone(), self.wiring.clone());
        let removed = (old.devices.keys().filter(|it| !new.devices.contains_key(*it)).map(|it| format!("io.{it}")))
            .chain(old.safety.keys().filter(|it| !new.safety.contains_key(*it)).map(|it| format!("safety.{it}")))
            .chain(
                old.interlocks
                    .keys()
                    .filter(|it| !new.interlocks.contains_key(*it))
                    .map(|it| format!("interlock.{it}")),
            );
        removed.for_each(|source| self.clear_alarms_of(&source));
        self.devices.retain(|name, _| new.devices.contains_key(name));
        for name in new.devices.keys() {
            let device = self.devices.entry(name.clone()).or_default();
            // A node that is no longer in the machine drives safe values, and ends.
            if device.owner.take_if(|owner| !new.nodes.contains_key(owner)).is_some() {
                self.hold(format!("the owner of the device `{name}` was removed"));
            }
        }
        let kind_kept = |address: &Name, kind| {
            wiring.outputs.get(address).or_else(|| wiring.inputs.get(address)).is_some_and(|point| point.kind == kind)
        };
        let guards = |address: &Name| new.safety.values().any(|input| input.signal.point == *address);
        self.inputs.retain(|address, reading| kind_kept(address, reading.value.kind()));
        let lapsed = self.forces.extract_if(.., |address, value| {
            !kind_kept(address, value.kind())
                || guards(address)
                || was.outputs.contains_key(address) != wiring.outputs.contains_key(address)
        });
        for (address, _) in lapsed.collect::<Vec<_>>() {
            self.tell_readers(&address);
        }
    }

    /// Carries a component's state, inbox, timers and outputs over to a new instance.
    fn adopt_component(&mut self, name: &Name, before: &Component, config: &Component) {
        let rebound = |signal: &Name| before.signals.get(signal) != config.signals.get(signal);
        if let Some(slot) = self.slots.get_mut(name) {
            slot.inbox.retain(|queued| !matches!(&queued.event, Event::Input { signal, .. } if rebound(signal)));
        }
        let reason = if before.package == config.package { Reason::Reconfigure } else { Reason::Swap };
        self.renew(name, reason, self.time);
        for (signal, binding) in config.bound(imc_contract::Direction::Input).filter(|(signal, _)| rebound(signal)) {
            match self.reading(&binding.point) {
                Some(_) => self.tell_input(name, signal),
                None => {
                    let reading = Reading::bad(binding.kind.zero());
                    self.tell(name, Event::Input { signal: signal.clone(), reading });
                }
            }
        }
    }

    /// Tells a component of the neighbours that it has gained and lost.
    fn adopt_links(&mut self, name: &Name, was: &Wiring) {
        let wiring = self.wiring.clone();
        for peer in was.neighbours(name).filter(|peer| !wiring.are_linked(name, peer)) {
            self.tell(name, Event::PeerUnavailable { peer: peer.clone() });
        }
        for peer in wiring.neighbours(name).filter(|peer| !was.are_linked(name, peer)) {
            if self.slots.get(peer).is_some_and(|slot| slot.announced) {
                self.introduce(peer, name);
            }
        }
    }
}
