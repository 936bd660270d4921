//! The machine image: all that the log builds, the same on every node.
//!
//! Applying an entry is a pure function of the image and the entry. Nothing here may depend on the
//! node, on a clock, or on the order of a hash table. The image is stored in checkpoints: add fields
//! with a default, and never rename one.

mod alarms;
mod change;
mod commands;
mod devices;
mod disputes;
mod mode;
mod orders;
mod placement;
mod reconfigure;
mod shadow;
mod signals;
mod slot;
mod steps;
mod views;
mod wiring;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use imc_contract::{ByName, Event, MachineTime, Name, Reading, Value};
use imc_machine::Definition;
use serde::{Deserialize, Serialize};

pub(crate) use self::change::{Staged, offer_when_idle};
pub(crate) use self::devices::DeviceState;
use self::orders::Orders;
pub(crate) use self::placement::NodeState;
pub(crate) use self::reconfigure::needs_new_instance;
pub(crate) use self::slot::Slot;
use self::wiring::Wiring;
use crate::codec::as_json;
use crate::op::{Batch, CommandId, Op, Seat};
use crate::{Alarm, Answer, ChangeStatus, Happening, Note, State, Totals};

/// Notes kept for `imc events`: hours of an eventful machine, in a few hundred kilobytes.
const HISTORY: usize = 2000;

/// The whole state of a machine at one index of its log.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Image {
    pub(crate) cluster: Cluster,
    pub(crate) index: u64,
    pub(crate) term: u64,
    pub(crate) time: MachineTime,
    pub(crate) seats: BTreeMap<Name, Seat>,
    #[serde(with = "as_json")]
    pub(crate) definition: Arc<Definition>,
    revision: u64,
    state: State,
    reason: Option<String>,
    /// When the machine was founded, or last came back from having no majority.
    awoke: MachineTime,
    /// Counts stops by an operator or a safety input. A start given before one is void.
    pub(crate) stops: u64,
    jogged: Option<Name>,
    pub(crate) nodes: BTreeMap<Name, NodeState>,
    pub(crate) slots: ByName<Slot>,
    pub(crate) devices: BTreeMap<Name, DeviceState>,
    inputs: ByName<Reading>,
    forces: BTreeMap<Name, Value>,
    alarms: BTreeMap<Name, Alarm>,
    orders: Orders,
    pub(crate) staged: Option<Staged>,
    changes: VecDeque<ChangeStatus>,
    answers: VecDeque<(CommandId, Answer)>,
    #[serde(with = "as_json")]
    history: VecDeque<Arc<Note>>,
    agenda: BTreeSet<(MachineTime, Due)>,
    totals: Totals,
    #[serde(skip)]
    wiring: Arc<Wiring>,
    #[serde(skip)]
    pub(crate) news: News,
}

/// Tells one Raft group from another that has the same machine's name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Cluster {
    /// Drawn at random at each founding.
    pub(crate) id: u64,
    /// The id of the first founding, which a recovery keeps.
    pub(crate) lineage: u64,
    /// Counts the foundings.
    pub(crate) generation: u64,
    /// The index of the image that it was founded on.
    pub(crate) genesis: u64,
}

/// Something to do at a machine time. All but a timer look again whether there is cause.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Due {
    Timer { component: Name, timer: Name },
    Placement,
    Stranded(Name),
    DeviceLost(Name),
    ChangeExpired(u64),
    ShadowOver(Name),
}

/// What has changed since this was last taken, so that nobody need scan the whole image.
#[derive(Clone, Default)]
pub(crate) struct News {
    /// Whether to leave out the notes, which a speculative image has no reader for.
    pub(crate) quiet: bool,
    pub(crate) notes: Vec<Note>,
    /// Components that have an event waiting, or a new epoch.
    pub(crate) woken: Vec<Name>,
    /// Outputs whose target may differ.
    pub(crate) outputs: Vec<Name>,
    /// Whether the definition or the packages in use may differ.
    pub(crate) redefined: bool,
    /// Whether the owner of a component may differ.
    pub(crate) placed: bool,
    /// Whether the owner of a device may differ.
    pub(crate) regranted: bool,
    pub(crate) answered: bool,
}

impl Image {
    /// A machine that has never run.
    pub(crate) fn new(definition: Arc<Definition>) -> Self {
        let mut image = Self::default();
        image.adopt(definition, &BTreeSet::new());
        image
    }

    /// The first image of a new Raft group, which carries on from this one.
    pub(crate) fn founded(mut self, id: u64, seats: BTreeMap<Name, Seat>) -> Self {
        let Cluster { lineage, generation, .. } = self.cluster;
        self.index += 1;
        self.term += 1;
        let lineage = if generation == 0 { id } else { lineage };
        self.cluster = Cluster { id, lineage, generation: generation + 1, genesis: self.index };
        self.seats = seats;
        self
    }

