//! What a search found, and the file from which a violation is run again.

use std::fmt;

use imc_contract::MachineTime;
use serde::{Deserialize, Serialize};

/// The newest trace format that this release reads, and the one that it writes.
pub(crate) const TRACE_FORMAT: u32 = 1;

/// The result of a search.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Report {
    /// Whether every reachable state was seen, and found in order.
    pub exhaustive: bool,
    /// The orders that were placed.
    pub orders: Vec<String>,
    /// What was done to the plant.
    pub actions: Vec<String>,
    /// The passes, in the order in which they ran.
    pub passes: Vec<Pass>,
    /// The first thing found wrong.
    pub violation: Option<Violation>,
    /// For a rerun, how many of the trace's steps the machine still took.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub followed: Option<usize>,
}

/// One search through all the runs with at most so many disturbances.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Pass {
    /// Trips of a safety input in one run.
    pub trips: u8,
    /// Device faults in one run.
    pub faults: u8,
    /// Different states reached.
    pub states: usize,
    /// Moves between them.
    pub transitions: usize,
    /// The most moves that it took to reach a state.
    pub depth: u32,
    /// Why it left states unexplored, if it did.
    pub bound: Option<Bound>,
}

/// Why a pass was not exhaustive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Bound {
    /// It reached the most states allowed.
    States,
    /// The components' saved states filled the memory set aside for them.
    Memory,
    /// Timers were still running at the horizon.
    Horizon,
    /// The caller stopped it.
    Stopped,
}

/// Something that must not happen, and how to bring it about.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Violation {
    /// What kind of thing.
    pub rule: Rule,
    /// What happened.
    pub text: String,
    /// The shortest way there, among those with the fewest disturbances.
    pub trace: Trace,
}

/// What is checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Rule {
    /// No model raises an alarm.
    Damage,
    /// No invariant of the machine file is broken.
    Invariant,
    /// No component asks for what an interlock forbids.
    Interlock,
    /// No component moves an output after it was told that it is unsafe.
    Safety,
    /// No component or model traps, or speaks to one that it has no link to.
    Fault,
    /// While an order is open, something can happen.
    Deadlock,
    /// Every order can end, and ends as done unless a device was faulty.
    Order,
}

/// A run of a machine from its start.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Trace {
    pub(crate) format: u32,
    pub(crate) orders: Vec<String>,
    pub(crate) actions: Vec<String>,
    /// Its moves.
    pub steps: Vec<TraceStep>,
}

/// One move of a trace.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TraceStep {
    /// Which of the possible moves it is, such as `deliver h1`.
    pub choice: String,
    /// When, from the start.
    pub time: MachineTime,
    /// What happened, in plain words. Nothing if only time passed.
    pub lines: Vec<String>,
}

impl Trace {
    /// Reads a trace from its JSON. The error continues a sentence that names the file.
    pub fn read(bytes: &[u8]) -> Result<Self, String> {
        let invalid = |error: serde_json::Error| format!("is not a trace that `imc verify --save` wrote: {error}");
        let json: serde_json::Value = serde_json::from_str(&imc_machine::decode_text(bytes)?).map_err(invalid)?;
        match json["format"].as_u64() {
            Some(newer) if newer > TRACE_FORMAT.into() => {
                Err(format!("has trace format {newer}, and this imc reads up to {TRACE_FORMAT}; upgrade imc"))
            }
            _ => serde_json::from_value(json).map_err(invalid),
        }
    }

    /// The steps in which something happened.
    pub fn events(&self) -> impl Iterator<Item = &TraceStep> {
        self.steps.iter().filter(|step| !step.lines.is_empty())
    }
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        /// Of a long trace, the end tells the most.
        const SHOWN: usize = 120;
        writeln!(f, "{}: {}", self.rule, self.text)?;
        let hidden = self.trace.events().count().saturating_sub(SHOWN);
        if hidden > 0 {
            write!(f, "\n      {hidden} earlier steps are in the JSON")?;
        }
        for (number, step) in (1..).zip(self.trace.events()).skip(hidden) {
            write!(f, "\n{number:>4}. {:>8}  {}", step.time, step.lines.join(&format!("\n{:18}", "")))?;
        }
        Ok(())
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Damage => "damage",
            Self::Invariant => "broken invariant",
            Self::Interlock => "broken interlock",
            Self::Safety => "movement while unsafe",
            Self::Fault => "fault",
            Self::Deadlock => "deadlock",
            Self::Order => "unfinished order",
        })
    }
}
