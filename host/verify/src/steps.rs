//! Runs one step of a package from saved state, and remembers the result.
//!
//! A component is deterministic, so each combination of state, event and time is run once, however
//! many states of the machine it occurs in. States, events and values are known by number elsewhere.

use std::collections::HashMap;
use std::hash::Hash;
use std::rc::Rc;

use imc_contract::{
    Effect, Event, Fault, MachineTime, Message, Name, OPERATOR, Reading, Runtime, Saved, Skill, Stimulus, Value,
};

use crate::rig::Rig;

/// A saved state, an event or a value.
pub(crate) type Id = u32;

pub(crate) const OFF: Id = 0;
pub(crate) const ON: Id = 1;
/// No state yet, or no value asked for yet.
pub(crate) const NONE: Id = Id::MAX;

/// What the remembered steps may take.
const MOST_BYTES: usize = 1 << 30;
/// About what a remembered step takes, beside its state.
const STEP_BYTES: usize = 400;

/// An effect that matters to the search.
pub(crate) enum Act {
    Send {
        to: usize,
        event: Id,
    },
    /// The end of an order: with why, if it is not done.
    Answer {
        order: usize,
        failure: Option<String>,
    },
    /// `moves` unless it is the vendor's safe value.
    Output {
        wire: usize,
        value: Id,
        moves: bool,
    },
    /// Sets the timer that delivers this event, or cancels it.
    Timer {
        event: Id,
        after: Option<u64>,
    },
    /// Raises the alarm that this event acknowledges, with a text, or clears it.
    Alarm {
        event: Id,
        text: Option<String>,
    },
    /// Its skills are now those that this event announces.
    Skills(Id),
    /// Something that the host would not let it do.
    Refused(String),
}

pub(crate) struct Step {
    pub(crate) state: Id,
    pub(crate) acts: Vec<Act>,
}

/// Things, each with a number.
struct Numbered<K, T> {
    ids: HashMap<K, Id>,
    all: Vec<T>,
}

impl<K: Eq + Hash, T> Numbered<K, T> {
    fn new() -> Self {
        Self { ids: HashMap::new(), all: Vec::new() }
    }

    fn id(&mut self, key: K, thing: T) -> Id {
        *self.ids.entry(key).or_insert_with(|| {
            self.all.push(thing);
            (self.all.len() - 1) as Id
        })
    }
}

pub(crate) struct Stepper<'a> {
    rig: Rc<Rig>,
    runtime: &'a mut dyn Runtime,
    states: Numbered<Saved, Saved>,
    events: Numbered<String, Event>,
    values: Numbered<String, Value>,
    /// The event that tells a wire's reader of a value.
    inputs: HashMap<(usize, usize, Id), Id>,
    steps: HashMap<(usize, Id, Id, u64), Rc<Step>>,
    /// The skills that each controller last published.
    pub(crate) skills: HashMap<usize, Vec<Skill>>,
    bytes: usize,
}

impl<'a> Stepper<'a> {
    pub(crate) fn new(rig: Rc<Rig>, runtime: &'a mut dyn Runtime) -> Self {
        let (states, events, values) = (Numbered::new(), Numbered::new(), Numbered::new());
        let (inputs, steps, skills) = Default::default();
        let mut stepper = Self { rig, runtime, states, events, values, inputs, steps, skills, bytes: 0 };
        stepper.value_id(Value::Bool(false));
        stepper.value_id(Value::Bool(true));
        stepper
    }

    pub(crate) fn is_full(&self) -> bool {
        self.bytes > MOST_BYTES
    }

    /// How many different steps have been run.
    pub(crate) fn runs(&self) -> usize {
        self.steps.len()
    }

    pub(crate) fn event(&self, id: Id) -> &Event {
        &self.events.all[id as usize]
    }

    pub(crate) fn value(&self, id: Id) -> &Value {
        &self.values.all[id as usize]
    }

    pub(crate) fn event_id(&mut self, event: Event) -> Id {
        let key = format!("{event:?}");
        self.bytes += if self.events.ids.contains_key(&key) { 0 } else { 2 * key.len() };
        self.events.id(key, event)
    }

    pub(crate) fn value_id(&mut self, value: Value) -> Id {
        self.values.id(format!("{value:?}"), value)
    }

    /// The event that tells the `reader`th reader of a wire its value.
    pub(crate) fn input_id(&mut self, wire: usize, reader: usize, value: Id) -> Id {
        if let Some(id) = self.inputs.get(&(wire, reader, value)) {
            return *id;
        }
        let (_, signal, flip) = self.rig.wires[wire].readers[reader].clone();
        let id = self.event_id(Event::Input { signal, reading: Reading::good(self.value(value).flipped(flip)) });
        self.inputs.insert((wire, reader, value), id);
        id
    }

