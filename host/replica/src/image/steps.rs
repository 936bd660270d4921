//! Applying a component's steps: the checks that make delivery exactly-once, the effects, and faults.

use std::sync::Arc;
use std::time::Duration;

use imc_contract::{
    Effect, Event, Fault, Json, Message, Name, OPERATOR, Quality, Reason, Saved, Skill, Stimulus, Value,
};

use super::orders::is_fit_to_keep;
use super::slot::{Gate, INBOX, Setting};
use super::{Image, clipped};
use crate::Happening;
use crate::op::Steps;

/// Timers that one component may have running.
const TIMERS: usize = 1024;

impl Image {
    /// Whether steps on these events, by an instance of this epoch, are the ones that come next.
    pub(crate) fn is_next(&self, component: &Name, epoch: u64, events: impl ExactSizeIterator<Item = u64>) -> bool {
        let Some(slot) = self.slots.get(component) else { return false };
        let count = events.len();
        let current = slot.epoch == epoch;
        let in_sequence = slot.inbox.iter().take(count).map(|stimulus| stimulus.id).eq(events);
        count > 0 && current && in_sequence
    }

    pub(super) fn step(&mut self, steps: &Steps) -> bool {
        let name = &steps.component;
        if !self.is_next(name, steps.epoch, steps.steps.iter().map(|(event, _)| *event)) {
            return false;
        }
        let mut breach = None;
        let mut new_skills = false;
        for (_, effects) in &steps.steps {
            let Some(stimulus) = self.slots.get_mut(name).and_then(|slot| slot.inbox.pop_front()) else { break };
            for effect in effects {
                new_skills |= matches!(effect, Effect::Skills(_));
                breach = breach.or(self.effect(name, &stimulus, effect).err());
            }
            if self.slots.get(name).is_some_and(|slot| slot.gate == Gate::Opening(stimulus.id)) {
                self.set_gate(name, Gate::Open(self.time));
            }
            if let Some(shadow) = &steps.shadow {
                self.shadow_step(name, &stimulus, effects, shadow);
            }
            self.totals.steps += 1;
        }
        self.after_steps(steps, new_skills);
        if let Some(breach) = breach {
            self.fault(name, &breach);
        }
        true
    }

    fn after_steps(&mut self, steps: &Steps, new_skills: bool) {
        let name = &steps.component;
        let format = self.description(name).map(|description| description.state.writes.clone()).unwrap_or_default();
        let Some(slot) = self.slots.get_mut(name) else { return };
        if let Some(bytes) = &steps.state {
            slot.state = Some(Saved { format, bytes: bytes.clone() });
        }
        slot.busy = steps.busy;
        slot.running = true;
        self.news.woken.push(name.clone());
        let caught_up = slot.missed && slot.inbox.len() < INBOX / 2;
        slot.missed &= !caught_up;
        if let (Some(transit), Some(node)) = (slot.transit.take(), slot.owner.clone()) {
            self.totals.failovers += u64::from(transit.reason == Reason::Failover);
            self.totals.moves += u64::from(transit.reason == Reason::Move);
            let outage_micros = self.time.0.saturating_sub(transit.since.0);
            let (from, reason) = (transit.from, transit.reason);
            self.record(Happening::Placed { component: name.clone(), node, from, reason, outage_micros });
        }
        if caught_up {
            self.clear_alarm(name, "overrun");
            self.tell_inputs(name, |_| true);
        }
        self.announce(name, new_skills);
        self.settle(name);
    }

    /// An error is a breach that faults the component.
    fn effect(&mut self, name: &Name, stimulus: &Stimulus, effect: &Effect) -> Result<(), String> {
        match effect {
            Effect::Send { to, message } => return self.send(name, to, message),
            Effect::Output { signal, value } => self.set_output(name, stimulus.id, signal, value),
            Effect::SetTimer { timer, after_micros } => {
                self.set_timer(name, timer, Some(stimulus.time + Duration::from_micros(*after_micros)));
                if self.slots.get(name).is_some_and(|slot| slot.timers.len() > TIMERS) {
                    return Err(format!("it has more than {TIMERS} timers running"));
                }
            }
            Effect::CancelTimer(timer) => self.set_timer(name, timer, None),
            Effect::Status(status) => {
                if let Some(slot) = self.slots.get_mut(name).filter(|slot| slot.status != *status) {
                    slot.status = status.clone();
                    self.mention(|| Happening::Status { component: name.clone(), status: status.clone() });
                }
            }
            Effect::Skills(skills) => {
                let skills = read_skills(skills)?;
                if let Some(slot) = self.slots.get_mut(name) {
                    slot.skills = Some(skills);
                }
            }
            Effect::RaiseAlarm { alarm, text } => self.raise_own_alarm(name, alarm, text),
            Effect::ClearAlarm(alarm) => self.clear_alarm(name, alarm),
            Effect::Log { level, text } => {
                self.mention(|| Happening::Log { component: name.clone(), level: *level, text: clipped(text) });
            }
        }
        Ok(())
    }

