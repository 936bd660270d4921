//! The plant's wires, by whole address.

use imc_contract::{Direction, Event, MachineTime, Name, Reading, Value, closest};
use imc_machine::{Binding, Definition};

use super::{InputChange, Plant};

pub(super) struct Wire {
    device: Name,
    /// What a node or a model last put on it.
    driven: Value,
    /// What a person holds it at instead.
    held: Option<Reading>,
    /// Whether a node reads it, and whether one writes it.
    pub(super) is_input: bool,
    pub(super) is_output: bool,
    /// Rising edges; for a number, changes.
    pub(super) edges: u64,
    /// When its reading last changed.
    since: MachineTime,
    /// The models that read it, each with its name for the signal.
    pub(super) readers: Vec<(Name, Name)>,
}

impl Wire {
    pub(super) fn value(&self) -> &Value {
        self.held.as_ref().map_or(&self.driven, |held| &held.value)
    }

    fn reading(&self) -> Reading {
        self.held.clone().unwrap_or_else(|| Reading::good(self.driven.clone()))
    }
}

impl Plant {
    /// What a device would read at an address.
    pub(crate) fn reading(&self, address: &str) -> Option<Reading> {
        self.wires.get(address).map(Wire::reading)
    }

    /// Whether a signal is on, and can be believed.
    pub(crate) fn is_on(&self, signal: &Binding) -> bool {
        let reading = self.reading(&signal.point);
        reading.is_some_and(|reading| reading.trusted().is_some_and(|value| value.flipped(signal.flip).is_on()))
    }

    /// Since when the reading at an address has been what it is.
    pub(crate) fn steady_since(&self, address: &str) -> MachineTime {
        self.wires.get(address).map_or(self.now, |wire| wire.since)
    }

    /// The value of a signal, named by its address or as `COMPONENT.SIGNAL`.
    pub fn signal(&self, name: &str) -> Result<Value, String> {
        self.named(name).map(|(_, wire, flip)| wire.value().flipped(flip))
    }

    /// How often a wire has turned on or, for a number, changed.
    pub fn edge_count(&self, name: &str) -> Result<u64, String> {
        self.named(name).map(|(_, wire, _)| wire.edges)
    }

    /// Every address, and every signal as `COMPONENT.SIGNAL`.
    pub(crate) fn signal_names(&self) -> Vec<Name> {
        let parts = self.definition.parts();
        let named = parts.flat_map(|(part, config)| config.signals.keys().map(move |it| format!("{part}.{it}").into()));
        self.wires.keys().cloned().chain(named).collect()
    }

    /// A signal's address and wire, and whether the name reads it inverted.
    pub(super) fn named(&self, name: &str) -> Result<(&Name, &Wire, bool), String> {
        let binding = |(dot, _): (usize, &str)| -> Option<&Binding> {
            self.definition.part(&name[..dot])?.signals.get(&name[dot + 1..])
        };
        let bound = || name.match_indices('.').find_map(binding).map(|it| (it.point.as_str(), it.flip));
        let (address, flip) = if self.wires.contains_key(name) { None } else { bound() }.unwrap_or((name, false));
        self.wires.get_key_value(address).map(|(address, wire)| (address, wire, flip)).ok_or_else(|| {
            let guess = closest(name, self.signal_names()).map(|it| format!("; did you mean `{it}`?"));
            format!("there is no signal `{name}`{}", guess.unwrap_or_default())
        })
    }

    pub(super) fn lay_wires(&mut self, definition: &Definition) {
        for input in definition.safety.values().map(|input| &input.signal) {
            self.lay(&input.device, &input.point, Value::Bool(!input.flip));
        }
        for (name, device) in &definition.devices {
            self.devices.entry(name.clone()).or_default();
            for (address, point) in &device.outputs {
                self.lay(name, address, point.kind.zero()).is_output = true;
            }
            for (address, point) in &device.inputs {
                let wire = self.lay(name, address, point.kind.zero());
                if !std::mem::replace(&mut wire.is_input, true) {
                    let change =
                        InputChange { device: name.clone(), address: address.clone(), reading: wire.reading() };
                    self.changed_inputs.push(change);
                }
            }
        }
        for binding in definition.plant.values().flat_map(|part| part.signals.values()) {
            self.lay(&binding.device, &binding.point, binding.kind.zero());
        }
    }

    fn lay(&mut self, device: &Name, address: &Name, at_rest: Value) -> &mut Wire {
        let wire = self.wires.entry(address.clone()).or_insert_with(|| Wire {
            device: device.clone(),
            driven: at_rest.clone(),
            held: None,
            is_input: false,
            is_output: false,
            edges: 0,
            since: self.now,
            readers: Vec::new(),
        });
        if wire.driven.kind() != at_rest.kind() {
            (wire.driven, wire.held) = (at_rest, None);
        }
        wire
    }

    /// Connects a model to the wires that it reads, and tells it their values.
    pub(super) fn connect(&mut self, model: &Name) {
        self.wires.values_mut().for_each(|wire| wire.readers.retain(|(reader, _)| reader != model));
        let Some(config) = self.models.get(model).map(|model| model.config.clone()) else { return };
        for (signal, binding) in config.bound(Direction::Output) {
            let Some(wire) = self.wires.get_mut(&binding.point) else { continue };
            wire.readers.push((model.clone(), signal.clone()));
            let reading = Reading::good(wire.value().clone());
            self.inbox.push_back((model.clone(), Event::Input { signal: signal.clone(), reading }));
        }
    }

    /// Puts a value on a wire, and tells whether it is a new one.
    pub(super) fn drive(&mut self, address: &Name, value: Value) -> bool {
        self.alter(address, |wire| {
            if let Some(value) = value.convert(wire.driven.kind()) {
                wire.driven = value;
            }
        })
    }

    /// Holds a wire at a reading, or lets it go.
    pub(super) fn hold(&mut self, address: &Name, reading: Option<Reading>) {
        self.alter(address, |wire| wire.held = reading);
    }

    fn alter(&mut self, address: &Name, change: impl FnOnce(&mut Wire)) -> bool {
        let Some(wire) = self.wires.get_mut(address) else { return false };
        let before = wire.reading();
        change(wire);
        let reading = wire.reading();
        if reading == before {
            return false;
        }
        self.version += 1;
        wire.since = self.now;
        if reading.value != before.value {
            wire.edges += u64::from(reading.value != Value::Bool(false));
            for (model, signal) in &wire.readers {
                let event = Event::Input { signal: signal.clone(), reading: Reading::good(reading.value.clone()) };
                self.inbox.push_back((model.clone(), event));
            }
        }
        if wire.is_input {
            self.changed_inputs.push(InputChange { device: wire.device.clone(), address: address.clone(), reading });
        }
        true
    }
}