    /// The event that tells an actor's peers of its skills.
    pub(crate) fn announcement(&mut self, actor: usize, skills: Vec<Skill>) -> Id {
        let peer = self.rig.actors[actor].name.clone();
        let names = skills.iter().map(|skill| skill.name.clone()).collect();
        self.skills.insert(actor, skills);
        self.event_id(Event::PeerAvailable { peer, skills: names })
    }

    /// Whether an actor takes its setup at all.
    pub(crate) fn try_start(&mut self, actor: usize) -> Result<(), Fault> {
        let actor = &self.rig.actors[actor];
        self.runtime.instantiate(actor.package, &actor.setup, None).map(drop)
    }

    pub(crate) fn step(&mut self, actor: usize, state: Id, event: Id, now: u64) -> Rc<Step> {
        if let Some(step) = self.steps.get(&(actor, state, event, now)) {
            return step.clone();
        }
        let step = self.run(actor, state, event, now).unwrap_or_else(|fault| Step {
            state,
            acts: vec![Act::Refused(format!("{} faulted: {fault}", self.rig.actors[actor].title()))],
        });
        self.bytes += STEP_BYTES;
        self.steps.entry((actor, state, event, now)).or_insert(step.into()).clone()
    }

    fn run(&mut self, at: usize, state: Id, event: Id, now: u64) -> Result<Step, Fault> {
        let actor = &self.rig.actors[at];
        let mut instance =
            self.runtime.instantiate(actor.package, &actor.setup, self.states.all.get(state as usize))?;
        // An id that counted events would make every state a new one. It only seeds random numbers.
        let outcome = instance.step(&Stimulus { id: 1, time: MachineTime(now), event: self.event(event).clone() })?;
        let saved = Saved { format: actor.description.state.writes.clone(), bytes: outcome.state };
        self.bytes += if self.states.ids.contains_key(&saved) { 0 } else { saved.bytes.len() };
        let state = self.states.id(saved.clone(), saved);
        Ok(Step { state, acts: outcome.effects.into_iter().filter_map(|effect| self.act(at, effect)).collect() })
    }

    fn act(&mut self, at: usize, effect: Effect) -> Option<Act> {
        let rig = self.rig.clone();
        let actor = &rig.actors[at];
        Some(match effect {
            Effect::Send { to, message } => return self.send(at, &to, message),
            Effect::Output { signal, value } => {
                let (wire, flip) = *actor.drives.get(&signal)?;
                let safe = actor.description.signal(&signal).map(|spec| spec.safe_for(&actor.setup.params.to_value()));
                let moves = safe.and_then(|safe| safe.value(value.kind())).as_ref() != Some(&value);
                Act::Output { wire, value: self.value_id(value.flipped(flip)), moves }
            }
            Effect::SetTimer { timer, after_micros } => {
                // As in the plant, where a model's timer always takes some time.
                let after = Some(after_micros.max(actor.is_model.into()));
                Act::Timer { event: self.event_id(Event::Timer(timer)), after }
            }
            Effect::CancelTimer(timer) => Act::Timer { event: self.event_id(Event::Timer(timer)), after: None },
            Effect::RaiseAlarm { alarm, text } => {
                Act::Alarm { event: self.event_id(Event::Acknowledged(alarm)), text: Some(text) }
            }
            Effect::ClearAlarm(alarm) => Act::Alarm { event: self.event_id(Event::Acknowledged(alarm)), text: None },
            Effect::Skills(skills) if !actor.is_model => match skills.read() {
                Ok(skills) => Act::Skills(self.announcement(at, skills)),
                Err(error) => Act::Refused(format!("{} published malformed skills: {error}", actor.name)),
            },
            Effect::Skills(_) | Effect::Status(_) | Effect::Log { .. } => return None,
        })
    }

    fn send(&mut self, from: usize, to: &Name, message: Message) -> Option<Act> {
        let actor = &self.rig.actors[from];
        if *to == OPERATOR && !actor.is_model {
            let (job, failure) = match message {
                Message::Done { job, .. } => (job, None),
                Message::Failed { job, reason, .. } => (job, Some(reason)),
                _ => return None,
            };
            return Some(Act::Answer { order: job.parse::<usize>().ok()?.checked_sub(1)?, failure });
        }
        match actor.peers.get(to).copied().filter(|_| actor.is_model || !message.is_from_client() || actor.links_to(to))
        {
            Some(to) => {
                Some(Act::Send { to, event: self.event_id(Event::Message { from: actor.name.clone(), message }) })
            }
            // A model's peer may have no model.
            None if actor.is_model => None,
            None => Some(Act::Refused(format!(
                "{} sent `{}` to {to}, to which it has no link",
                actor.name,
                message.heading().0
            ))),
        }
    }
}