    fn set_output(&mut self, name: &Name, event: u64, signal: &Name, value: &Value) {
        let binding = self.definition.components.get(name).and_then(|config| config.signals.get(signal));
        let (Some(binding), Some(slot)) = (binding, self.slots.get_mut(name)) else { return };
        if let Gate::Jog { event: jog, signals } = &mut slot.gate
            && event >= *jog
        {
            signals.insert(signal.clone());
        }
        let address = binding.point.clone();
        self.news.outputs.push(address.clone());
        if slot.outputs.get(signal).is_none_or(|setting| setting.value != *value) {
            slot.outputs.insert(signal.clone(), Setting { value: value.clone(), since: self.time });
            self.mention(|| Happening::Signal { address, value: value.clone(), quality: Quality::Good });
        }
    }

    fn send(&mut self, from: &Name, to: &Name, message: &Message) -> Result<(), String> {
        if to == OPERATOR {
            self.order_report(from, message);
            return Ok(());
        }
        let granted = if message.is_from_client() {
            self.definition.components.get(from).is_some_and(|config| config.peers().any(|peer| peer == to))
        } else {
            self.wiring.are_linked(from, to)
        };
        if !granted {
            let text = format!("it sent `{}` to `{to}`, to which it has no link", message.heading().0);
            self.flag_alarm(from, "unlinked", &text);
            return Ok(());
        }
        let Some(receiver) = self.slots.get(to).filter(|slot| slot.announced) else { return Ok(()) };
        if receiver.inbox.len() >= INBOX {
            // A receiver with no node has held the machine, and its senders are not to blame.
            if receiver.owner.is_none() && matches!(message, Message::Note { .. } | Message::Progress { .. }) {
                return Ok(());
            }
            let sent = |queued: &&Stimulus| matches!(&queued.event, Event::Message { from: who, .. } if who == from);
            if receiver.inbox.iter().filter(sent).count() >= INBOX / 2 {
                return Err(format!("it floods `{to}` with messages (limit {INBOX} waiting)"));
            }
        }
        self.mention(|| Happening::Message { from: from.clone(), to: to.clone(), message: message.clone() });
        self.tell(to, Event::Message { from: from.clone(), message: message.clone() });
        Ok(())
    }

    pub(super) fn step_failed(&mut self, name: &Name, epoch: u64, event: u64, fault: &Fault) -> bool {
        let next = self.is_next(name, epoch, [event].into_iter());
        if next && !self.fall_back(name, Some(&fault.text)) {
            self.fault(name, &fault.text);
        }
        next
    }

    /// Takes a component out of the machine until it is reset or swapped.
    fn fault(&mut self, name: &Name, why: &str) {
        self.clear_timers(name);
        let Some(slot) = self.slots.get_mut(name) else { return };
        slot.fault = Some(clipped(why));
        slot.epoch += 1;
        slot.inbox.clear();
        slot.outputs.clear();
        (slot.running, slot.busy, slot.shadow, slot.transit) = (false, false, None, None);
        self.news.woken.push(name.clone());
        self.totals.faults += 1;
        self.set_gate(name, Gate::Closed);
        self.raise_alarm(name, "fault", &format!("`{name}` is faulted: {why}"));
        self.fail_orders_of(name, &format!("`{name}` is faulted: {why}"));
        self.announce(name, false);
    }
}

fn read_skills(skills: &Json) -> Result<Arc<[Skill]>, String> {
    const LONGEST: usize = 256 << 10;
    if !is_fit_to_keep(skills, LONGEST) {
        return Err(format!("it published skills that are over {LONGEST} bytes, or nest too deeply"));
    }
    skills.read().map_err(|error| format!("it published malformed skills: {error}"))
}