    /// Rebuilds what is not stored.
    pub(crate) fn decoded(mut self) -> Self {
        self.wiring = Arc::new(Wiring::of(&self.definition));
        self
    }

    /// A copy for which everything is news.
    pub(crate) fn afresh(&self, quiet: bool) -> Self {
        let woken = self.slots.keys().cloned().collect();
        let news = News { quiet, woken, redefined: true, regranted: true, answered: true, ..News::default() };
        Self { news, ..self.clone() }
    }

    pub(crate) fn take_news(&mut self) -> News {
        let fresh = News { quiet: self.news.quiet, ..News::default() };
        std::mem::replace(&mut self.news, fresh)
    }

    pub(crate) fn apply_entry(&mut self, term: u64, batch: &Batch) {
        self.advance(batch.time);
        for op in &batch.ops {
            self.apply(op);
        }
        self.index += 1;
        self.term = term;
    }

    pub(crate) fn next_due(&self) -> Option<MachineTime> {
        self.agenda.first().map(|(time, _)| *time)
    }

    /// Moves machine time on, through all that falls due.
    pub(crate) fn advance(&mut self, to: MachineTime) {
        while self.next_due().is_some_and(|time| time <= to)
            && let Some((time, due)) = self.agenda.pop_first()
        {
            self.time = self.time.max(time);
            match due {
                Due::Timer { component, timer } => {
                    if let Some(slot) = self.slots.get_mut(&component) {
                        slot.timers.remove(&timer);
                    }
                    self.tell(&component, Event::Timer(timer));
                }
                Due::Placement => self.settle_all(),
                Due::Stranded(component) => self.hold_if_stranded(&component),
                Due::DeviceLost(device) => self.hold_if_lost(&device),
                Due::ChangeExpired(id) => self.expire_change(id),
                Due::ShadowOver(component) => self.end_shadow_if_over(&component),
            }
        }
        self.time = self.time.max(to);
    }

    /// Applies an operation, or returns false having changed nothing.
    pub(crate) fn apply(&mut self, op: &Op) -> bool {
        let accepted = match op {
            Op::Lead { node, gap } => {
                self.record(Happening::Leader { node: node.clone() });
                if *gap {
                    self.awake();
                }
                true
            }
            Op::Member { node, seat: Some(seat) } => self.seats.insert(node.clone(), *seat) != Some(*seat),
            Op::Member { node, seat: None } => self.seats.remove(node).is_some(),
            Op::Down { node, since } => self.node_down(node, *since),
            Op::Silent { node } => self.owner_silent(node),
            Op::Takeover { device } => self.take_over(device),
            Op::Join { node, boot, replaces } => self.join(node, *boot, *replaces),
            Op::Retire { node } => self.set_drained(node, true),
            Op::Prepared { node, ready, refused } => self.prepared(node, ready, refused),
            Op::Io { node, boot, first, items, seen } => self.report(node, *boot, *first, items, *seen),
            Op::Steps(steps) => self.step(steps),
            Op::Fault { component, epoch, event, fault } => self.step_failed(component, *epoch, *event, fault),
            Op::Checked { node, change, verdict } => self.checked(node, *change, verdict),
            Op::Command { id, by, stops, command } => self.command(*id, by, *stops, command),
        };
        if accepted {
            self.pursue_change();
        }
        accepted
    }

    /// Adds to the history.
    fn record(&mut self, what: Happening) {
        let seq = self.history.back().and_then(|note| note.seq).map_or(1, |last| last + 1);
        let note = Note { seq: Some(seq), time: self.time, what };
        if !self.news.quiet {
            self.news.notes.push(note.clone());
        }
        push_bounded(&mut self.history, Arc::new(note), HISTORY);
    }

    /// Tells watchers of something that the history does not keep.
    fn mention(&mut self, what: impl FnOnce() -> Happening) {
        if !self.news.quiet {
            self.news.notes.push(Note { seq: None, time: self.time, what: what() });
        }
    }
}

/// Appends to a ring, and returns what falls out of it.
fn push_bounded<T>(ring: &mut VecDeque<T>, item: T, most: usize) -> Option<T> {
    let oldest = if ring.len() >= most { ring.pop_front() } else { None };
    ring.push_back(item);
    oldest
}

/// Text from a component or a client, cut to a length that is fit to keep.
fn clipped(text: &str) -> String {
    const LONGEST: usize = 1000;
    match text.char_indices().nth(LONGEST) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}
