//! Starting, stopping and holding: whether anything may move.

use std::time::Duration;

use imc_contract::{Cause, Event, Name};
use imc_machine::SafetyInput;

use super::slot::Gate;
use super::{Due, Image};
use crate::{Accepted, Answer, Happening, Refusal, RefusalKind, State};

/// How long after the machine awakes a missing node is taken to be still on its way.
pub(super) const MUSTER: Duration = Duration::from_secs(3);
/// How long a start waits for a node that could take over, but is still compiling.
const STANDBY_PATIENCE: Duration = Duration::from_secs(20);

impl Image {
    pub(super) fn start(&mut self, manual: bool, stops: u64) -> Answer {
        if let Some(obstacle) = self.obstacle() {
            return Err(obstacle);
        }
        if stops != self.stops {
            return Err(RefusalKind::Conflict.because("the machine was stopped after this start was given"));
        }
        for slot in self.slots.values_mut() {
            slot.held = false;
        }
        let state = if manual { State::Manual } else { State::Execute };
        self.enter(state, None);
        Accepted::saying(format!("the machine is in `{state}`"))
    }

    pub(super) fn stop(&mut self) -> Answer {
        self.stops += 1;
        self.enter(State::Stopped, None);
        Accepted::saying("the machine is stopped")
    }

    /// Holds a machine that is started.
    pub(super) fn hold(&mut self, why: String) {
        if self.state.is_started() {
            self.totals.holds += 1;
            self.enter(State::Held, Some(why));
        }
    }

    /// A majority is back after nobody kept watch.
    pub(super) fn awake(&mut self) {
        self.awoke = self.time;
        self.agenda.insert((self.time + MUSTER, Due::Placement));
        self.hold("no majority of its nodes was running".to_owned());
    }

    pub(super) fn is_mustering(&self) -> bool {
        self.time < self.awoke + MUSTER
    }

    fn enter(&mut self, state: State, reason: Option<String>) {
        if self.state != state {
            (self.state, self.reason, self.jogged) = (state, reason.clone(), None);
            self.record(Happening::State { state, reason });
        }
        for component in self.definition.clone().components.keys() {
            self.tell_mode(component);
        }
        self.news.outputs.extend(self.forces.keys().cloned());
    }

    /// Brings what a component was told about moving, and its gate, in line with the mode.
    pub(super) fn tell_mode(&mut self, component: &Name) {
        let Some(slot) = self.slots.get_mut(component) else { return };
        let cause = match self.state {
            State::Stopped => Some(Cause::Stopped),
            State::Execute if !slot.held => None,
            State::Manual if !slot.held => Some(Cause::Manual),
            _ => Some(Cause::Held),
        };
        if std::mem::replace(&mut slot.told, cause) == cause {
            return;
        }
        let (disabled, open) = (slot.disabled, matches!(slot.gate, Gate::Open(_)));
        match (cause, self.tell(component, cause.map_or(Event::Safe, Event::Unsafe))) {
            // A component started afresh in mid-production takes over the outputs as they are.
            (None, _) if open => {}
            (None, Some(event)) if !disabled => self.set_gate(component, Gate::Opening(event)),
            _ => self.set_gate(component, Gate::Closed),
        }
    }

    /// Whether a safety input is safe; none if it has not been read yet.
    pub(super) fn is_safe(&self, input: &SafetyInput) -> Option<bool> {
        let reading = self.inputs.get(&input.signal.point)?;
        Some(reading.trusted().is_some_and(|value| value.flipped(input.signal.flip).is_on()))
    }

    /// Acts on the safety inputs at this address, or on all.
    pub(super) fn watch_safety(&mut self, address: Option<&Name>) {
        for (name, input) in &self.definition.clone().safety {
            if address.is_some_and(|address| *address != input.signal.point) {
                continue;
            }
            let source = format!("safety.{name}");
            if self.is_safe(input) != Some(false) {
                self.clear_alarm(&source, "unsafe");
                continue;
            }
            let why = self.why_unsafe(name, input);
            // A bad input already has its device's alarm.
            if self.inputs.get(&input.signal.point).is_some_and(|reading| reading.trusted().is_some()) {
                self.stops += 1;
                self.raise_alarm(&source, "unsafe", &why);
            }
            match &input.guards {
                None => self.hold(why),
                Some(zone) => zone.iter().for_each(|component| self.hold_in_zone(component)),
            }
        }
    }

    fn hold_in_zone(&mut self, component: &Name) {
        if let Some(slot) = self.slots.get_mut(component) {
            slot.held = true;
            self.tell_mode(component);
            self.set_gate(component, Gate::Closed);
        }
    }

    fn why_unsafe(&self, name: &Name, input: &SafetyInput) -> String {
        let address = &input.signal.point;
        let read = self.inputs.get(address).is_some_and(|reading| reading.trusted().is_some());
        format!("the safety input `{name}` ({address}) {}", if read { "is unsafe" } else { "cannot be read" })
    }

    /// What stands in the way of a start. A lasting reason comes before one that will pass by itself.
    pub(super) fn obstacle(&self) -> Option<Refusal> {
        let devices = self.devices.keys().filter_map(|device| self.device_obstacle(device));
        let safety = self.definition.safety.iter().filter_map(|(name, input)| {
            let passing = self.is_safe(input).is_none() || self.device_obstacle(&input.signal.device).is_some();
            let kind = if passing { RefusalKind::NotReady } else { RefusalKind::Conflict };
            (self.is_safe(input) != Some(true)).then(|| kind.because(self.why_unsafe(name, input)))
        });
        let components = self.slots.keys().filter_map(|component| self.component_obstacle(component));
        let standbys = self.nodes.iter().filter_map(|(name, node)| {
            let awaited = node.up && self.time < node.since + STANDBY_PATIENCE && self.is_compiling(name);
            awaited.then(|| RefusalKind::NotReady.because(format!("{name} is still compiling packages")))
        });
        let all = devices.chain(safety).chain(components).chain(standbys);
        all.min_by_key(|refusal| refusal.kind == RefusalKind::NotReady)
    }

    fn component_obstacle(&self, name: &Name) -> Option<Refusal> {
        let (slot, config) = (self.slots.get(name)?, self.definition.components.get(name)?);
        if slot.disabled || slot.fault.is_some() || (slot.owner.is_some() && slot.running) {
            return None;
        }
        let mut up = config.nodes.iter().filter_map(|node| self.nodes.get(node)).filter(|node| node.up);
        let refusal = up.clone().find_map(|node| node.refused.get(&config.package));
        Some(if self.is_mustering() || up.any(|node| !node.refused.contains_key(&config.package)) {
            RefusalKind::NotReady.because(format!("`{name}` is not running yet"))
        } else {
            let why = refusal.map_or("none of its nodes is up", String::as_str);
            RefusalKind::Conflict.because(format!("`{name}` has no node to run on: {why}"))
        })
    }
}
