//! A machine, validated: every name in it refers to something, and every value fits.
//!
//! A definition is stored in logs and snapshots as JSON. Add fields with a default, and never
//! rename one. It holds no path or other fact of the computer that loaded it, so every node
//! makes the same definition from the same file.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use imc_contract::{ByName, Description, Digest, Direction, Json, Limits, Name, Setup, SignalType};
use serde::{Deserialize, Serialize};

use crate::Device;

/// More voters than this only slow a commit down.
const MOST_VOTERS: usize = 5;

/// Everything that the nodes of a machine must agree on. Maps keep the file's order.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Definition {
    /// The machine's name.
    pub name: Name,
    /// When an entry counts.
    pub durability: Durability,
    /// Whether traffic may leave loopback without TLS and tokens.
    pub insecure: bool,
    /// How quickly failures are noticed and acted on.
    pub timing: Timing,
    /// The computers.
    pub nodes: ByName<Node>,
    /// The field devices.
    pub devices: ByName<Arc<Device>>,
    /// The inputs that must be on for anything to move.
    pub safety: ByName<SafetyInput>,
    /// Rules on outputs that the I/O owner enforces.
    pub interlocks: ByName<Interlock>,
    /// Signal states that must never hold together. Only checked in simulation.
    pub invariants: ByName<Vec<Condition>>,
    /// The components, with groups expanded.
    pub components: ByName<Arc<Component>>,
    /// Parts of the plant that have a model and no controller.
    pub plant: ByName<Arc<Component>>,
    /// Every package that a component or a part of the plant uses.
    pub packages: BTreeMap<Digest, Package>,
    /// The public keys that may sign each vendor's packages.
    pub trust: BTreeMap<Name, Vec<String>>,
}

/// When a log entry counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Durability {
    /// Once a majority has synced it to disk.
    #[default]
    Disk,
    /// Once a majority has it in memory.
    Memory,
}

/// How quickly failures are noticed and acted on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Timing {
    /// How often the leader and each other node hear from one another.
    pub heartbeat: Duration,
    /// The silence after which a node's work goes to another.
    pub suspect: Duration,
    /// How long outputs stay as they are while nothing can be committed.
    pub hold: Duration,
    /// How long a node must be steady before components return to it.
    pub failback: Duration,
}

impl Default for Timing {
    fn default() -> Self {
        Self {
            heartbeat: Duration::from_millis(10),
            // A heartbeat plus the 25 ms for which an idle Linux box may stall, and a margin.
            suspect: Duration::from_millis(40),
            hold: Duration::from_millis(250),
            failback: Duration::from_secs(5),
        }
    }
}

/// One computer of the machine.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Node {
    /// `HOST:PORT` for the other nodes.
    pub address: String,
    /// `HOST:PORT` for the API and the operator page.
    pub http: Option<String>,
    /// What it does.
    pub role: Role,
}

/// What a node does, in the order in which roles are given a vote.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    /// Runs components, and may drive I/O.
    #[default]
    Controller,
    /// Only votes.
    Witness,
    /// Drives I/O, and runs no component.
    Io,
}

/// A point of a device, as one reader or writer sees it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Binding {
    /// A key of [`Definition::devices`].
    pub device: Name,
    /// The whole address, such as `rack.coil.0`: a key of that device's inputs or outputs.
    pub point: Name,
    /// Which of the two.
    pub direction: Direction,
    /// The point's type.
    pub kind: SignalType,
    /// Whether this reader wants the opposite of the point's value, which happens when two readers
    /// of one input differ in `invert`. Never set for an output.
    pub flip: bool,
}

/// An input that is on while it is safe to move.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SafetyInput {
    /// Where it is read.
    pub signal: Binding,
    /// The components that it guards; none for the whole machine.
    pub guards: Option<Vec<Name>>,
}

impl SafetyInput {
    /// Whether it guards `component`.
    pub fn covers(&self, component: &Name) -> bool {
        self.guards.as_ref().is_none_or(|zone| zone.contains(component))
    }
}

/// A rule on boolean outputs.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Interlock {
    /// Two outputs of one device are never on together: asked for both, the owner drives neither.
    NeverBoth([Binding; 2]),
    /// An output is on only while every condition holds.
    OnlyWhile {
        /// The output.
        output: Binding,
        /// Inputs or outputs. An input of bad quality meets no condition.
        conditions: Vec<Condition>,
    },
}

/// A boolean signal being on, or off.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Condition {
    /// The signal.
    pub signal: Binding,
    /// The value that meets the condition.
    pub is: bool,
}

