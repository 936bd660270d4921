//! The machine as people and programs see it. The JSON of these types is the API's.

use std::collections::BTreeMap;
use std::fmt;

use imc_contract::{Digest, Direction, Json, MachineTime, Name, Quality, Value};
use imc_machine::Role;
use serde::{Deserialize, Serialize};

/// The machine's mode, in PackML's words.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    /// New, or stopped by an operator. Outputs are safe.
    #[default]
    Stopped,
    /// Producing.
    Execute,
    /// It met an unsafe condition. Outputs are safe until it is started.
    Held,
    /// One component at a time may be jogged.
    Manual,
}

impl State {
    /// Whether anything may move.
    pub fn is_started(self) -> bool {
        matches!(self, Self::Execute | Self::Manual)
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Stopped => "stopped",
            Self::Execute => "execute",
            Self::Held => "held",
            Self::Manual => "manual",
        })
    }
}

/// The machine now, as one node knows it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Status {
    /// The machine's name.
    pub machine: Name,
    /// The node that answers.
    pub node: Name,
    /// Whether that node is in touch with a majority. If not, all else here may be stale.
    pub live: bool,
    /// The mode.
    pub state: State,
    /// Why it is held.
    pub reason: Option<String>,
    /// The node that orders the log.
    pub leader: Option<Name>,
    /// Whether a start would be accepted.
    pub ready: bool,
    /// Machine time, in microseconds.
    pub time: MachineTime,
    /// Rises with each change of the definition.
    pub revision: u64,
    /// Whether traffic may leave loopback without TLS and tokens.
    pub insecure: bool,
    /// Every node of the definition.
    pub nodes: BTreeMap<Name, NodeStatus>,
    /// Every component.
    pub components: BTreeMap<Name, ComponentStatus>,
    /// Every field device.
    pub devices: BTreeMap<Name, DeviceStatus>,
    /// Whether each safety input is safe.
    pub safety: BTreeMap<Name, bool>,
    /// The forced signals, by address.
    pub forces: BTreeMap<Name, Value>,
    /// Alarms that are active or not yet acknowledged.
    pub alarms: Vec<Alarm>,
    /// The latest swap or apply.
    pub change: Option<ChangeStatus>,
    /// Totals since the machine was new.
    pub totals: Totals,
}

/// One node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NodeStatus {
    /// Whether it takes part.
    pub up: bool,
    /// What it does.
    pub role: Role,
    /// Whether it votes.
    pub voter: bool,
    /// Whether it is being kept free of work.
    pub drained: bool,
    /// Whether it has compiled the package of every component that it may own.
    pub prepared: bool,
    /// When it last came up or went down.
    pub since: MachineTime,
    /// Its API.
    pub http: Option<String>,
}

/// One component.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ComponentStatus {
    /// Its owner.
    pub node: Option<Name>,
    /// Rises with each new instance.
    pub epoch: u64,
    /// `vendor/name`.
    pub package: Name,
    /// The package's version.
    pub version: String,
    /// The package's digest.
    pub digest: Digest,
    /// Whether it runs and takes messages.
    pub available: bool,
    /// Whether it is in service.
    pub enabled: bool,
    /// Whether a job is open.
    pub busy: bool,
    /// Whether a safety input of its zone holds it.
    pub held: bool,
    /// Why it is faulted.
    pub fault: Option<String>,
    /// Events that wait for it.
    pub inbox: usize,
    /// What it last published.
    pub status: Json,
    /// A second package that gets its events and drives nothing.
    pub shadow: Option<ShadowStatus>,
    /// The package that a rollback would return to, as `vendor/name VERSION`.
    pub previous: Option<String>,
}

/// A package that runs in shadow.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ShadowStatus {
    /// `vendor/name VERSION`.
    pub package: String,
    /// Whether it is the old package during the new one's probation, and not a candidate.
    pub probation: bool,
    /// When it ends.
    pub until: Option<MachineTime>,
    /// The events that it has handled.
    pub steps: u64,
    /// The steps in which its outputs or messages differed.
    pub differed: u64,
    /// The first few of those, in words.
    pub differences: Vec<String>,
}

