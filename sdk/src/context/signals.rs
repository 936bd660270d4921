//! Reading inputs and setting outputs. No output leaves its safe value while unsafe, except by a jog.

use super::Context;
use crate::event::Effect;
use crate::port::declared_name;
use crate::{Family, Reason, Sample, Signal, SignalValue, data};

/// The last value that could be believed, and whether it still can.
#[data]
pub(super) struct Input(Sample, bool);

#[data]
#[derive(Default)]
pub(super) struct Output {
    /// What the component wants once it may move.
    wanted: Option<Sample>,
    /// What the host was last told.
    sent: Option<Sample>,
    jogged: bool,
}

/// The input that changed in this step.
pub(super) struct Change {
    signal: String,
    before: Option<Sample>,
    now: Option<Sample>,
}

impl Context {
    /// Whether the machine file binds an optional signal.
    pub fn is_bound<T>(&self, signal: Signal<T>) -> bool {
        self.binds(&signal.name())
    }

    /// The members of a family that are bound.
    pub fn members<T>(&self, family: Family<T>) -> impl Iterator<Item = &str> {
        self.setup.signals.iter().filter_map(move |signal| signal.strip_prefix(family.name)?.strip_prefix('.'))
    }

    /// The value of an input, unless its quality is bad.
    ///
    /// A block of bytes is not saved: it is there only in the step in which it arrives.
    pub fn get<T: SignalValue>(&self, signal: Signal<T>) -> Option<T> {
        self.sample(&signal.name()).and_then(T::from_sample)
    }

    /// Whether an input is known to be on.
    pub fn is_on(&self, signal: Signal<bool>) -> bool {
        self.get(signal) == Some(true)
    }

    /// Whether an input is known to be off. One of bad quality is neither on nor off.
    pub fn is_off(&self, signal: Signal<bool>) -> bool {
        self.get(signal) == Some(false)
    }

    /// Whether this event turned an input from off to on. The first reading is no edge.
    pub fn rose(&self, signal: Signal<bool>) -> bool {
        self.turned(&signal.name(), true)
    }

    /// Whether this event turned an input from on to off.
    pub fn fell(&self, signal: Signal<bool>) -> bool {
        self.turned(&signal.name(), false)
    }

    /// Sets an output, if it is bound. Setting the same value again costs nothing.
    ///
    /// While the component may not move, only the safe value goes out; any other waits until it may.
    pub fn set<T: SignalValue>(&self, signal: Signal<T>, value: T) {
        self.set_sample(&signal.name(), value.into_sample());
    }

    fn binds(&self, name: &str) -> bool {
        self.setup.signals.iter().any(|bound| bound == name)
    }

    fn sample(&self, name: &str) -> Option<Sample> {
        match &self.step.borrow().change {
            Some(change) if change.signal == name => change.now.clone(),
            _ => self.memory.borrow().inputs.get(name).filter(|input| input.1).map(|input| input.0.clone()),
        }
    }

    fn turned(&self, name: &str, on: bool) -> bool {
        self.step.borrow().change.as_ref().is_some_and(|change| {
            change.signal == name && change.before == Some(Sample::Bool(!on)) && change.now == Some(Sample::Bool(on))
        })
    }

    fn set_sample(&self, name: &str, sample: Sample) {
        if !self.binds(name) {
            return;
        }
        let jogging = self.step.borrow().jogging;
        if matches!(sample, Sample::Bytes(_)) {
            if jogging || self.may_move() {
                self.emit(Effect::Output(name.to_owned(), sample));
            }
            return;
        }
        let mut memory = self.memory.borrow_mut();
        let output = memory.outputs.entry(name);
        if jogging {
            output.jogged = true;
            self.send_output(name, output, sample);
        } else {
            output.wanted = Some(sample);
        }
    }

    fn send_output(&self, name: &str, output: &mut Output, sample: Sample) {
        output.sent = Some(sample.clone());
        self.emit(Effect::Output(name.to_owned(), sample));
    }

    /// The vendor's safe value for an output, in the type of `like`; none if it holds.
    fn safe_value(&self, name: &str, like: &Sample) -> Option<Sample> {
        self.safe_values.get(declared_name(name)).map(|number| like.with_number(*number))
    }

    pub(super) fn read(&self, signal: &str, sample: Option<&Sample>) {
        let inputs = &mut self.memory.borrow_mut().inputs;
        let before = inputs.get(signal).map(|input| input.0.clone());
        match (sample, inputs.get_mut(signal)) {
            (Some(Sample::Bytes(_)), _) | (None, None) => {}
            (Some(sample), _) => drop(inputs.insert(signal, Input(sample.clone(), true))),
            (None, Some(input)) => input.1 = false,
        }
        self.step.borrow_mut().change = Some(Change { signal: signal.to_owned(), before, now: sample.cloned() });
    }

    /// After these reasons a signal may be bound elsewhere, or the host may have dropped its value.
    pub(super) fn resend_outputs(&self, reason: Reason) {
        if matches!(reason, Reason::Reconfigure | Reason::Restart) {
            let memory = &mut *self.memory.borrow_mut();
            memory.inputs.retain(|name, _| self.binds(name));
            memory.outputs.retain(|name, output| {
                output.sent.take_if(|_| !output.jogged);
                self.binds(name)
            });
        }
    }

    pub(super) fn end_jog(&self) {
        for (name, output) in self.memory.borrow_mut().outputs.iter_mut() {
            if std::mem::take(&mut output.jogged)
                && let Some(safe) = output.sent.as_ref().and_then(|sent| self.safe_value(name, sent))
            {
                self.send_output(name, output, safe);
            }
        }
    }

    pub(super) fn flush_outputs(&self) {
        let may_move = self.may_move();
        for (name, output) in self.memory.borrow_mut().outputs.iter_mut() {
            if let Some(wanted) = output.wanted.clone()
                && output.wanted != output.sent
                && !output.jogged
                && (may_move || self.safe_value(name, &wanted) == output.wanted)
            {
                self.send_output(name, output, wanted);
            }
        }
    }
}
