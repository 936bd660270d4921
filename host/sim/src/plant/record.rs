//! What the plant saw. The JSON of these types is that of the control interface.

use std::collections::BTreeMap;
use std::fmt;

use imc_contract::{CommandSpec, Json, MachineTime, Name, SignalType, Value};
use serde::{Deserialize, Serialize};

use super::Plant;
use super::models::Model;

/// An output that took a new value.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Edge {
    /// Counts the plant's edges from 1.
    pub seq: u64,
    /// The plant's time.
    pub time: MachineTime,
    /// The output.
    pub address: Name,
    /// Its new value.
    pub value: Value,
    /// Who wrote it.
    pub node: Name,
}

/// Something that must never happen to a real machine.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Damage {
    /// The plant's time.
    pub time: MachineTime,
    /// The model that saw it, or the invariant.
    pub source: Name,
    /// What happened.
    pub text: String,
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.source, self.text)
    }
}

/// The plant at one instant.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PlantReport {
    /// Microseconds since the plant was made.
    pub time: MachineTime,
    /// Every model.
    pub models: BTreeMap<Name, ModelReport>,
    /// Every wire, by address.
    pub signals: BTreeMap<Name, SignalReport>,
    /// Whether each safety input is safe.
    pub safety: BTreeMap<Name, bool>,
    /// Every field device.
    pub devices: BTreeMap<Name, DeviceReport>,
    /// All damage so far.
    pub damage: Vec<Damage>,
}

/// One model.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ModelReport {
    /// `vendor/name`.
    pub package: Name,
    /// What it last published.
    pub status: Json,
    /// The ways in which it can be broken.
    pub faults: Vec<FaultReport>,
    /// What a person can do to it.
    pub commands: Vec<CommandSpec>,
}

/// One way in which a model can be broken.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FaultReport {
    /// Its name.
    pub name: Name,
    /// What goes wrong.
    pub doc: String,
    /// Whether it is broken so now.
    pub active: bool,
}

/// One wire.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SignalReport {
    /// Its value. Bytes, such as a camera's frame, are left empty.
    pub value: Value,
    /// How often it has turned on or, for a number, changed.
    pub edges: u64,
}

/// One field device.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DeviceReport {
    /// Whether it answers.
    pub plugged: bool,
    /// The node that last wrote to it.
    pub writer: Option<Name>,
    /// Writes by a node after another had taken the device from it.
    pub overlaps: u64,
}

impl Default for DeviceReport {
    fn default() -> Self {
        Self { plugged: true, writer: None, overlaps: 0 }
    }
}

impl Plant {
    /// The plant now.
    pub fn report(&self) -> PlantReport {
        let signals = self.wires.iter().map(|(address, wire)| {
            let value =
                if let Value::Bytes(_) = wire.value() { SignalType::Bytes.zero() } else { wire.value().clone() };
            (address.clone(), SignalReport { value, edges: wire.edges })
        });
        PlantReport {
            time: self.now,
            models: self.models.iter().map(|(name, model)| (name.clone(), model_report(model))).collect(),
            signals: signals.collect(),
            safety: self
                .definition
                .safety
                .iter()
                .map(|(name, input)| (name.clone(), self.is_on(&input.signal)))
                .collect(),
            devices: self.devices.clone(),
            damage: self.damage.clone(),
        }
    }
}

fn model_report(model: &Model) -> ModelReport {
    let spec = model.description.model.clone().unwrap_or_default();
    let faults = spec.faults.into_iter().map(|it| FaultReport {
        active: model.faults.contains(&it.name),
        name: it.name,
        doc: it.doc,
    });
    ModelReport {
        package: model.description.name.clone(),
        status: model.status.clone(),
        faults: faults.collect(),
        commands: spec.commands,
    }
}
