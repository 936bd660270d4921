//! What goes into a step and what comes out, free of any binding, so that the same code runs natively.

use serde_json::Value;

use crate::{Call, Job, Offer, Outcome, Request, Sample, Span, Table};

/// Why a component runs on a new instance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// There is no earlier state.
    FirstStart,
    /// Its node was lost.
    Failover,
    /// It was moved.
    Move,
    /// Its package was replaced.
    Swap,
    /// Its node, or the component itself, was restarted.
    Restart,
    /// Its parameters, links or signals changed.
    Reconfigure,
}

/// Why a component may not move.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// An operator stopped the machine.
    Stopped,
    /// A safety input, a lost device or a lost node held it.
    Held,
    /// The machine is in manual mode, and any jog has ended.
    Manual,
}

/// How much a log line matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    /// For the vendor.
    Debug,
    /// For the history.
    Info,
    /// Something is amiss.
    Warning,
    /// Something failed.
    Error,
}

/// What the machine file says about an instance.
#[derive(Clone, Default)]
pub(crate) struct Setup {
    pub(crate) name: String,
    pub(crate) params: Value,
    pub(crate) model: Option<Value>,
    pub(crate) links: Table<Vec<String>>,
    pub(crate) signals: Vec<String>,
}

pub(crate) enum Event {
    Started(Reason),
    Unsafe(Cause),
    Safe,
    /// A signal, and its value if that can be believed.
    Input(String, Option<Sample>),
    Timer(String),
    /// A peer, and its skills while it is available.
    Peer(String, Option<Vec<String>>),
    Message(Message),
    Jog(Call),
    Command(Call),
    Acknowledged(String),
    Enabled(bool),
}

/// What one component says to another. Its peer is the other party, coming or going.
pub(crate) enum Message {
    Schedule(Request<Call>),
    Report(Job, Result<Offer, String>),
    Release(Job),
    Operate(Request<Call>),
    Change(Job, Value),
    Cancel(Job),
    Progress(Job, Value),
    Finished(Job, Outcome),
    Note(String, Call),
}

pub(crate) enum Effect {
    Send(Message),
    Output(String, Sample),
    /// Sets a timer, or cancels it.
    Timer(String, Option<Span>),
    Status(String),
    Skills(String),
    /// Raises an alarm with a text, or clears it.
    Alarm(String, Option<String>),
    Log(Level, String),
}
