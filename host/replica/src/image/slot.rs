//! One component's place in the image, and what it is told of its neighbours.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use imc_contract::{Cause, Direction, Event, Json, MachineTime, Name, Reason, Saved, Skill, Stimulus, Value};
use serde::{Deserialize, Serialize};

use super::shadow::{Shadow, Version};
use super::{Due, Image};
use crate::codec::as_json;

/// Events that may wait for one component: seconds of a 1 kHz signal, and far more than any failover queues.
pub(super) const INBOX: usize = 4096;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Slot {
    pub(crate) owner: Option<Name>,
    /// Rises with each new instance, which fences the steps of the one before.
    pub(crate) epoch: u64,
    /// The node that an operator moved it to.
    pub(super) preferred: Option<Name>,
    /// Set from the moment that it stops on one instance until its first step on the next.
    pub(super) transit: Option<Transit>,
    pub(crate) state: Option<Saved>,
    pub(crate) busy: bool,
    pub(crate) inbox: VecDeque<Stimulus>,
    pub(super) events: u64,
    /// Whether inputs were dropped from a full inbox.
    pub(super) missed: bool,
    pub(super) timers: BTreeMap<Name, MachineTime>,
    pub(super) outputs: BTreeMap<Name, Setting>,
    pub(super) status: Json,
    /// The skills that it published in place of its description's.
    #[serde(with = "as_json")]
    pub(super) skills: Option<Arc<[Skill]>>,
    /// Whether it has taken a step since it was new or reset.
    pub(super) running: bool,
    /// Whether its neighbours were last told that it is available.
    pub(super) announced: bool,
    pub(super) disabled: bool,
    /// Whether a safety input of its zone holds it.
    pub(super) held: bool,
    pub(super) fault: Option<String>,
    /// What it was last told about moving; none for safe.
    pub(super) told: Option<Cause>,
    pub(super) gate: Gate,
    pub(crate) shadow: Option<Box<Shadow>>,
    pub(super) previous: Option<Version>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Transit {
    pub(super) from: Option<Name>,
    pub(super) since: MachineTime,
    pub(super) reason: Reason,
}

/// The value that a component gave an output.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Setting {
    pub(super) value: Value,
    pub(super) since: MachineTime,
}

/// Whether a component's outputs reach the field.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Gate {
    #[default]
    Closed,
    /// Once it has handled this event. What it set before the pause may no longer be what it wants.
    Opening(u64),
    /// Since this time.
    Open(MachineTime),
    /// Only those that it has set since the jog with this event id.
    Jog { event: u64, signals: BTreeSet<Name> },
}

impl Slot {
    pub(super) fn is_idle(&self) -> bool {
        !self.busy && self.inbox.is_empty()
    }

    pub(crate) fn is_faulted(&self) -> bool {
        self.fault.is_some()
    }

    pub(crate) fn next_event(&self) -> Option<u64> {
        self.inbox.front().map(|stimulus| stimulus.id)
    }
}

impl Image {
    /// Queues an event, and returns its id. A faulted component is told nothing.
    pub(super) fn tell(&mut self, component: &Name, event: Event) -> Option<u64> {
        let slot = self.slots.get_mut(component).filter(|slot| slot.fault.is_none())?;
        slot.events += 1;
        if slot.inbox.is_empty() {
            self.news.woken.push(component.clone());
        }
        slot.inbox.push_back(Stimulus { id: slot.events, time: self.time, event });
        Some(slot.events)
    }

    /// Fences the running instance, and has the next one told why it runs.
    pub(super) fn renew(&mut self, component: &Name, reason: Reason, since: MachineTime) {
        let Some(slot) = self.slots.get_mut(component) else { return };
        slot.epoch += 1;
        self.news.woken.push(component.clone());
        if slot.state.is_some() {
            let from = slot.owner.clone();
            slot.transit.get_or_insert(Transit { from, since, reason }).reason = reason;
            self.tell(component, Event::Started(reason));
        }
    }

