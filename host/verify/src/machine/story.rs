//! Moves in words, for a trace.

use imc_contract::{Event, MachineTime, Name};

use super::{Breach, Machine, Move};
use crate::report::TRACE_FORMAT;
use crate::steps::Id;
use crate::world::World;
use crate::{Trace, TraceStep, Violation};

impl Machine<'_> {
    /// Adds a line to the story. It is not even worked out unless a trace is being told.
    pub(super) fn say(&mut self, line: impl FnOnce(&Self) -> String) {
        if self.story.is_some() {
            let line = line(self);
            self.story.get_or_insert_default().push(line);
        }
    }

    /// The name of the timer or the alarm that an event is about.
    pub(super) fn subject(&self, event: Id) -> Name {
        match self.stepper.event(event) {
            Event::Timer(name) | Event::Acknowledged(name) => name.clone(),
            _ => Name::default(),
        }
    }

    /// A move by names, which still holds when the machine has been changed.
    pub(crate) fn label(&self, chosen: Move) -> String {
        let title = |actor: u32| self.rig.actors[actor as usize].title();
        let fault = |fault: u32| {
            let (model, name) = &self.rig.faults[fault as usize];
            format!("{} {name}", self.rig.actors[*model].name)
        };
        match chosen {
            Move::Deliver(actor) => format!("deliver {}", title(actor)),
            Move::Fire(actor, timer) => format!("fire {} of {}", self.subject(timer), title(actor)),
            Move::Wait => "wait".into(),
            Move::Order => "order".into(),
            Move::Act => "act".into(),
            Move::Start => "start".into(),
            Move::Repair(which) => format!("repair {}", fault(which)),
            Move::Acknowledge(actor, alarm) => format!("acknowledge {} of {}", self.subject(alarm), title(actor)),
            Move::Trip(guard) => format!("trip {}", self.rig.guards[guard as usize].name),
            Move::Break(which) => format!("break {}", fault(which)),
        }
    }

    /// Makes the moves again, and tells what each does.
    pub(crate) fn narrate(&mut self, mut world: World, moves: &[Move]) -> Vec<TraceStep> {
        let step = |chosen: &Move| {
            self.story = Some(Vec::new());
            // The last move may break a rule, which the caller knows.
            let _ = self.apply(&mut world, *chosen);
            TraceStep {
                choice: self.label(*chosen),
                time: MachineTime(world.now),
                lines: self.story.take().unwrap_or_default(),
            }
        };
        moves.iter().map(step).collect()
    }

    pub(crate) fn violation(&self, (rule, text): Breach, steps: Vec<TraceStep>) -> Violation {
        let [orders, actions] =
            [&self.script.orders, &self.script.actions].map(|all| all.iter().map(|one| one.text.clone()).collect());
        Violation { rule, text, trace: Trace { format: TRACE_FORMAT, orders, actions, steps } }
    }
}
