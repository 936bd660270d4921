//! One state of a machine with its plant, and how a step changes it.
//!
//! This follows the host's rules for inboxes, timers, holds, safe values and interlocks, without the
//! log: a step commits at once. Models react to a wire before anything else happens.

use std::collections::VecDeque;
use std::rc::Rc;

use imc_contract::{Cause, Event, Reason, Runtime};
use imc_machine::Definition;

use crate::rig::{Lock, Rig, Term};
use crate::script::Script;
use crate::steps::{Act, Id, NONE, OFF, ON, Stepper};
use crate::{Options, Rule};

/// More steps than this with no choice between them are actors that talk in a circle.
const MOST_STEPS_AT_ONCE: usize = 100_000;

/// A rule that was broken, and how.
pub(crate) type Breach = (Rule, String);

#[derive(Clone, Default, Hash)]
pub(crate) struct World {
    /// Microseconds. Saved states hold absolute times, so two worlds are the same only at the same time.
    pub(crate) now: u64,
    pub(crate) actors: Vec<Rc<Local>>,
    /// What each wire's controller asks for, or its model drives.
    driven: Vec<Id>,
    /// What is on each wire.
    wires: Vec<Id>,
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
    state: Id,
    pub(crate) inbox: VecDeque<Id>,
    /// Each timer's event and when it is due, by event.
    pub(crate) timers: Vec<(Id, u64)>,
    /// The event that acknowledges each alarm that is up and unacknowledged, in order.
    pub(crate) alarms: Vec<Id>,
    announcement: Id,
    /// Whether the host holds it, and whether it has heard so.
    pub(crate) held: bool,
    knows_unsafe: bool,
}

/// A machine that worlds are states of.
pub(crate) struct Machine<'a> {
    pub(crate) rig: Rc<Rig>,
    pub(crate) stepper: Stepper<'a>,
    pub(crate) script: Script,
    pub(crate) options: &'a Options,
    /// The events that inject and repair each fault.
    pub(crate) fault_events: Vec<[Id; 2]>,
    /// Each wire's safe value; none for an input, or to hold.
    safe_values: Vec<Option<Id>>,
    safe: Id,
    held: Id,
    /// What the models have yet to hear.
    plant: VecDeque<(usize, Id)>,
    /// Whether a wire may have to change.
    pub(crate) stirred: bool,
    /// What is happening, in words, while a trace is being told.
    pub(crate) story: Option<Vec<String>>,
}

impl World {
    pub(crate) fn local(&mut self, actor: usize) -> &mut Local {
        Rc::make_mut(&mut self.actors[actor])
    }

    fn holds(&self, (wire, on): Term) -> bool {
        (self.wires[wire] == ON) == on
    }

    /// Whether no event waits, now.
    pub(crate) fn is_calm(&self) -> bool {
        self.actors.iter().all(|local| local.inbox.is_empty() && local.timers.iter().all(|(_, due)| *due > self.now))
    }
}

impl<'a> Machine<'a> {
    pub(crate) fn new(
        definition: &Definition,
        runtime: &'a mut dyn Runtime,
        options: &'a Options,
    ) -> Result<Self, String> {
        let rig = Rc::new(Rig::new(definition));
        let mut stepper = Stepper::new(rig.clone(), runtime);
        for (at, actor) in rig.actors.iter().enumerate() {
            stepper.try_start(at).map_err(|fault| format!("{} cannot start: {fault}", actor.title()))?;
        }
        let mut command = |fault: &imc_contract::Name, active| {
            stepper.event_id(Event::Command {
                command: fault.clone(),
                args: serde_json::json!({ "active": active }).into(),
            })
        };
        Ok(Self {
            fault_events: rig.faults.iter().map(|(_, fault)| [command(fault, true), command(fault, false)]).collect(),
            safe_values: rig.wires.iter().map(|wire| Some(stepper.value_id(wire.output.clone()?.1?))).collect(),
            safe: stepper.event_id(Event::Safe),
            held: stepper.event_id(Event::Unsafe(Cause::Held)),
            rig,
            stepper,
            script: Script::default(),
            options,
            plant: VecDeque::new(),
            stirred: false,
            story: None,
        })
    }

