//! What reaches the outputs: committed values in order, from one node, and safe ones when they are due.

use std::collections::VecDeque;
use std::time::Duration;

use imc_contract::{Direction, MachineTime, Name, Value};
use imc_machine::{Definition, Device, Interlock, SafetyInput};
use imc_replica::{Image, Signal};

use super::{Audit, Guarantee};
use crate::{Edge, Plant};

/// The committed values that an output may lag behind by.
const BACKLOG: usize = 10_000;

/// A driver that is driving.
pub(crate) struct Writer<'a> {
    pub(crate) node: &'a Name,
    pub(crate) name: &'a Name,
    pub(crate) device: &'a Device,
    /// When it connected, when its process last woke, and when that last learnt of a commit.
    pub(crate) connected: MachineTime,
    pub(crate) awake_since: MachineTime,
    pub(crate) committed_at: MachineTime,
    pub(crate) image: &'a Image,
}

#[derive(Default)]
pub(super) struct Output {
    /// The committed values, from the one that was written last.
    values: VecDeque<Value>,
    /// The machine time at which it went safe with no order to. Only a later start may undo that.
    dropped: Option<MachineTime>,
    /// How many changes had been seen when it was last written. A change may give it a value with no note of that.
    changes: u64,
}

impl Audit {
    pub(super) fn output_committed(&mut self, address: &Name, value: &Value) {
        if !self.inputs.contains_key(address) {
            let values = &mut self.outputs.entry(address.clone()).or_default().values;
            values.drain(..values.len().saturating_sub(BACKLOG));
            values.push_back(value.clone());
        }
    }

    pub(crate) fn all_off(&mut self, definition: &Definition) {
        for address in definition.devices.values().flat_map(|device| device.outputs.keys()) {
            self.outputs.entry(address.clone()).or_default().dropped = Some(self.frontier.0);
        }
    }

    pub(crate) fn edge(&mut self, writer: &Writer<'_>, edge: &Edge) {
        let Edge { address, value, node, .. } = edge;
        let (image, output) = (writer.image, self.outputs.entry(address.clone()).or_default());
        let position = output.values.iter().position(|committed| committed == value);
        let target = || {
            let mut outputs = image.signals().into_iter().filter(|it| it.direction == Direction::Output);
            outputs.find(|signal| signal.address == *address)
        };
        let interlocked = is_interlocked(image.definition(), address);
        let safe = writer.device.outputs.get(address).and_then(|point| point.safe_value());
        if safe.as_ref() == Some(value) || interlocked && !value.is_on() {
            let ordered =
                output.values.back() == Some(value) || target().is_none_or(|it| it.value.is_none_or(|it| it == *value));
            if !ordered && !interlocked {
                output.dropped = Some(image.time());
            }
            return;
        }
        output.values.drain(..position.unwrap_or(0));
        let changed = std::mem::replace(&mut output.changes, self.changes) != self.changes;
        let explained = |signal: Signal| signal.forced || changed && signal.value.as_ref() == Some(value);
        let (guarantee, why) = if !image.state().is_started() {
            (Guarantee::Hold, "while the machine is not started")
        } else if output.dropped.take().is_some_and(|dropped| self.started <= dropped) {
            (Guarantee::Hold, "after it went safe, with no start between")
        } else if position.is_none() && !self.amnesia && !target().is_some_and(explained) {
            (Guarantee::OneWriter, "though that is not committed, or is out of date")
        } else {
            return;
        };
        self.breach(edge.time, guarantee, format!("{node} writes {value} to {address} {why}"));
    }

    /// A driver has been told to drive, and has done so.
    pub(crate) fn driving(&mut self, now: MachineTime, writer: &Writer<'_>, plant: &Plant) {
        let Writer { node, name, .. } = writer;
        match self.writers.get(*name) {
            Some((connected, _)) if *connected == writer.connected => {}
            Some((connected, other)) if *connected > writer.connected && other != *node => {
                let text = format!("{node} drives {name}, which {other} has taken over");
                self.breach(now, Guarantee::OneWriter, text);
            }
            _ => drop(self.writers.insert((*name).clone(), (writer.connected, (*node).clone()))),
        }
        let definition = writer.image.definition();
        if now - writer.committed_at > with_drift(definition.timing.hold)
            && let Some(address) = unsafe_output(writer, plant, |_| true)
        {
            let text =
                format!("{node} has committed nothing for {:?}, and still drives {address}", now - writer.committed_at);
            self.breach(now, Guarantee::Hold, text);
        }
        for (input, safety) in definition.safety.iter().filter(|(_, safety)| !plant.is_on(&safety.signal)) {
            let since = plant.steady_since(&safety.signal.point).max(writer.awake_since);
            let guarded = |address: &Name| is_guarded(definition, safety, address);
            if now - since > reaction_limit(writer, definition, safety)
                && let Some(address) = unsafe_output(writer, plant, guarded)
            {
                let text =
                    format!("`{input}` has been unsafe for {:?}, and {node} still drives {address}", now - since);
                self.breach(now, Guarantee::Safety, text);
            }
        }
    }
}

/// A span as a slow clock may stretch it.
fn with_drift(span: Duration) -> Duration {
    span + span / 16
}

/// Two polls on the input's own device. From another, its report and then the writer's own may each take `hold` to be missed.
fn reaction_limit(writer: &Writer<'_>, definition: &Definition, safety: &SafetyInput) -> Duration {
    let Some(device) = definition.devices.get(&safety.signal.device) else { return Duration::MAX };
    let debounce = device.inputs.get(&safety.signal.point).map_or(Duration::ZERO, |point| point.debounce);
    let sampled = device.poll.max(Duration::from_millis(1)) * 2 + debounce;
    if safety.signal.device == *writer.name { sampled } else { sampled + with_drift(definition.timing.hold * 2) }
}

fn unsafe_output<'a>(writer: &Writer<'a>, plant: &Plant, chosen: impl Fn(&Name) -> bool) -> Option<&'a Name> {
    let mut outputs = writer.device.outputs.iter();
    let found = outputs.find(|(address, point)| {
        let Some((safe, now)) = point.safe_value().zip(plant.reading(address)) else { return false };
        let kept_off = !now.value.is_on() && is_interlocked(writer.image.definition(), address);
        now.value != safe && !kept_off && chosen(address)
    });
    found.map(|(address, _)| address)
}

fn is_guarded(definition: &Definition, safety: &SafetyInput, address: &Name) -> bool {
    definition.components.iter().any(|(name, component)| {
        safety.covers(name) && component.bound(Direction::Output).any(|(_, binding)| binding.point == *address)
    })
}

fn is_interlocked(definition: &Definition, address: &Name) -> bool {
    definition.interlocks.values().any(|interlock| match interlock {
        Interlock::NeverBoth(outputs) => outputs.iter().any(|output| output.point == *address),
        Interlock::OnlyWhile { output, .. } => output.point == *address,
    })
}
