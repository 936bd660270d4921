//! How a step changes a world.
//!
//! This follows the host's rules for inboxes, timers and holds, without the log: a step commits at once.
//! `moves` has what can happen next, `wires` what the plant and the I/O owner make of it, and `story` the words for it.

mod moves;
mod story;
mod wires;

use std::collections::VecDeque;
use std::rc::Rc;

use imc_contract::{Cause, Event, Name, Reason, Runtime};
use imc_machine::Definition;

pub(crate) use moves::{Allowance, Move};

use crate::rig::Rig;
use crate::script::Script;
use crate::steps::{Act, Id, NONE, ON, Stepper};
use crate::world::{Local, World};
use crate::{Options, Rule};

/// More steps than this with no choice between them are actors that talk in a circle.
const MOST_STEPS_AT_ONCE: usize = 100_000;

/// A rule that was broken, and how.
pub(crate) type Breach = (Rule, String);

/// A machine that worlds are states of.
pub(crate) struct Machine<'a> {
    pub(crate) rig: Rc<Rig>,
    pub(crate) stepper: Stepper<'a>,
    pub(crate) script: Script,
    pub(crate) options: &'a Options,
    /// The events that inject and repair each fault.
    fault_events: Vec<[Id; 2]>,
    /// Each wire's safe value; none for an input, or to hold.
    safe_values: Vec<Option<Id>>,
    safe: Id,
    held: Id,
    /// What the models have yet to hear.
    plant: VecDeque<(usize, Id)>,
    /// Whether a wire may have to change.
    stirred: bool,
    /// What is happening, in words, while a trace is being told.
    story: Option<Vec<String>>,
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
        let mut command = |fault: &Name, active| {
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

    fn tell(&mut self, world: &mut World, actor: usize, event: Id) {
        if actor < self.rig.controllers {
            world.local(actor).inbox.push_back(event)
        } else {
            self.plant.push_back((actor, event))
        }
    }

    /// Whether a start would be taken, once the person has let go of the safety input.
    fn may_start(&self, world: &World) -> bool {
        self.rig.guards.iter().all(|guard| (world.driven[guard.safe.0] == ON) == guard.safe.1)
    }

    fn resume(&mut self, world: &mut World) {
        (world.tripped, self.stirred) = (None, true);
        for actor in 0..self.rig.controllers {
            if world.actors[actor].held {
                world.local(actor).held = false;
                self.tell(world, actor, self.safe);
            }
        }
    }

    /// Hands a controller its next event.
    fn deliver(&mut self, world: &mut World, actor: usize) -> Result<(), Breach> {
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
    fn settle(&mut self, world: &mut World) -> Result<(), Breach> {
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

    /// Forgets what a move that broke a rule left half done.
    fn tidy(&mut self) {
        self.plant.clear();
        self.stirred = false;
    }
}
