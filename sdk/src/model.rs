//! The events of a simulation model.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{Cx, Reason, Schema, Verbs};

/// The physics of one device: it reads the component's outputs and sets its inputs.
///
/// A model is always safe. It talks to the models of linked components by notes. Its alarms are
/// damage, and its status is what tests and scenarios judge a machine by.
#[allow(unused_variables, reason = "the names document the handlers")]
pub trait Model: Default + Serialize + DeserializeOwned + 'static {
    /// The component's parameters, or `()` if they do not matter here.
    type Params: Schema;
    /// What the machine file sets under `model`: a `#[schema]` struct. Give every field a default.
    type Settings: Schema;
    /// The ways in which the device breaks: a `#[schema]` enum without fields. See [`has`](crate::Context::has).
    type Fault: Schema + Verbs;
    /// What a person beside the machine can do to it: a `#[schema]` enum.
    type Command: Schema + Verbs;
    /// Its timers: a `#[data]` enum.
    type Timer: Verbs;
    /// What other models tell it: a `#[data]` enum.
    type Note: Verbs;

    #[doc(hidden)]
    const EXISTS: bool = true;

    /// Says what is wrong with a setup that the description alone does not rule out.
    fn check(cx: &Cx<Self::Params, Self::Settings>) -> Result<(), String> {
        Ok(())
    }

    /// It now runs on a new instance.
    fn started(&mut self, cx: &Cx<Self::Params, Self::Settings>, reason: Reason) {}

    /// An output of the controller changed.
    fn input(&mut self, cx: &Cx<Self::Params, Self::Settings>, signal: &str) {}

    /// A timer has run out.
    fn timer(&mut self, cx: &Cx<Self::Params, Self::Settings>, timer: Self::Timer) {}

    /// The model of a linked component came or went.
    fn peer(&mut self, cx: &Cx<Self::Params, Self::Settings>, peer: &str, available: bool) {}

    /// Another model says something.
    fn note(&mut self, cx: &Cx<Self::Params, Self::Settings>, peer: &str, note: Self::Note) {}

    /// The device broke, or was repaired.
    fn fault(&mut self, cx: &Cx<Self::Params, Self::Settings>, fault: Self::Fault, active: bool) {}

    /// A person does something to the device.
    fn command(&mut self, cx: &Cx<Self::Params, Self::Settings>, command: Self::Command) {}

    /// Runs once after every event: the place to advance the physics and set the sensors.
    fn update(&mut self, cx: &Cx<Self::Params, Self::Settings>) {}

    /// What the plant saw: an object, published when it changes.
    fn status(&self, cx: &Cx<Self::Params, Self::Settings>) -> Value {
        Value::Null
    }
}

/// The model of a package that has none.
#[crate::model]
impl Model for () {
    const EXISTS: bool = false;

    fn check(_: &Cx) -> Result<(), String> {
        Err("the package has no model".to_owned())
    }
}
