//! Inputs on their way to components, the target of each output, and forces on either.

use imc_contract::{Direction, Event, MachineTime, Name, Quality, Reading, Value, closest};
use imc_machine::Binding;

use super::Image;
use super::slot::{Gate, INBOX, Setting};
use crate::{Accepted, Answer, Happening, Refusal, RefusalKind};

impl Image {
    pub(super) fn set_input(&mut self, address: &Name, reading: Reading) {
        if !self.wiring.inputs.contains_key(address) || self.inputs.get(address) == Some(&reading) {
            return;
        }
        let Reading { value, quality } = reading.clone();
        self.inputs.insert(address.clone(), reading);
        self.mention(|| Happening::Signal { address: address.clone(), value, quality });
        if self.definition.safety.values().any(|input| input.signal.point == *address) {
            self.watch_safety(Some(address));
        }
        if self.input_force(address).is_none() {
            self.tell_readers(address);
        }
    }

    /// Marks some of a device's inputs bad.
    pub(super) fn doubt_inputs(&mut self, device: &Name, chosen: impl Fn(&Name) -> bool) {
        let Some(config) = self.definition.devices.get(device).cloned() else { return };
        for address in config.inputs.keys().filter(|address| chosen(address)) {
            if let Some(last) = self.inputs.get(address) {
                self.set_input(address, Reading::bad(last.value.clone()));
            }
        }
    }

    pub(super) fn tell_readers(&mut self, address: &Name) {
        for reader in self.wiring.clone().readers(address) {
            self.tell_input(&reader.component, &reader.signal);
        }
    }

    pub(super) fn tell_input(&mut self, component: &Name, signal: &Name) {
        let binding = self.definition.components.get(component).and_then(|config| config.signals.get(signal));
        let Some(reading) = binding.and_then(|binding| {
            let Reading { value, quality } = self.reading(&binding.point)?;
            Some(Reading { value: value.flipped(binding.flip), quality })
        }) else {
            return;
        };
        let Some(slot) = self.slots.get_mut(component) else { return };
        if slot.inbox.len() < INBOX && !slot.missed {
            self.tell(component, Event::Input { signal: signal.clone(), reading });
        } else if !std::mem::replace(&mut slot.missed, true) {
            let why = format!("`{component}` has missed inputs: {INBOX} events were waiting for it");
            self.raise_alarm(component, "overrun", &why);
            self.hold(why);
        }
    }

    /// An input as components see it.
    pub(super) fn reading(&self, address: &Name) -> Option<Reading> {
        self.input_force(address)
            .map(|value| Reading::good(value.clone()))
            .or_else(|| self.inputs.get(address).cloned())
    }

    /// A force on an address that is both written and read is a force on the output.
    pub(super) fn input_force(&self, address: &Name) -> Option<&Value> {
        self.forces.get(address).filter(|_| !self.wiring.outputs.contains_key(address))
    }

    /// What an output is to be driven to; none for its safe value.
    pub(crate) fn target(&self, address: &Name) -> Option<Value> {
        let writer = self.wiring.writers.get(address);
        let slot = writer.and_then(|writer| self.slots.get(&writer.component));
        if !self.state.is_started() || slot.is_some_and(|slot| slot.held || slot.disabled || slot.fault.is_some()) {
            return None;
        }
        if let Some(forced) = self.forces.get(address) {
            return Some(forced.clone());
        }
        let (slot, signal) = (slot?, &writer?.signal);
        let open = match &slot.gate {
            Gate::Open(_) => true,
            Gate::Jog { signals, .. } => signals.contains(signal),
            Gate::Closed | Gate::Opening(_) => false,
        };
        slot.outputs.get(signal).filter(|_| open).map(|setting| setting.value.clone())
    }

    /// The component that writes an output.
    pub(crate) fn writer(&self, address: &Name) -> Option<&Name> {
        self.wiring.writers.get(address).map(|writer| &writer.component)
    }

    /// The gate of an output's component, and the value that it gave the output.
    pub(super) fn setting(&self, address: &Name) -> Option<(&Gate, &Setting)> {
        let writer = self.wiring.writers.get(address)?;
        let slot = self.slots.get(&writer.component)?;
        Some((&slot.gate, slot.outputs.get(&writer.signal)?))
    }

