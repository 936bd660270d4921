//! The seam between the code that decides which step to run and the sandbox that runs it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{Digest, Effect, Json, Name, SignalType, Stimulus};

/// Makes instances of packages.
pub trait Runtime {
    /// Starts getting a package ready, if need be, and tells how far that is. Never blocks for long.
    fn prepare(&mut self, package: Digest) -> Readiness;

    /// Frees every package but these.
    fn retain(&mut self, packages: &BTreeSet<Digest>);

    /// Calls `init`, then `restore` if there is state, on a fresh instance of a package that is ready.
    fn instantiate(
        &mut self,
        package: Digest,
        setup: &Setup,
        state: Option<&Saved>,
    ) -> Result<Box<dyn Instance>, Fault>;
}

/// One running component. After a fault it is of no more use.
pub trait Instance: Send {
    /// Hands over one event, then calls `save` and `busy`.
    fn step(&mut self, stimulus: &Stimulus) -> Result<Outcome, Fault>;
}

/// How far a package is from being instantiated.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Readiness {
    /// It is being fetched or compiled.
    Pending,
    /// It is compiled.
    Ready,
    /// It was refused, for this reason.
    Failed(String),
}

/// What an instance is told at `init`, and all that it is granted.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Setup {
    /// The component's name in the machine.
    pub name: Name,
    /// Checked parameters, with defaults filled in.
    pub params: Json,
    /// The model's parameters, if the instance is to be the model.
    pub model: Option<Json>,
    /// The peers at the far end of each link.
    pub links: BTreeMap<Name, Vec<Name>>,
    /// The signals that this instance reads.
    pub inputs: BTreeMap<Name, SignalType>,
    /// The signals that this instance may set.
    pub outputs: BTreeMap<Name, SignalType>,
    /// Read-only folders: the path that the component sees, and the path on the node.
    pub folders: BTreeMap<String, PathBuf>,
    /// What it may use.
    pub limits: Limits,
}

/// What one instance may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Limits {
    /// Fuel for one step, `save` included: about one unit for each instruction.
    pub fuel: u64,
    /// Bytes of linear memory.
    pub memory: u64,
    /// Bytes of saved state. The effects of one step may hold as many again.
    pub state: u64,
    /// Effects in one step.
    pub effects: u64,
}

impl Default for Limits {
    fn default() -> Self {
        // An endless loop burns this fuel in a few milliseconds, well inside `suspect`.
        Self { fuel: 20_000_000, memory: 64 << 20, state: 256 << 10, effects: 1024 }
    }
}

/// A component's state between two steps.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Saved {
    /// The format that the saving package writes.
    pub format: Name,
    /// What `save` returned.
    pub bytes: Bytes,
}

/// The result of one step.
#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    /// In the order that the component caused them. Outputs are granted ones, of the right type.
    pub effects: Vec<Effect>,
    /// What `save` returned.
    pub state: Bytes,
    /// Whether a job is open.
    pub busy: bool,
    /// Fuel used.
    pub fuel: u64,
}

/// Why an instance could not be made, or could not finish a step.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{text}")]
pub struct Fault {
    /// What kind of thing went wrong.
    pub kind: FaultKind,
    /// The whole story, for an operator: `ran out of fuel (limit 20000000)`.
    pub text: String,
}

/// The kinds of [`Fault`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FaultKind {
    /// A panic, or any trap without a kind of its own.
    Trap,
    /// Over [`Limits::fuel`].
    Fuel,
    /// Over [`Limits::memory`].
    Memory,
    /// Recursion too deep.
    Stack,
    /// Over [`Limits::state`].
    State,
    /// Over [`Limits::effects`].
    Effects,
    /// It reached for something that it was not granted, or passed a malformed value.
    Denied,
    /// `init` refused the setup or trapped.
    Init,
    /// `restore` refused the state or trapped.
    Restore,
}
