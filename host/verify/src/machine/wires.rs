//! What is on the wires: the host's rules for safety inputs, safe values and interlocks, and the plant's answer.
//!
//! Models react to a wire before anything else happens.

use super::{Breach, MOST_STEPS_AT_ONCE, Machine};
use crate::Rule;
use crate::rig::{Lock, Term};
use crate::steps::{Id, NONE, OFF, ON};
use crate::world::{Local, World};

impl Machine<'_> {
    /// Lets the plant react, and then tells the controllers what has changed.
    pub(super) fn propagate(&mut self, world: &mut World) -> Result<(), Breach> {
        if !self.stirred && self.plant.is_empty() {
            return Ok(());
        }
        let rig = self.rig.clone();
        let before = world.wires.clone();
        let result = self.run_plant(world);
        let changed = Vec::from_iter((0..before.len()).filter(|wire| before[*wire] != world.wires[*wire]));
        if !changed.is_empty() {
            let change = |this: &Self, wire: usize| {
                format!("{} {}", rig.wires[wire].label, this.stepper.value(world.wires[wire]))
            };
            self.say(|this| {
                format!("-> {}", Vec::from_iter(changed.iter().map(|wire| change(this, *wire))).join(", "))
            });
        }
        result?;
        changed.into_iter().for_each(|wire| self.tell_readers(world, wire, false));
        match rig.invariants.iter().find(|(_, never)| never.iter().all(|term| world.holds(*term))) {
            Some((name, never)) => Err((Rule::Invariant, format!("`{name}`: {}", self.describe(never)))),
            None => Ok(()),
        }
    }

    pub(super) fn run_plant(&mut self, world: &mut World) -> Result<(), Breach> {
        for _ in 0..MOST_STEPS_AT_ONCE {
            if std::mem::take(&mut self.stirred) {
                self.update_wires(world)?;
            }
            let Some((model, event)) = self.plant.pop_front() else { return Ok(()) };
            self.step(world, model, event)?;
        }
        Err((Rule::Fault, "the models never stop talking to each other".into()))
    }

    /// Does what the I/O owner does: safety inputs first, then what is asked for, then interlocks.
    fn update_wires(&mut self, world: &mut World) -> Result<(), Breach> {
        let rig = self.rig.clone();
        let before = world.wires.clone();
        for (at, _) in rig.wires.iter().enumerate().filter(|(_, wire)| wire.output.is_none()) {
            world.wires[at] = world.driven[at];
        }
        if let Some((wire, safe)) = world.tripped.map(|guard| rig.guards[guard].safe) {
            world.wires[wire] = if safe { OFF } else { ON };
        }
        for guard in &rig.guards {
            for actor in &guard.covers {
                if !world.holds(guard.safe) && !world.actors[*actor].held {
                    world.local(*actor).held = true;
                    self.tell(world, *actor, self.held);
                }
            }
        }
        for (at, _) in rig.wires.iter().enumerate().filter(|(_, wire)| wire.output.is_some()) {
            world.wires[at] = self.asked(world, at).or(self.safe_values[at]).unwrap_or(before[at]);
        }
        while let Some((name, lock)) = rig.locks.iter().find(|(_, lock)| match lock {
            Lock::NeverBoth(pair) => pair.iter().all(|wire| world.wires[*wire] == ON),
            Lock::OnlyWhile(output, terms) => {
                world.wires[*output] == ON && !terms.iter().all(|term| world.holds(*term))
            }
        }) {
            match lock {
                Lock::NeverBoth(pair) => {
                    return Err((
                        Rule::Interlock,
                        format!("`{name}`: {}", self.describe(&pair.map(|wire| (wire, true)))),
                    ));
                }
                Lock::OnlyWhile(output, _) => world.wires[*output] = OFF,
            }
        }
        for (wire, was) in before.into_iter().enumerate() {
            if was != world.wires[wire] {
                self.tell_readers(world, wire, true);
            }
        }
        Ok(())
    }

    pub(super) fn tell_readers(&mut self, world: &mut World, wire: usize, models: bool) {
        for (reader, (actor, ..)) in self.rig.clone().wires[wire].readers.iter().enumerate() {
            if (*actor >= self.rig.controllers) == models {
                let event = self.stepper.input_id(wire, reader, world.wires[wire]);
                self.tell(world, *actor, event);
            }
        }
    }

    /// Whether a controller's outputs get through: only once it has handled the start. `skipped` events count as handled.
    pub(super) fn is_open(&self, local: &Local, skipped: usize) -> bool {
        !local.held && !local.inbox.iter().skip(skipped).any(|event| *event == self.safe)
    }

    /// What an output is while its controller's word counts, and no interlock is in the way.
    pub(super) fn unblocked(&self, world: &World, wire: usize) -> Id {
        Some(world.driven[wire]).filter(|value| *value != NONE).or(self.safe_values[wire]).unwrap_or(world.wires[wire])
    }

    /// What a controller asks of an output, if that counts now.
    fn asked(&self, world: &World, wire: usize) -> Option<Id> {
        let (writer, _) = self.rig.wires[wire].output.as_ref()?;
        Some(world.driven[wire]).filter(|value| *value != NONE && self.is_open(&world.actors[*writer], 0))
    }

    /// An `only-while` interlock may act before a controller has heard why. Once all have heard all, it must not have to.
    pub(super) fn check_conditions(&self, world: &World) -> Result<(), Breach> {
        for (name, lock) in &self.rig.locks {
            if let Lock::OnlyWhile(output, terms) = lock
                && self.asked(world, *output) == Some(ON)
                && let Some((wire, on)) = terms.iter().find(|term| !world.holds(**term))
                && world.actors.iter().all(|local| local.inbox.is_empty())
            {
                let (output, cause) = (&self.rig.wires[*output].label, self.describe(&[(*wire, !on)]));
                return Err((Rule::Interlock, format!("`{name}`: {output} is asked for while {cause}")));
            }
        }
        Ok(())
    }

    fn describe(&self, terms: &[Term]) -> String {
        let term = |(wire, on): &Term| format!("{} is {}", self.rig.wires[*wire].label, if *on { "on" } else { "off" });
        terms.iter().map(term).collect::<Vec<_>>().join(" and ")
    }
}
