//! What the host keeps for one instance: its grants, the effects of the step, and what it has used.

use std::collections::BTreeMap;

use imc_contract::{Effect, Fault, FaultKind, Level, Limits, MachineTime, Name, Setup, SignalType};
use wasmtime::{ResourceLimiter, Trap};

use crate::package::STACK;
use crate::wasi::Wasi;

/// The fuel that a call to the host costs, so that a loop of calls ends as soon as a loop of instructions.
pub(crate) const CALL_FUEL: u64 = 100;

/// Core instances, memories or tables in one component. A Python component has a few dozen.
const MOST_PARTS: usize = 256;

/// Characters of a component's own words that a fault repeats.
const LONGEST_QUOTE: usize = 1000;

pub(crate) struct Host {
    pub(crate) limits: Limits,
    pub(crate) outputs: BTreeMap<Name, SignalType>,
    pub(crate) time: MachineTime,
    /// The function being called, if it is one that may do nothing but log.
    pub(crate) quiet: Option<&'static str>,
    pub(crate) wasi: Wasi,
    effects: Vec<Effect>,
    effect_bytes: u64,
    /// Fuel for the host's own work, on top of what wasmtime counts.
    fuel: u64,
    memory: u64,
}

pub(crate) fn fault(kind: FaultKind, text: impl Into<String>) -> Fault {
    Fault { kind, text: text.into() }
}

/// Ends the step, for reaching for something that is not granted.
pub(crate) fn deny<T>(text: impl Into<String>) -> wasmtime::Result<T> {
    Err(fault(FaultKind::Denied, text).into())
}

/// A component's own words, cut to a length that an alarm can carry.
pub(crate) fn quote(text: &str) -> String {
    match text.trim().char_indices().nth(LONGEST_QUOTE) {
        Some((end, _)) => format!("{}...", &text.trim()[..end]),
        None => text.trim().to_owned(),
    }
}

impl Host {
    pub(crate) fn new(setup: &Setup) -> Result<Self, Fault> {
        Ok(Self {
            limits: setup.limits,
            outputs: setup.outputs.clone(),
            time: MachineTime::default(),
            quiet: None,
            wasi: Wasi::new(setup)?,
            effects: Vec::new(),
            effect_bytes: 0,
            fuel: 0,
            memory: 0,
        })
    }

    /// Buffers an effect that holds `bytes` of the component's data.
    pub(crate) fn cause(&mut self, bytes: usize, effect: Effect) -> wasmtime::Result<()> {
        if let Some(function) = self.quiet
            && !matches!(effect, Effect::Log { .. })
        {
            return deny(format!("caused an effect in `{function}`, which may only log"));
        }
        if self.effects.len() as u64 >= self.limits.effects {
            let text = format!("caused too many effects in one step (limit {})", self.limits.effects);
            return Err(fault(FaultKind::Effects, text).into());
        }
        self.weigh(bytes)?;
        self.effects.push(effect);
        Ok(())
    }

    /// Counts bytes towards the effects of this step.
    pub(crate) fn weigh(&mut self, bytes: usize) -> Result<(), Fault> {
        self.effect_bytes += bytes as u64;
        if self.effect_bytes > self.limits.state { Err(self.too_much_data()) } else { Ok(()) }
    }

    /// Charges for work that the host does on the component's behalf.
    pub(crate) fn burn(&mut self, fuel: u64) -> Result<(), Fault> {
        self.fuel = self.fuel.saturating_add(fuel);
        if self.fuel > self.limits.fuel { Err(self.out_of_fuel()) } else { Ok(()) }
    }

    /// Ends a step. Returns its effects, and the fuel charged for the host's work.
    pub(crate) fn finish(&mut self) -> (Vec<Effect>, u64) {
        self.effects.extend(self.wasi.take_printed());
        self.effect_bytes = 0;
        (std::mem::take(&mut self.effects), std::mem::take(&mut self.fuel))
    }

    /// Names what went wrong in a call.
    pub(crate) fn explain(&self, error: &wasmtime::Error) -> Fault {
        if let Some(fault) = error.downcast_ref::<Fault>() {
            return fault.clone();
        }
        let cause = error.root_cause().to_string();
        match error.downcast_ref::<Trap>() {
            Some(Trap::OutOfFuel) => self.out_of_fuel(),
            Some(Trap::StackOverflow) => fault(FaultKind::Stack, format!("overflowed its stack (limit {STACK} bytes)")),
            // Wasmtime keeps the type of this error private.
            None if cause.contains("fuel allocated for hostcalls") => self.too_much_data(),
            _ => {
                let cause = cause.trim_start_matches("wasm trap: ");
                fault(FaultKind::Trap, format!("trapped: {}", quote(&self.last_words().unwrap_or(cause.to_owned()))))
            }
        }
    }

    /// A panic or an uncaught exception is logged as an error, or printed on stderr, just before its trap.
    fn last_words(&self) -> Option<String> {
        match self.effects.last() {
            Some(Effect::Log { level: Level::Error, text }) => Some(text.clone()),
            _ => self.wasi.stderr_tail(LONGEST_QUOTE),
        }
    }

    pub(crate) fn out_of_fuel(&self) -> Fault {
        fault(FaultKind::Fuel, format!("ran out of fuel (limit {})", self.limits.fuel))
    }

    pub(crate) fn too_much_state(&self) -> Fault {
        fault(FaultKind::State, format!("saved too much state (limit {} bytes)", self.limits.state))
    }

    fn too_much_data(&self) -> Fault {
        if self.quiet == Some("save") {
            return self.too_much_state();
        }
        let text = format!("put too much data in the effects of one step (state limit {} bytes)", self.limits.state);
        fault(FaultKind::Effects, text)
    }

    /// A refusal would reach the component as a failed allocation, and the operator as a nameless trap.
    fn grow(&mut self, bytes: usize) -> wasmtime::Result<bool> {
        self.memory = self.memory.saturating_add(bytes as u64);
        if self.memory > self.limits.memory {
            let text = format!("asked for {} bytes of memory (limit {})", self.memory, self.limits.memory);
            return Err(fault(FaultKind::Memory, text).into());
        }
        Ok(true)
    }
}

impl ResourceLimiter for Host {
    fn memory_growing(&mut self, current: usize, desired: usize, most: Option<usize>) -> wasmtime::Result<bool> {
        Ok(most.is_none_or(|most| desired <= most) && self.grow(desired.saturating_sub(current))?)
    }

    fn table_growing(&mut self, current: usize, desired: usize, most: Option<usize>) -> wasmtime::Result<bool> {
        let bytes = desired.saturating_sub(current).saturating_mul(size_of::<u64>());
        Ok(most.is_none_or(|most| desired <= most) && self.grow(bytes)?)
    }

    fn instances(&self) -> usize {
        MOST_PARTS
    }

    fn tables(&self) -> usize {
        MOST_PARTS
    }

    fn memories(&self) -> usize {
        MOST_PARTS
    }
}
