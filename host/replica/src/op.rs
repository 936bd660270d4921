//! What the log holds. These types are stored: add fields with a default, and never rename one.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use imc_contract::{Digest, Effect, Fault, MachineTime, Name, Reading};
use serde::{Deserialize, Serialize};

use crate::Command;
use crate::codec::{self, FormatError, Kind};

/// One log entry: machine time moves on, then the operations apply in order.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Batch {
    pub(crate) time: MachineTime,
    pub(crate) ops: Vec<Op>,
}

impl Batch {
    pub(crate) fn decode(data: &[u8]) -> Result<Self, FormatError> {
        // Raft opens each term with an empty entry.
        if data.is_empty() { Ok(Self::default()) } else { codec::decode(Kind::Entry, data) }
    }

    pub(crate) fn changes_members(&self) -> bool {
        self.ops.iter().any(|op| matches!(op, Op::Member { .. }))
    }
}

/// One change to the image. An operation that no longer fits the image is rejected, and changes nothing.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Op {
    /// A node leads. After a `gap`, no majority had kept watch for longer than `hold`.
    Lead { node: Name, gap: bool },
    /// A node's seat in the Raft group is given, changed or taken away.
    Member { node: Name, seat: Option<Seat> },
    /// A node has been silent since this time.
    Down { node: Name, since: MachineTime },
    /// A node has reported on its devices for the last time `hold` ago.
    Silent { node: Name },
    /// The lease on a device has run out.
    Takeover { device: Name },
    /// A process takes part as this node, in place of the one that it last knew of.
    Join { node: Name, boot: u64, replaces: u64 },
    /// A node is about to stop.
    Retire { node: Name },
    /// The packages that a node can run, and those that it will not.
    Prepared { node: Name, ready: BTreeSet<Digest>, refused: BTreeMap<Digest, String> },
    /// A run of a node's reports on its devices, the first of which has the number `first`. Its outputs
    /// follow what was committed up to the time `seen`.
    Io {
        node: Name,
        boot: u64,
        first: u64,
        items: Vec<Item>,
        #[serde(default)]
        seen: MachineTime,
    },
    /// A component handled events.
    Steps(Steps),
    /// A component failed twice on one event.
    Fault { component: Name, epoch: u64, event: u64, fault: Fault },
    /// A node tried a change, and names the components whose state could not be restored.
    Checked { node: Name, change: u64, verdict: Result<Vec<Name>, String> },
    /// Someone gave a command, after this many stops.
    Command { id: CommandId, by: Name, stops: u64, command: Box<Command> },
}

impl Op {
    /// Whether a node other than the leader may propose this.
    pub(crate) fn may_come_from(&self, sender: &Name) -> bool {
        match self {
            Self::Lead { .. }
            | Self::Member { .. }
            | Self::Down { .. }
            | Self::Silent { .. }
            | Self::Takeover { .. } => false,
            Self::Join { node, .. }
            | Self::Retire { node }
            | Self::Prepared { node, .. }
            | Self::Io { node, .. }
            | Self::Checked { node, .. } => node == sender,
            Self::Steps(_) | Self::Fault { .. } | Self::Command { .. } => true,
        }
    }
}

/// A node's place in the Raft group.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Seat {
    /// Drawn at random whenever a node starts with no log, so that a forgotten vote is never cast again.
    pub(crate) id: u64,
    pub(crate) voter: bool,
}

/// Tells a command that is sent again from a new one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct CommandId {
    pub(crate) boot: u64,
    pub(crate) number: u64,
}

/// Consecutive steps of one component, which commit together.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Steps {
    pub(crate) component: Name,
    pub(crate) epoch: u64,
    /// Each event's id, and what came of it.
    pub(crate) steps: Vec<(u64, Vec<Effect>)>,
    /// The state after the last step, unless it is unchanged.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) state: Option<Bytes>,
    pub(crate) busy: bool,
    /// What the package in shadow made of the event. With a shadow, there is one step at a time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) shadow: Option<Result<ShadowStep, String>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ShadowStep {
    pub(crate) effects: Vec<Effect>,
    pub(crate) state: Option<Bytes>,
    pub(crate) busy: bool,
}

/// One report of an I/O owner. Each is applied once, in order.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Item {
    /// Nothing is new; the commit of this item shows that the owner is in touch.
    Renew,
    /// Inputs changed, or the device's health did.
    Sample {
        device: Name,
        readings: Vec<(Name, Reading)>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        fault: Option<String>,
    },
    /// The owner drove safe values on its own, and the machine may not start until it resumes.
    Trip {
        why: String,
    },
    Resume,
    /// The owner has let go of a device.
    Released {
        device: Name,
    },
    /// An interlock began or ceased to override a component.
    Interlock {
        name: Name,
        blocking: bool,
    },
}
