//! From committed targets to what is written: safety inputs first, then interlocks.

use std::collections::{BTreeMap, BTreeSet};

use imc_contract::{Direction, Name, Value};
use imc_machine::{Binding, Interlock, SafetyInput};

use super::Watch;

/// What each of the node's devices is to be driven to.
type Plan = BTreeMap<Name, Vec<Option<Value>>>;

impl Watch {
    /// Whether one of this node's own readings says that a safety input is unsafe.
    pub(super) fn reads_unsafe(&self, input: &SafetyInput) -> bool {
        let reading = self.ports.get(&input.signal.device).and_then(|port| port.reading(&input.signal.point));
        reading.is_some_and(|it| !it.trusted().is_some_and(|value| value.flipped(input.signal.flip).is_on()))
    }

    /// Works out every output again, and notes the devices for which that changes anything.
    pub(super) fn refresh(&mut self) {
        let all_safe = self.shut || self.trip.is_some_and(|number| number > self.outbox.committed) || self.lapsed;
        // An unsafe reading counts until it is committed, by when the image holds the machine itself.
        let tripped: Vec<&SafetyInput> = (self.definition.safety.iter())
            .filter(|(name, input)| {
                self.reads_unsafe(input)
                    || self.latches.get(*name).is_some_and(|number| *number > self.outbox.committed)
            })
            .map(|(_, input)| input)
            .collect();
        let stopped = |writer: &Option<Name>| {
            all_safe || tripped.iter().any(|input| writer.as_ref().is_none_or(|writer| input.covers(writer)))
        };
        let mut plan = Plan::new();
        for (name, port) in &self.ports {
            let values = port.device.outputs.values().enumerate().map(|(at, point)| {
                let target = port.targets[at].clone().filter(|_| !stopped(&port.writers[at]));
                target.or_else(|| point.safe_value()).or_else(|| port.given.as_ref()?[at].clone())
            });
            plan.insert(name.clone(), values.collect());
        }
        self.blocking = self.enforce_interlocks(&mut plan);
        for (name, values) in plan {
            if let Some(port) = self.ports.get_mut(&name).filter(|port| port.driven[..] != values[..]) {
                port.driven = values.into();
                self.changed.insert(name);
            }
        }
    }

    /// Turns outputs off until every interlock holds, and returns those that had to.
    fn enforce_interlocks(&self, plan: &mut Plan) -> BTreeSet<Name> {
        let mut blocking = BTreeSet::new();
        loop {
            let is = |signal: &Binding| self.is_on(plan, signal);
            let ours = |signal: &Binding| self.ports.contains_key(&signal.device) && is(signal) == Some(true);
            let broken = self.definition.interlocks.iter().find_map(|(name, interlock)| match interlock {
                Interlock::NeverBoth(pair) => pair.iter().all(ours).then_some((name, &pair[..])),
                Interlock::OnlyWhile { output, conditions } => {
                    let met = conditions.iter().all(|condition| is(&condition.signal) == Some(condition.is));
                    (ours(output) && !met).then_some((name, std::slice::from_ref(output)))
                }
            });
            let Some((name, outputs)) = broken else { return blocking };
            blocking.insert(name.clone());
            for output in outputs {
                if let (Some(at), Some(values)) = (self.position(output), plan.get_mut(&output.device)) {
                    values[at] = Some(Value::Bool(output.flip));
                }
            }
        }
    }

    fn position(&self, output: &Binding) -> Option<usize> {
        self.ports.get(&output.device)?.device.outputs.get_index_of(&output.point)
    }

    /// A signal as this node reads or plans it, or else as it is committed.
    fn is_on(&self, plan: &Plan, signal: &Binding) -> Option<bool> {
        let Some(port) = self.ports.get(&signal.device) else {
            return self.elsewhere.iter().find(|(known, _)| known == signal)?.1;
        };
        let value = match signal.direction {
            Direction::Input => port.reading(&signal.point)?.trusted()?,
            Direction::Output => plan.get(&signal.device)?[self.position(signal)?].as_ref()?,
        };
        Some(value.flipped(signal.flip).is_on())
    }
}
