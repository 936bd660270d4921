//! What people ask of a machine, and what they are told.

use std::sync::Arc;
use std::time::Duration;

use imc_contract::{Json, Name, Value};
use imc_machine::Definition;
use serde::{Deserialize, Serialize};

use crate::codec::as_json;

/// Something that a person asks of the machine. It is checked when it is applied, so it means the
/// same on every node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[allow(missing_docs, reason = "each variant's line covers its fields")]
pub enum Command {
    /// To `execute`, or to `manual`. Refused while anything is unsafe.
    Start { manual: bool },
    /// To `stopped`.
    Stop,
    /// Places an order. Arguments may be text, as from a form. An id that is known places none.
    Order { id: Name, component: Name, skill: Name, args: Json, priority: i32 },
    /// Replaces those arguments of an open order that are given.
    ChangeOrder { id: Name, args: Json },
    /// Asks for an open order to be ended.
    CancelOrder { id: Name },
    /// Gives a component one of the commands of its description. A jog takes manual mode.
    Tell { component: Name, command: Name, args: Json },
    /// Acknowledges the alarm with this id, or all.
    Acknowledge { alarm: Option<Name> },
    /// Overrides a signal, named by its address or as `COMPONENT.SIGNAL`.
    Force { signal: Name, value: Value },
    /// Ends one force, or all.
    Unforce { signal: Option<Name> },
    /// Puts a component in or out of service.
    Enable { component: Name, enabled: bool },
    /// Starts a faulted component afresh.
    Reset { component: Name },
    /// Moves a component, which then prefers that node.
    Move { component: Name, node: Name },
    /// Moves all that can be moved off a node, until it restarts or this is undone.
    Drain { node: Name, undo: bool },
    /// Begins a swap or an apply. Its end is in [`Image::change`](crate::Image::change).
    Change(Change),
    /// Gives up the change that is being prepared, or is waiting for an idle moment.
    Abandon,
    /// Ends a shadow run, or returns a component to the package that it had before its last swap.
    Rollback { component: Name, when_idle: bool },
}

/// A new definition for a running machine.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Change {
    /// The revision that it was worked out from. If another is in force by now, it is refused.
    pub base: u64,
    /// The whole machine as it is to be.
    #[serde(with = "as_json")]
    pub definition: Arc<Definition>,
    /// Whether to wait until the components that change are idle, and start afresh those whose
    /// state cannot be read.
    pub when_idle: bool,
    /// How long a replaced package runs on in shadow, ready to take over again. For a shadow run,
    /// how long that lasts, where zero is until it is rolled back or swapped in.
    pub probation: Duration,
    /// Whether the new packages only run in shadow, and the definition stays as it is.
    pub shadow: bool,
}

/// The end of a [`Command`].
pub type Answer = Result<Accepted, Refusal>;

/// A command that is committed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Accepted {
    /// What came of it, as a sentence without a full stop.
    pub text: String,
    /// The change that it began, if any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub change: Option<u64>,
}

/// Why a command had no effect, or is not known to have had one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{text}")]
pub struct Refusal {
    /// What kind of reason it is.
    pub kind: RefusalKind,
    /// The reason, and what to do.
    pub text: String,
}

/// The kinds of [`Refusal`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RefusalKind {
    /// It names something that does not exist, or has a bad argument.
    Invalid,
    /// The machine's state does not allow it.
    Conflict,
    /// The machine is still starting up. The node has already waited and tried again.
    NotReady,
    /// A limit is reached.
    Full,
    /// No majority answered in time. The command may yet take effect; try another node.
    NoMajority,
}

impl RefusalKind {
    pub(crate) fn because(self, text: impl Into<String>) -> Refusal {
        Refusal { kind: self, text: text.into() }
    }
}

impl Accepted {
    pub(crate) fn saying(text: impl Into<String>) -> Answer {
        Ok(Self { text: text.into(), change: None })
    }
}

impl std::fmt::Display for Command {
    /// As it would be typed after `imc`.
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let flag = |set: &bool, flag| if *set { flag } else { "" };
        match self {
            Self::Start { manual } => write!(f, "start{}", flag(manual, " --manual")),
            Self::Stop => write!(f, "stop"),
            Self::Order { id, component, skill, args, .. } => write!(f, "order {component} {skill} {args} --id {id}"),
            Self::ChangeOrder { id, args } => write!(f, "order --change {id} {args}"),
            Self::CancelOrder { id } => write!(f, "order --cancel {id}"),
            Self::Tell { component, command, args } => write!(f, "command {component} {command} {args}"),
            Self::Acknowledge { alarm } => write!(f, "ack {}", alarm.as_deref().unwrap_or("--all")),
            Self::Force { signal, value } => write!(f, "force {signal} {value}"),
            Self::Unforce { signal } => write!(f, "unforce {}", signal.as_deref().unwrap_or("--all")),
            Self::Enable { component, enabled: true } => write!(f, "enable {component}"),
            Self::Enable { component, enabled: false } => write!(f, "disable {component}"),
            Self::Reset { component } => write!(f, "reset {component}"),
            Self::Move { component, node } => write!(f, "move {component} {node}"),
            Self::Drain { node, undo } => write!(f, "drain {node}{}", flag(undo, " --undo")),
            Self::Change(change) => {
                write!(f, "apply{}{}", flag(&change.shadow, " --shadow"), flag(&change.when_idle, " --when-idle"))
            }
            Self::Abandon => write!(f, "apply --abandon"),
            Self::Rollback { component, .. } => write!(f, "rollback {component}"),
        }
    }
}