    /// Since when a component has had an output away from its safe value.
    pub(super) fn driven_since(&self, address: &Name) -> Option<MachineTime> {
        let (Gate::Open(opened), setting) = self.setting(address)? else { return None };
        let safe = self.wiring.outputs.get(address)?.safe_value()?;
        self.target(address).filter(|target| *target != safe).map(|_| setting.since.max(*opened))
    }

    /// Whether a boolean signal is on, as far as an interlock may rely on: forced inputs do not count.
    pub(crate) fn is_on(&self, signal: &Binding) -> Option<bool> {
        let value = match signal.direction {
            Direction::Input => self.inputs.get(&signal.point)?.trusted()?.clone(),
            Direction::Output => {
                self.target(&signal.point).or_else(|| self.wiring.outputs.get(&signal.point)?.safe_value())?
            }
        };
        Some(value.flipped(signal.flip).is_on())
    }

    pub(super) fn force(&mut self, signal: &Name, value: &Value) -> Answer {
        let (address, flip) = self.address_of(signal)?;
        let safety = self.definition.safety.iter().find(|(_, input)| input.signal.point == address);
        if let Some((name, _)) = safety {
            return Err(
                RefusalKind::Invalid.because(format!("{address} is the safety input `{name}`: it cannot be forced"))
            );
        }
        let output = self.wiring.outputs.get(&address);
        let waits = output.is_some() && !self.state.is_started();
        let kind = output.or_else(|| self.wiring.inputs.get(&address)).map_or(value.kind(), |point| point.kind);
        let Some(value) = value.convert(kind).map(|value| value.flipped(flip)) else {
            return Err(RefusalKind::Invalid.because(format!("`{signal}` is of type {kind}, and cannot be {value}")));
        };
        let text = format!("{address} is forced to {value}{}", if waits { ", from the next start" } else { "" });
        self.set_force(&address, Some(value));
        Accepted::saying(text)
    }

    pub(super) fn unforce(&mut self, signal: Option<&Name>) -> Answer {
        let chosen = signal.map(|signal| self.address_of(signal)).transpose()?;
        let ended = self.forces.keys().filter(|address| chosen.as_ref().is_none_or(|(it, _)| it == *address));
        let ended: Vec<Name> = ended.cloned().collect();
        ended.iter().for_each(|address| self.set_force(address, None));
        Accepted::saying(match &ended[..] {
            [] => "nothing was forced".to_owned(),
            [address] => format!("{address} is no longer forced"),
            all => format!("{} signals are no longer forced", all.len()),
        })
    }

    fn set_force(&mut self, address: &Name, value: Option<Value>) {
        let before = self.reading(address);
        match value {
            Some(value) => self.forces.insert(address.clone(), value),
            None => self.forces.remove(address),
        };
        self.news.outputs.push(address.clone());
        // An input that was never read has nothing to fall back on.
        if let (Some(before), None) = (&before, self.reading(address)) {
            self.inputs.insert(address.clone(), Reading { value: before.value.clone(), quality: Quality::Bad });
        }
        if self.reading(address) != before {
            self.tell_readers(address);
        }
    }

    /// The address that an operator means, and whether the name that they used reads it inverted.
    fn address_of(&self, signal: &Name) -> Result<(Name, bool), Refusal> {
        if self.wiring.inputs.contains_key(signal) || self.wiring.outputs.contains_key(signal) {
            return Ok((signal.clone(), false));
        }
        let mut named = self.named_signals();
        if let Some((_, binding)) = named.find(|(name, _)| name == signal.as_str()) {
            return Ok((binding.point.clone(), binding.flip));
        }
        let guess = closest(signal, self.named_signals().map(|(name, _)| name));
        let guess = guess.map_or_else(|| "`imc io` lists them".to_owned(), |name| format!("did you mean `{name}`?"));
        Err(RefusalKind::Invalid.because(format!("there is no signal `{signal}`; {guess}")))
    }

    /// Every signal under the name that people use: `COMPONENT.SIGNAL` or `safety.NAME`.
    pub(super) fn named_signals(&self) -> impl Iterator<Item = (String, &Binding)> {
        let of_components = self.definition.components.iter().flat_map(|(component, config)| {
            config.signals.iter().map(move |(signal, binding)| (format!("{component}.{signal}"), binding))
        });
        of_components
            .chain(self.definition.safety.iter().map(|(name, input)| (format!("safety.{name}"), &input.signal)))
    }
}
