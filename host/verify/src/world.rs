//! One state of a machine with its plant. `machine` has the rules by which it changes.

use std::collections::VecDeque;
use std::rc::Rc;

use crate::rig::Term;
use crate::steps::{Id, ON};

#[derive(Clone, Default, Hash)]
pub(crate) struct World {
    /// Microseconds. Saved states hold absolute times, so two worlds are the same only at the same time.
    pub(crate) now: u64,
    pub(crate) actors: Vec<Rc<Local>>,
    /// What each wire's controller asks for, or its model drives.
    pub(crate) driven: Vec<Id>,
    /// What is on each wire.
    pub(crate) wires: Vec<Id>,
    /// The safety input that a person is tripping.
    pub(crate) tripped: Option<usize>,
    pub(crate) trips: u8,
    /// The faults that are active, and how many have occurred.
    pub(crate) broken: Vec<usize>,
    pub(crate) faults: u8,
    /// How many orders have been placed, and a bit for each that has not ended.
    pub(crate) placed: usize,
    pub(crate) open: u64,
    pub(crate) acted: usize,
}

/// One actor's part of a world.
#[derive(Clone, Default, Hash)]
pub(crate) struct Local {
    pub(crate) state: Id,
    pub(crate) inbox: VecDeque<Id>,
    /// Each timer's event and when it is due, by event.
    pub(crate) timers: Vec<(Id, u64)>,
    /// The event that acknowledges each alarm that is up and unacknowledged, in order.
    pub(crate) alarms: Vec<Id>,
    pub(crate) announcement: Id,
    /// Whether the host holds it, and whether it has heard so.
    pub(crate) held: bool,
    pub(crate) knows_unsafe: bool,
}

impl World {
    pub(crate) fn local(&mut self, actor: usize) -> &mut Local {
        Rc::make_mut(&mut self.actors[actor])
    }

    pub(crate) fn holds(&self, (wire, on): Term) -> bool {
        (self.wires[wire] == ON) == on
    }

    /// Whether no event waits, now.
    pub(crate) fn is_calm(&self) -> bool {
        self.actors.iter().all(|local| local.inbox.is_empty() && local.timers.iter().all(|(_, due)| *due > self.now))
    }
}
