//! What a person can do to the plant.

use imc_contract::{Event, Json, ModelSpec, Name, Reading, Source, Value, check_fields};
use serde::{Deserialize, Serialize};

use super::Plant;
use crate::unknown;

/// Something done to the plant from outside the machine. A signal is an address or `COMPONENT.SIGNAL`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "action", rename_all = "kebab-case")]
#[allow(missing_docs, reason = "each variant's line covers its fields")]
pub enum Action {
    /// Breaks a device in one of the ways that its model declares, or repairs it.
    Fault { model: Name, fault: Name, active: bool },
    /// Gives a model one of its commands. Arguments may be text, as from a form.
    Command {
        model: Name,
        command: Name,
        #[serde(default)]
        args: Json,
    },
    /// Holds an input at a value, whatever a model says; with no value, lets it go.
    Set { signal: Name, value: Option<Value> },
    /// Gives an input bad quality, until it is set or let go.
    Spoil { signal: Name },
    /// Trips a safety input, or lets it go.
    Safety { input: Name, safe: bool },
    /// Makes a field device stop answering, or answer again. Its outputs stay as they are.
    Plug { device: Name, plugged: bool },
}

impl Plant {
    /// Does something to the plant, or says why that cannot be done.
    pub(crate) fn act(&mut self, action: &Action) -> Result<(), String> {
        match action {
            Action::Fault { model, fault, active } => self.set_fault(model, fault, *active)?,
            Action::Command { model, command, args } => self.tend(model, command, args)?,
            Action::Set { signal, value } => {
                let (address, now, flip) = self.input(signal)?;
                let unfit = |value| format!("`{signal}` is of type {}, and cannot be {value}", now.kind());
                let value = value.as_ref().map(|value| value.convert(now.kind()).ok_or_else(|| unfit(value)));
                self.hold(&address, value.transpose()?.map(|value| Reading::good(value.flipped(flip))));
            }
            Action::Spoil { signal } => {
                let (address, now, _) = self.input(signal)?;
                self.hold(&address, Some(Reading::bad(now)));
            }
            Action::Safety { input, safe } => {
                let inputs = &self.definition.safety;
                let signal =
                    inputs.get(input).ok_or_else(|| unknown("safety input", input, inputs.keys()))?.signal.clone();
                self.hold(&signal.point, (!safe).then_some(Reading::good(Value::Bool(signal.flip))));
            }
            Action::Plug { device, plugged } => match self.devices.get_mut(device) {
                Some(device) => device.plugged = *plugged,
                None => return Err(unknown("device", device, self.devices.keys())),
            },
        }
        self.version += 1;
        self.settle();
        Ok(())
    }

    /// An input's address and value, and whether the name reads it inverted.
    fn input(&self, signal: &str) -> Result<(Name, Value, bool), String> {
        let (address, wire, flip) = self.named(signal)?;
        if wire.is_output {
            return Err(format!("`{signal}` is an output, which only a node can set: force it"));
        }
        Ok((address.clone(), wire.value().clone(), flip))
    }

    fn spec(&self, name: &Name) -> Result<&ModelSpec, String> {
        let spec = self.models.get(name).and_then(|model| model.description.model.as_ref());
        spec.ok_or_else(|| unknown("model", name, self.models.keys()))
    }

    fn set_fault(&mut self, name: &Name, fault: &Name, active: bool) -> Result<(), String> {
        let known = self.spec(name)?.faults.iter().map(|spec| &spec.name);
        if !known.clone().any(|known| known == fault) {
            return Err(format!("for `{name}` {}", unknown("fault", fault, known)));
        }
        if let Some(model) = self.models.get_mut(name) {
            model.faults.remove(fault);
            model.faults.extend(active.then(|| fault.clone()));
        }
        let args = serde_json::json!({ "active": active }).into();
        self.inbox.push_back((name.clone(), Event::Command { command: fault.clone(), args }));
        Ok(())
    }

    fn tend(&mut self, name: &Name, command: &Name, args: &Json) -> Result<(), String> {
        let known = &self.spec(name)?.commands;
        let Some(spec) = known.iter().find(|spec| spec.name == *command) else {
            return Err(format!("for `{name}` {}", unknown("command", command, known.iter().map(|spec| &spec.name))));
        };
        let args = check_fields(&spec.args, &args.to_value(), Source::Typed)
            .map_err(|mismatches| mismatches.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n"))?;
        self.inbox.push_back((name.clone(), Event::Command { command: command.clone(), args: args.into() }));
        Ok(())
    }
}