    /// The world in which everything has come up and the machine is being started.
    pub(crate) fn start(&mut self) -> Result<World, Breach> {
        let rig = self.rig.clone();
        let mut world = World::default();
        for (wire, safe) in rig.wires.iter().zip(&self.safe_values) {
            let at_rest = self.stepper.value_id(wire.at_rest.clone());
            world.driven.push(if wire.output.is_some() { NONE } else { at_rest });
            world.wires.push(safe.unwrap_or(at_rest));
        }
        for (at, actor) in rig.actors.iter().enumerate() {
            let announcement = self.stepper.announcement(at, actor.description.skills.clone());
            let held = !actor.is_model;
            world.actors.push(Local { state: NONE, announcement, held, knows_unsafe: held, ..Local::default() }.into());
        }
        let started = self.stepper.event_id(Event::Started(Reason::FirstStart));
        (0..rig.actors.len()).for_each(|actor| self.tell(&mut world, actor, started));
        (rig.controllers..rig.actors.len()).for_each(|model| self.tell(&mut world, model, self.safe));
        // The plant is there before any node, so controllers first read the wires as the models drive them.
        self.greet(&mut world, true);
        self.run_plant(&mut world)?;
        self.greet(&mut world, false);
        for _ in 0..MOST_STEPS_AT_ONCE {
            let Some(actor) = world.actors.iter().position(|local| !local.inbox.is_empty()) else {
                if self.may_start(&world) {
                    self.resume(&mut world);
                }
                return self.settle(&mut world).map(|()| world);
            };
            self.deliver(&mut world, actor)?;
            self.propagate(&mut world)?;
        }
        Err((Rule::Fault, "the components never stop talking to each other as they come up".into()))
    }

    /// Tells the models, or the controllers, their inputs and their peers.
    fn greet(&mut self, world: &mut World, models: bool) {
        let rig = self.rig.clone();
        (0..rig.wires.len()).for_each(|wire| self.tell_readers(world, wire, models));
        for (at, actor) in rig.actors.iter().enumerate().filter(|(_, actor)| actor.is_model == models) {
            let announcement = world.actors[at].announcement;
            actor.peers.values().for_each(|peer| self.tell(world, *peer, announcement));
        }
    }

    pub(crate) fn tell(&mut self, world: &mut World, actor: usize, event: Id) {
        if actor < self.rig.controllers {
            world.local(actor).inbox.push_back(event)
        } else {
            self.plant.push_back((actor, event))
        }
    }

    fn tell_readers(&mut self, world: &mut World, wire: usize, models: bool) {
        for (reader, (actor, ..)) in self.rig.clone().wires[wire].readers.iter().enumerate() {
            if (*actor >= self.rig.controllers) == models {
                let event = self.stepper.input_id(wire, reader, world.wires[wire]);
                self.tell(world, *actor, event);
            }
        }
    }

    pub(crate) fn say(&mut self, line: impl FnOnce(&Self) -> String) {
        if self.story.is_some() {
            let line = line(self);
            self.story.get_or_insert_default().push(line);
        }
    }

    /// Whether a start would be taken, once the person has let go of the safety input.
    pub(crate) fn may_start(&self, world: &World) -> bool {
        self.rig.guards.iter().all(|guard| (world.driven[guard.safe.0] == ON) == guard.safe.1)
    }

    pub(crate) fn resume(&mut self, world: &mut World) {
        (world.tripped, self.stirred) = (None, true);
        for actor in 0..self.rig.controllers {
            if world.actors[actor].held {
                world.local(actor).held = false;
                self.tell(world, actor, self.safe);
            }
        }
    }

    /// Whether a controller's outputs get through: only once it has handled the start. `skipped` events count as handled.
    fn is_open(&self, local: &Local, skipped: usize) -> bool {
        !local.held && !local.inbox.iter().skip(skipped).any(|event| *event == self.safe)
    }

    /// Hands a controller its next event.
    pub(crate) fn deliver(&mut self, world: &mut World, actor: usize) -> Result<(), Breach> {
        let local = world.local(actor);
        let Some(event) = local.inbox.pop_front() else { return Ok(()) };
        local.knows_unsafe = event == self.held || local.knows_unsafe && event != self.safe;
        self.stirred |= event == self.safe;
        self.say(|this| format!("{}: {}", this.rig.actors[actor].name, this.stepper.event(event)));
        self.step(world, actor, event)
    }

    fn step(&mut self, world: &mut World, actor: usize, event: Id) -> Result<(), Breach> {
        let step = self.stepper.step(actor, world.actors[actor].state, event, world.now);
        world.local(actor).state = step.state;
        step.acts.iter().try_for_each(|act| self.perform(world, actor, act))
    }

