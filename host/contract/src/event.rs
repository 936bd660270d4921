//! What goes into a step and what comes out. `wit/` documents the meaning of each.
#![allow(missing_docs, reason = "these mirror the WIT one to one, and it holds their documentation")]

use serde::{Deserialize, Serialize};

use crate::{Json, MachineTime, Name, Reading, Value};

/// The peer that orders come from. No component may have this name.
pub const OPERATOR: &str = "operator";

/// An event in its place in a component's life.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stimulus {
    /// Rises with each event of one component. It also seeds the step's random numbers.
    pub id: u64,
    pub time: MachineTime,
    pub event: Event,
}

/// Something that a component is told.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Event {
    Started(Reason),
    Unsafe(Cause),
    Safe,
    Input { signal: Name, reading: Reading },
    Timer(Name),
    PeerAvailable { peer: Name, skills: Vec<Name> },
    PeerUnavailable { peer: Name },
    Message { from: Name, message: Message },
    Jog { command: Name, args: Json },
    Command { command: Name, args: Json },
    Acknowledged(Name),
    Enabled(bool),
}

/// Something that a component does, once its step commits.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Effect {
    Send {
        to: Name,
        message: Message,
    },
    Output {
        signal: Name,
        value: Value,
    },
    SetTimer {
        timer: Name,
        after_micros: u64,
    },
    CancelTimer(Name),
    Status(Json),
    /// A JSON array of [`Skill`](crate::Skill).
    Skills(Json),
    RaiseAlarm {
        alarm: Name,
        text: String,
    },
    ClearAlarm(Name),
    Log {
        level: Level,
        text: String,
    },
}

/// What one component says to another.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Message {
    Schedule { job: Name, task: Task },
    Offer { job: Name, offer: Offer },
    Infeasible { job: Name, reason: String },
    Release { job: Name },
    Operate { job: Name, task: Task },
    Change { job: Name, args: Json },
    Cancel { job: Name },
    Progress { job: Name, detail: Json },
    Done { job: Name, outcome: Json },
    Failed { job: Name, failure: Failure, reason: String },
    Note { topic: Name, body: Json },
}

impl Message {
    /// Whether a client says this to a provider, which takes a link in that direction.
    pub fn is_from_client(&self) -> bool {
        matches!(
            self,
            Self::Schedule { .. }
                | Self::Release { .. }
                | Self::Operate { .. }
                | Self::Change { .. }
                | Self::Cancel { .. }
        )
    }

    /// The kind of message in one word, and the job or topic that it is about.
    pub fn heading(&self) -> (&'static str, &Name) {
        match self {
            Self::Schedule { job, .. } => ("schedule", job),
            Self::Offer { job, .. } => ("offer", job),
            Self::Infeasible { job, .. } => ("infeasible", job),
            Self::Release { job } => ("release", job),
            Self::Operate { job, .. } => ("operate", job),
            Self::Change { job, .. } => ("change", job),
            Self::Cancel { job } => ("cancel", job),
            Self::Progress { job, .. } => ("progress", job),
            Self::Done { job, .. } => ("done", job),
            Self::Failed { job, .. } => ("failed", job),
            Self::Note { topic, .. } => ("note", topic),
        }
    }
}

/// What a client wants done.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Task {
    pub skill: Name,
    pub args: Json,
    #[serde(default)]
    pub priority: i32,
}

/// A provider's terms for a task.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Offer {
    pub cost: f64,
    pub duration_micros: u64,
    pub detail: Json,
}

/// Why a job ended without being done.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Failure {
    Infeasible,
    Failed,
    Cancelled,
}

/// Why a component runs on a new instance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reason {
    FirstStart,
    Failover,
    Move,
    Swap,
    Restart,
    Reconfigure,
}

/// Why a component may not move.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Cause {
    Stopped,
    Held,
    Manual,
}

/// How much a log line matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Level {
    Debug,
    Info,
    Warning,
    Error,
}