/// One field device.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DeviceStatus {
    /// Its owner.
    pub node: Option<Name>,
    /// Whether it answers.
    pub ok: bool,
    /// Why it does not.
    pub error: Option<String>,
}

/// One input or output.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Signal {
    /// Its address, such as `rack.coil.0`.
    pub address: Name,
    /// Which way it goes.
    pub direction: Direction,
    /// What an input reads, or what an output is to be driven to unless an interlock forbids it.
    /// None for an output that is left as it is.
    pub value: Option<Value>,
    /// Whether the value can be believed.
    pub quality: Quality,
    /// Whether the value is forced.
    pub forced: bool,
    /// Who uses it, each as `COMPONENT.SIGNAL` or `safety.NAME`.
    pub names: Vec<String>,
}

/// Something abnormal. It is listed until it is both over and acknowledged.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Alarm {
    /// `SOURCE:NAME`.
    pub id: Name,
    /// The component, or `machine`, `node.NAME`, `io.NAME` or `safety.NAME`.
    pub source: Name,
    /// Its name at the source.
    pub name: Name,
    /// What is wrong.
    pub text: String,
    /// When it was raised.
    pub raised: MachineTime,
    /// Whether its cause still holds.
    pub active: bool,
    /// Whether an operator has seen it.
    pub acknowledged: bool,
}

/// An operator's order.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Order {
    /// Its id, which is also that of the component's job.
    pub id: Name,
    /// Who is to do it.
    pub component: Name,
    /// What is to be done.
    pub skill: Name,
    /// The arguments as given, after any change.
    pub args: Json,
    /// Higher goes first.
    pub priority: i32,
    /// How far it is.
    pub state: OrderState,
    /// Why it was not done.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// The component's last report of progress.
    pub progress: Json,
    /// What the component said when it was done.
    pub outcome: Json,
    /// Who placed it.
    pub by: Name,
    /// Counts the machine's orders from 1.
    pub number: u64,
    /// When it was placed.
    pub placed: MachineTime,
    /// When it ended.
    pub ended: Option<MachineTime>,
}

/// How far an [`Order`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum OrderState {
    /// It is committed.
    Accepted,
    /// The component has reported progress.
    Running,
    /// It is done.
    Done,
    /// It cannot be done, and nothing moved.
    Infeasible,
    /// It went wrong.
    Failed,
    /// It was cancelled.
    Cancelled,
}

impl OrderState {
    /// Whether the order has yet to end.
    pub fn is_open(self) -> bool {
        matches!(self, Self::Accepted | Self::Running)
    }
}

impl fmt::Display for OrderState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Accepted => "accepted",
            Self::Running => "running",
            Self::Done => "done",
            Self::Infeasible => "infeasible",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
        })
    }
}

/// One swap or apply.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ChangeStatus {
    /// Counts the machine's changes from 1.
    pub id: u64,
    /// Who asked for it.
    pub by: Name,
    /// How far it is.
    pub state: ChangeState,
    /// Why it was refused.
    pub reason: Option<String>,
    /// What it changes, in words.
    pub differences: Vec<String>,
}

/// How far a change is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ChangeState {
    /// The nodes are compiling its packages and trying the live state on them.
    Preparing,
    /// It waits for an idle moment.
    Waiting,
    /// It is in force, or its shadow run has begun.
    Done,
    /// Nothing was changed.
    Refused,
}

/// What the machine has done since it was new.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Totals {
    /// Committed steps.
    pub steps: u64,
    /// Components that resumed on another node because theirs was lost.
    pub failovers: u64,
    /// Components moved on purpose, or back to a better node.
    pub moves: u64,
    /// Times that the machine was held.
    pub holds: u64,
    /// Components that faulted.
    pub faults: u64,
    /// Times that a device stopped answering.
    pub io_errors: u64,
    /// Orders placed.
    pub orders: u64,
    /// Orders done.
    pub orders_done: u64,
    /// Orders that ended without being done.
    pub orders_not_done: u64,
}