    fn perform(&mut self, world: &mut World, actor: usize, act: &Act) -> Result<(), Breach> {
        let rig = self.rig.clone();
        let (name, is_model) = (&rig.actors[actor].name, rig.actors[actor].is_model);
        match act {
            Act::Send { to, event } => self.tell(world, *to, *event),
            Act::Answer { order, failure } if *order < world.placed && world.open & 1 << order != 0 => {
                world.open &= !(1 << order);
                self.say(|_| format!("order {} {}", order + 1, if failure.is_some() { "fails" } else { "is done" }));
                if let Some(why) = failure.as_ref().filter(|_| world.faults == 0) {
                    let order = &self.script.orders[*order].text;
                    return Err((Rule::Order, format!("`{order}` fails although no device is faulty: {why}")));
                }
            }
            Act::Answer { .. } => {}
            Act::Output { wire, value, moves } => {
                let is_change = *value != self.unblocked(world, *wire);
                (world.driven[*wire], self.stirred) = (*value, true);
                if *moves && is_change && world.actors[actor].knows_unsafe {
                    let (signal, value) = (&rig.wires[*wire].label, self.stepper.value(*value));
                    return Err((
                        Rule::Safety,
                        format!("{name} sets {signal} to {value} after it was told that it is unsafe"),
                    ));
                }
            }
            Act::Timer { event, after } => {
                let due = after.map(|after| (*event, world.now.saturating_add(after)));
                let local = world.local(actor);
                local.inbox.retain(|queued| queued != event);
                local.timers.retain(|(timer, _)| timer != event);
                local.timers.extend(due);
                local.timers.sort_unstable();
            }
            Act::Alarm { text: Some(text), .. } if is_model => return Err((Rule::Damage, format!("{name}: {text}"))),
            Act::Alarm { event, text } => {
                let alarms = &mut world.local(actor).alarms;
                alarms.retain(|alarm| alarm != event);
                if let Some(text) = text {
                    alarms.insert(alarms.partition_point(|alarm| alarm < event), *event);
                    self.say(|_| format!("alarm: {text}"));
                }
            }
            Act::Skills(announcement) => {
                if std::mem::replace(&mut world.local(actor).announcement, *announcement) != *announcement {
                    rig.actors[actor].peers.values().for_each(|peer| self.tell(world, *peer, *announcement));
                }
            }
            Act::Refused(why) => return Err((Rule::Fault, why.clone())),
        }
        Ok(())
    }

    /// Works out all that follows from a move with no further choice, and checks the result.
    pub(crate) fn settle(&mut self, world: &mut World) -> Result<(), Breach> {
        self.propagate(world)?;
        for _ in 0..MOST_STEPS_AT_ONCE {
            let Some(actor) = (0..self.rig.controllers).find(|actor| self.is_private(world, *actor)) else {
                return self.check_conditions(world);
            };
            let (told, event) = (self.story.as_ref().map_or(0, Vec::len), world.actors[actor].inbox[0]);
            self.deliver(world, actor)?;
            // Every component hears of every hold and start, which would drown what matters.
            if let Some(story) = self.story.as_mut().filter(|story| story.len() == told + 1)
                && !matches!(self.stepper.event(event), Event::Message { .. })
            {
                story.pop();
            }
            self.propagate(world)?;
        }
        Ok(())
    }

    /// Whether a controller's next step changes nothing but itself.
    ///
    /// Others can only add to the end of its inbox, and time waits for it. So such a step has the same
    /// result whenever it is taken, and it is enough to take it at once.
    fn is_private(&mut self, world: &World, actor: usize) -> bool {
        let local = &world.actors[actor];
        let Some(event) = local.inbox.front().filter(|_| self.options.reduce) else { return false };
        let step = self.stepper.step(actor, local.state, *event, world.now);
        let opens = self.is_open(local, 1);
        let keeps_to_itself = step.acts.iter().all(|act| match act {
            Act::Timer { .. } | Act::Alarm { .. } => true,
            Act::Output { wire, value, .. } => !opens || self.unblocked(world, *wire) == *value,
            Act::Send { .. } | Act::Answer { .. } | Act::Skills(_) | Act::Refused(_) => false,
        });
        let is_as_asked = |(wire, _): &(usize, bool)| [NONE, world.wires[*wire]].contains(&world.driven[*wire]);
        keeps_to_itself && (!opens || *event != self.safe || self.rig.actors[actor].drives.values().all(is_as_asked))
    }

    /// Lets the plant react, and then tells the controllers what has changed.
    fn propagate(&mut self, world: &mut World) -> Result<(), Breach> {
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

    fn run_plant(&mut self, world: &mut World) -> Result<(), Breach> {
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

    /// What an output is while its controller's word counts, and no interlock is in the way.
    fn unblocked(&self, world: &World, wire: usize) -> Id {
        Some(world.driven[wire]).filter(|value| *value != NONE).or(self.safe_values[wire]).unwrap_or(world.wires[wire])
    }

    /// What a controller asks of an output, if that counts now.
    fn asked(&self, world: &World, wire: usize) -> Option<Id> {
        let (writer, _) = self.rig.wires[wire].output.as_ref()?;
        Some(world.driven[wire]).filter(|value| *value != NONE && self.is_open(&world.actors[*writer], 0))
    }

    /// An `only-while` interlock may act before a controller has heard why. Once all have heard all, it must not have to.
    fn check_conditions(&self, world: &World) -> Result<(), Breach> {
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

    /// Forgets what a move that broke a rule left half done.
    pub(crate) fn tidy(&mut self) {
        self.plant.clear();
        self.stirred = false;
    }
}