    /// Starts a component with no state, and tells it all that a first start leaves open.
    pub(super) fn start_afresh(&mut self, component: &Name) {
        self.clear_timers(component);
        self.clear_alarms_of(component);
        let slot = self.slots.entry(component.clone()).or_default();
        slot.epoch += 1;
        slot.transit = Some(Transit { from: None, since: self.time, reason: Reason::FirstStart });
        slot.inbox.clear();
        (slot.state, slot.fault, slot.skills, slot.busy) = (None, None, None, false);
        slot.told = Some(Cause::Stopped);
        let disabled = slot.disabled;
        self.tell(component, Event::Started(Reason::FirstStart));
        if disabled {
            self.tell(component, Event::Enabled(false));
        }
        self.tell_inputs(component, |_| true);
        for peer in self.wiring.clone().neighbours(component) {
            if self.slots.get(peer).is_some_and(|slot| slot.announced) {
                self.introduce(peer, component);
            }
        }
        self.tell_mode(component);
    }

    /// Tells a component the present reading of some of its inputs.
    pub(super) fn tell_inputs(&mut self, component: &Name, wanted: impl Fn(&Name) -> bool) {
        let Some(config) = self.definition.components.get(component).cloned() else { return };
        for (signal, _) in config.bound(Direction::Input).filter(|(signal, _)| wanted(signal)) {
            self.tell_input(component, signal);
        }
    }

    /// Tells `listener` that `peer` is available.
    pub(super) fn introduce(&mut self, peer: &Name, listener: &Name) {
        let skills = self.skills(peer).iter().map(|skill| skill.name.clone()).collect();
        self.tell(listener, Event::PeerAvailable { peer: peer.clone(), skills });
    }

    /// Tells a component's neighbours if it has come or gone, or has `new_skills`.
    ///
    /// One that has lost its node keeps its open jobs and its inbox, since the machine is held until
    /// it is back. Its neighbours give it up only if an operator disables it, to run on without it.
    pub(super) fn announce(&mut self, component: &Name, new_skills: bool) {
        let Some(slot) = self.slots.get_mut(component) else { return };
        let available = slot.running && (slot.owner.is_some() || !slot.disabled);
        if std::mem::replace(&mut slot.announced, available) == available && !(available && new_skills) {
            return;
        }
        for neighbour in self.wiring.clone().neighbours(component) {
            if available {
                self.introduce(component, neighbour);
            } else {
                self.tell(neighbour, Event::PeerUnavailable { peer: component.clone() });
            }
        }
    }

    /// Sets a timer, or cancels it. Either way, a firing that has not been delivered never will be.
    pub(super) fn set_timer(&mut self, component: &Name, timer: &Name, deadline: Option<MachineTime>) {
        let Some(slot) = self.slots.get_mut(component) else { return };
        let due = || Due::Timer { component: component.clone(), timer: timer.clone() };
        match slot.timers.remove(timer) {
            Some(earlier) => drop(self.agenda.remove(&(earlier, due()))),
            None => slot.inbox.retain(|queued| !matches!(&queued.event, Event::Timer(fired) if fired == timer)),
        }
        if let Some(deadline) = deadline {
            let deadline = deadline.max(self.time);
            slot.timers.insert(timer.clone(), deadline);
            self.agenda.insert((deadline, due()));
        }
    }

    pub(super) fn clear_timers(&mut self, component: &Name) {
        let timers = self.slots.get_mut(component).map(|slot| std::mem::take(&mut slot.timers));
        for (timer, deadline) in timers.into_iter().flatten() {
            self.agenda.remove(&(deadline, Due::Timer { component: component.clone(), timer }));
        }
    }

    pub(super) fn set_gate(&mut self, component: &Name, gate: Gate) {
        if let Some(slot) = self.slots.get_mut(component) {
            slot.gate = gate;
        }
        if let Some(config) = self.definition.components.get(component) {
            self.news.outputs.extend(config.bound(Direction::Output).map(|(_, binding)| binding.point.clone()));
        }
    }
}
