//! Watches a simulated cluster for breaches of the guarantees.
//!
//! It stands outside the replica, and uses only what others could see too: the notes that each node
//! commits, what the drivers sample and write, and the marks that the simulated sandbox puts on steps.

mod inputs;
mod outputs;
mod steps;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt;

use imc_contract::{MachineTime, Name};
use imc_replica::{Alarm, Happening, Image, Note, State, Totals};

use self::inputs::Tally;
use self::outputs::Output;
pub(crate) use self::outputs::Writer;
pub(crate) use self::steps::Mark;

/// How many notes and entries are remembered for comparing a node that lags.
const MEMORY: usize = 50_000;
/// The first breaches tell the most.
const BREACHES: usize = 20;

/// What a breach is a breach of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Guarantee {
    /// Nothing committed is lost or repeated, and all nodes agree on it.
    ExactlyOnce,
    /// An output is written from committed state, by one owner at a time.
    OneWriter,
    /// Without commits, outputs go safe, and stay so until a start.
    Hold,
    /// A safety input drops outputs.
    Safety,
    /// A node keeps running, and can start from what it stored.
    Running,
}

/// A guarantee that did not hold.
#[derive(Clone, Debug, PartialEq)]
pub struct Breach {
    /// The virtual time at which it was seen.
    pub time: MachineTime,
    /// Which guarantee.
    pub guarantee: Guarantee,
    /// What was seen.
    pub text: String,
}

impl fmt::Display for Breach {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let guarantee = match self.guarantee {
            Guarantee::ExactlyOnce => "guarantee 1 is broken",
            Guarantee::OneWriter => "guarantee 2 is broken",
            Guarantee::Hold => "guarantee 3 is broken",
            Guarantee::Safety => "guarantee 4 is broken",
            Guarantee::Running => "a node is broken",
        };
        write!(f, "{guarantee}: {}", self.text)
    }
}

/// How far one process has got in the notes: a machine time, and how many notes of that time it has told.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Reader(MachineTime, usize);

#[derive(Default)]
pub(crate) struct Audit {
    breaches: Vec<Breach>,
    /// Whether committed entries may rightly have been lost, so that histories may differ.
    amnesia: bool,
    /// The furthest that any process has got.
    frontier: Reader,
    notes: VecDeque<Note>,
    /// What the image was like after each entry at which some node paused.
    images: BTreeMap<u64, (MachineTime, State, u64, Totals)>,
    ended_orders: BTreeSet<u64>,
    faults: Vec<String>,
    messages: BTreeMap<&'static str, u64>,
    steps: steps::Steps,
    inputs: BTreeMap<Name, Tally>,
    outputs: BTreeMap<Name, Output>,
    /// For each device, the newest connection that has driven it, and its node.
    writers: BTreeMap<Name, (MachineTime, Name)>,
    /// The machine time of the latest start.
    started: MachineTime,
    /// Counts the notes of changes and rollbacks.
    changes: u64,
}

impl Audit {
    pub(crate) fn breaches(&self) -> &[Breach] {
        &self.breaches
    }

    pub(crate) fn faults(&self) -> &[String] {
        &self.faults
    }

    pub(crate) fn messages(&self, kind: &str) -> u64 {
        self.messages.get(kind).copied().unwrap_or(0)
    }

    pub(crate) fn breach(&mut self, time: MachineTime, guarantee: Guarantee, text: String) {
        let excused = self.amnesia && guarantee == Guarantee::ExactlyOnce;
        if !excused && self.breaches.len() < BREACHES {
            self.breaches.push(Breach { time, guarantee, text });
        }
    }

    /// A majority has lost its memory, and with it the first guarantee.
    pub(crate) fn allow_amnesia(&mut self) {
        (self.amnesia, self.frontier, self.started) = (true, Reader::default(), MachineTime(0));
        self.notes.clear();
        self.images.clear();
        self.outputs.clear();
    }

    /// A node has applied entries. Tells whether it is the first to get so far.
    pub(crate) fn applied(&mut self, now: MachineTime, node: &Name, image: &Image) -> bool {
        let (index, summary) = (image.index(), (image.time(), image.state(), image.revision(), image.totals()));
        let first = self.images.last_key_value().is_none_or(|(last, _)| *last < index);
        let known = *self.images.entry(index).or_insert(summary);
        if known != summary {
            let text = format!("after entry {index} {node} has {summary:?}, where another node had {known:?}");
            self.breach(now, Guarantee::ExactlyOnce, text);
        }
        if self.images.len() > MEMORY {
            self.images.pop_first();
        }
        first
    }

    /// A node tells of a committed note. Gives it back if it is news to people.
    pub(crate) fn note(&mut self, now: MachineTime, node: &Name, reader: &mut Reader, note: Note) -> Option<Note> {
        *reader = Reader(note.time, if reader.0 == note.time { reader.1 + 1 } else { 1 });
        if *reader <= self.frontier {
            let first = self.notes.partition_point(|known| known.time < note.time);
            let mut same_time = self.notes.range(first..).take_while(|known| known.time == note.time);
            if self.notes.get(first + reader.1 - 1) == Some(&note) || same_time.any(|known| *known == note) {
                return None;
            }
            if note.time < self.frontier.0 {
                if first > 0 {
                    let text = format!("{node} commits at {} what no other node did: {}", note.time, note.what);
                    self.breach(now, Guarantee::ExactlyOnce, text);
                }
                return None;
            }
            // A process that has just started has missed the first notes of this time.
            reader.1 = self.frontier.1 + 1;
        }
        self.frontier = *reader;
        if self.notes.len() == MEMORY {
            self.notes.pop_front();
        }
        self.notes.push_back(note.clone());
        let mark = Mark::read(&note.what);
        let found = match &mark {
            Some((component, mark)) => self.steps.step(component, mark),
            None => self.steps.happened(&note.what).and(self.happened(&note)),
        };
        if let Err(text) = found {
            self.breach(now, Guarantee::ExactlyOnce, text);
        }
        mark.is_none().then_some(note)
    }

    fn happened(&mut self, note: &Note) -> Result<(), String> {
        match &note.what {
            Happening::Order { order } if !order.state.is_open() && !self.ended_orders.insert(order.number) => {
                return Err(format!("the order {} ends twice", order.id));
            }
            Happening::Command { command, refused: None, .. } if command.starts_with("start") => {
                self.started = note.time
            }
            Happening::Alarm { alarm } if is_new_fault(alarm) => self.faults.push(alarm.text.clone()),
            Happening::Change { .. } | Happening::Shadow { .. } => self.changes += 1,
            Happening::Message { message, .. } => *self.messages.entry(message.heading().0).or_default() += 1,
            Happening::Signal { address, value, quality } => {
                self.output_committed(address, value);
                return self.input_committed(address, value, *quality);
            }
            _ => {}
        }
        Ok(())
    }
}

fn is_new_fault(alarm: &Alarm) -> bool {
    alarm.active && !alarm.acknowledged && alarm.text.starts_with(&format!("`{}` is faulted: ", alarm.source))
}