/// One instance of a package.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Component {
    /// What the file says under `use`.
    pub uses: String,
    /// A key of [`Definition::packages`].
    pub package: Digest,
    /// The nodes that may own it, best first.
    pub nodes: Vec<Name>,
    /// Its parameters as the file gives them, to check against another package.
    pub given: Json,
    /// Its parameters as the component gets them.
    pub params: Json,
    /// Its model's parameters as the model gets them; none if the package has no model, or it is left out.
    pub model: Option<Json>,
    /// What the file gives under `model`: `null` for nothing, `false` to leave the model out.
    #[serde(default)]
    pub given_model: Json,
    /// The components at the far end of each link that is set.
    pub links: BTreeMap<Name, Vec<Name>>,
    /// The signals that are bound. A member of a family is `family.member`.
    pub signals: BTreeMap<Name, Binding>,
    /// Read-only folders: the path that the component sees, and the path on the node as written.
    pub folders: BTreeMap<String, PathBuf>,
    /// What it may use.
    pub limits: Limits,
    /// Where the operator page draws it.
    pub layout: Option<Layout>,
}

/// The place of a component's picture, in the units of its SVG.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Layout {
    /// Its centre, from the left.
    pub x: f64,
    /// Its centre, from the top.
    pub y: f64,
    /// Degrees clockwise about its centre.
    pub rotate: f64,
    /// Its size, where 1 is as drawn.
    pub scale: f64,
}

/// A package, without its bytes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Package {
    /// The digest of the `.wasm` file.
    pub digest: Digest,
    /// What it says about itself.
    pub description: Arc<Description>,
    /// Why it may be run.
    pub origin: Origin,
}

/// Why a package may be run.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Origin {
    /// It came with `imc`.
    Bundled,
    /// The machine file names it by path.
    Local,
    /// A vendor signed it.
    Signed {
        /// The vendor's public key.
        key: String,
        /// The signature over its content, name and version.
        signature: String,
    },
}

impl Definition {
    /// The nodes that vote: at most five, controllers first. The rest only learn.
    pub fn voters(&self) -> Vec<&Name> {
        let mut names: Vec<&Name> = self.nodes.keys().collect();
        names.sort_by_key(|name| self.nodes[*name].role);
        names.truncate(MOST_VOTERS);
        names
    }

    /// The components, and then the parts of the plant. No name is in both.
    pub fn parts(&self) -> impl Iterator<Item = (&Name, &Arc<Component>)> {
        self.components.iter().chain(&self.plant)
    }

    /// The one of [`Definition::parts`] with this name.
    pub fn part(&self, name: &str) -> Option<&Arc<Component>> {
        self.components.get(name).or_else(|| self.plant.get(name))
    }

    /// Makes the granted folders start at that of `machine_file`, for running components outside a node.
    pub fn anchor_folders(&mut self, machine_file: &Path) {
        for component in self.components.values_mut().chain(self.plant.values_mut()) {
            for folder in Arc::make_mut(component).folders.values_mut() {
                *folder = machine_file.with_file_name("").join(&*folder);
            }
        }
    }

    /// The description of a component's package.
    pub fn description(&self, component: &Component) -> Option<&Arc<Description>> {
        self.packages.get(&component.package).map(|package| &package.description)
    }
}

impl Component {
    /// The bound signals that go one way.
    pub fn bound(&self, direction: Direction) -> impl Iterator<Item = (&Name, &Binding)> {
        self.signals.iter().filter(move |(_, binding)| binding.direction == direction)
    }

    /// Every component that it links to.
    pub fn peers(&self) -> impl Iterator<Item = &Name> {
        self.links.values().flatten()
    }

    /// The setup of its controller.
    pub fn setup(&self, name: &Name) -> Setup {
        let types = |direction| self.bound(direction).map(|(signal, binding)| (signal.clone(), binding.kind)).collect();
        Setup {
            name: name.clone(),
            params: self.params.clone(),
            model: None,
            links: self.links.clone(),
            inputs: types(Direction::Input),
            outputs: types(Direction::Output),
            folders: self.folders.clone(),
            limits: self.limits,
        }
    }

    /// The setup of its model, with the signals reversed; none if it has no model.
    pub fn model_setup(&self, name: &Name) -> Option<Setup> {
        let mut setup = Setup { model: Some(self.model.clone()?), ..self.setup(name) };
        std::mem::swap(&mut setup.inputs, &mut setup.outputs);
        Some(setup)
    }
}
