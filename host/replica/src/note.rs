//! What has happened to the machine. The JSON of these types is the API's.

use std::fmt;
use std::sync::Arc;

use imc_contract::{Json, Level, MachineTime, Message, Name, Quality, Reason, Value};
use serde::{Deserialize, Serialize};

use crate::{Alarm, ChangeState, ChangeStatus, Order, State};

/// One committed happening. In JSON the happening's fields and its `kind` stand beside these.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Note {
    /// Its place in the history, counted from 1 and the same on every node. None for the
    /// happenings that are too many to keep: signals, messages, status, progress and logs.
    pub seq: Option<u64>,
    /// When it happened.
    pub time: MachineTime,
    /// What happened.
    #[serde(flatten)]
    pub what: Happening,
}

/// What a [`Note`] tells of. Its `Display` is a line for people.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
#[allow(missing_docs, reason = "each variant's line covers its fields")]
pub enum Happening {
    /// The mode changed.
    State { state: State, reason: Option<String> },
    /// Someone gave a command.
    Command { by: Name, command: String, refused: Option<String> },
    /// A node began to order the log.
    Leader { node: Name },
    /// A node came up or went down.
    Node { node: Name, up: bool },
    /// A component took its first step on a new instance. The outage runs from the last sign of
    /// life of a lost node, or from the move or swap, to that step.
    Placed { component: Name, node: Name, from: Option<Name>, reason: Reason, outage_micros: u64 },
    /// A device got an owner.
    Device { device: Name, node: Name },
    /// An order was placed, changed, made progress or ended.
    Order { order: Arc<Order> },
    /// An alarm was raised, cleared or acknowledged.
    Alarm { alarm: Alarm },
    /// A swap or an apply began, or ended.
    Change { change: ChangeStatus },
    /// A probation or a shadow run ended, found a difference, or led to a rollback.
    Shadow { component: Name, text: String },
    /// An input changed, or a component set an output to a new value.
    Signal { address: Name, value: Value, quality: Quality },
    /// A component said something to another.
    Message { from: Name, to: Name, message: Message },
    /// A component published a new status.
    Status { component: Name, status: Json },
    /// A component logged a line.
    Log { component: Name, level: Level, text: String },
}

impl fmt::Display for Happening {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let because = |reason: &Option<String>| reason.as_ref().map_or_else(String::new, |text| format!(": {text}"));
        match self {
            Self::State { state, reason } => write!(f, "the machine is in `{state}`{}", because(reason)),
            Self::Command { by, command, refused: None } => write!(f, "{by}: {command}"),
            Self::Command { by, command, refused } => write!(f, "{by}: {command} was refused{}", because(refused)),
            Self::Leader { node } => write!(f, "{node} leads"),
            Self::Node { node, up } => write!(f, "{node} is {}", if *up { "up" } else { "down" }),
            Self::Placed { component, node, reason, outage_micros, .. } => {
                let did = match reason {
                    Reason::FirstStart => return write!(f, "{component} started on {node}"),
                    Reason::Failover => "failed over to",
                    Reason::Move => "moved to",
                    Reason::Swap => "was swapped on",
                    Reason::Restart => "resumed on",
                    Reason::Reconfigure => "was reconfigured on",
                };
                match outage_micros {
                    0 => write!(f, "{component} {did} {node}"),
                    _ => write!(f, "{component} {did} {node} in {:.1} ms", *outage_micros as f64 / 1e3),
                }
            }
            Self::Device { device, node } => write!(f, "{node} owns {device}"),
            Self::Order { order } => {
                let Order { id, component, skill, args, state, reason, .. } = &**order;
                write!(f, "order {id} ({component} {skill} {args}) is {state}{}", because(reason))
            }
            Self::Alarm { alarm } => match (alarm.active, alarm.acknowledged) {
                (true, false) => write!(f, "alarm {}: {}", alarm.id, alarm.text),
                (true, true) => write!(f, "alarm {} is acknowledged", alarm.id),
                (false, _) => write!(f, "alarm {} is over", alarm.id),
            },
            Self::Change { change } => {
                let state = match change.state {
                    ChangeState::Preparing => "is being prepared",
                    ChangeState::Waiting => "waits for an idle moment",
                    ChangeState::Done => "is done",
                    ChangeState::Refused => "is refused",
                };
                write!(f, "change {} ({}) {state}{}", change.id, change.differences.join("; "), because(&change.reason))
            }
            Self::Shadow { component, text } | Self::Log { component, text, .. } => write!(f, "{component}: {text}"),
            Self::Signal { address, value, quality: Quality::Good } => write!(f, "{address} is {value}"),
            Self::Signal { address, .. } => write!(f, "{address} is bad"),
            Self::Message { from, to, message } => {
                let (kind, about) = message.heading();
                write!(f, "{from} to {to}: {kind} {about}")
            }
            Self::Status { component, status } => write!(f, "{component} shows {status}"),
        }
    }
}
