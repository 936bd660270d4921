//! The host's part, played in one thread: delivery, timers and wires.

use std::collections::VecDeque;

use serde_json::Value;

use super::part::{Code, Part, names};
use crate::event::{Effect, Event, Message, Setup};
use crate::json::parse;
use crate::port::declared_name;
use crate::{Job, Offer, Outcome, Sample, Table, Time};

/// More steps than this with no time passing are components that talk in a circle.
const MOST_STEPS_AT_ONCE: usize = 100_000;

/// A controller or a model.
pub(super) struct Unit {
    pub(super) setup: Setup,
    pub(super) code: Code,
    pub(super) wires: Table<String>,
    /// The format and the bytes of its state.
    pub(super) saved: Option<(&'static str, Vec<u8>)>,
    pub(super) lost: bool,
    pub(super) busy: bool,
    pub(super) status: Value,
    pub(super) alarms: Table<String>,
    /// For each signal or family, whether this unit sets it.
    writes: Table<bool>,
    safe_values: Table<f64>,
    timers: Table<Time>,
}

impl Unit {
    pub(super) fn new(part: &Part, model: bool) -> Self {
        let mut setup = part.setup.clone();
        setup.model.take_if(|_| !model);
        let specs = part.code.ports.signal_specs();
        let writes = |spec: &Value| Some((spec["name"].as_str()?.to_owned(), (spec["direction"] == "output") != model));
        Self {
            safe_values: part.code.ports.safe_values(&part.code.complete(&setup).params),
            writes: specs.iter().filter_map(writes).collect(),
            setup,
            code: part.code.clone(),
            wires: part.wires.clone(),
            saved: None,
            lost: false,
            busy: false,
            status: Value::Null,
            alarms: Table::default(),
            timers: Table::default(),
        }
    }

    pub(super) fn is_model(&self) -> bool {
        self.setup.model.is_some()
    }

    fn sets(&self, signal: &str) -> bool {
        self.writes.get(declared_name(signal)) == Some(&true)
    }

    fn links_to(&self, other: &Self) -> bool {
        self.is_model() == other.is_model() && self.setup.links.values().flatten().any(|peer| *peer == other.setup.name)
    }
}

#[derive(Default)]
pub(super) struct Rig {
    pub(super) units: Vec<Unit>,
    pub(super) now: Time,
    pub(super) wires: Table<Sample>,
    pub(super) offers: Table<Result<Offer, String>>,
    pub(super) outcomes: Table<Outcome>,
    pub(super) progress: Table<Vec<Value>>,
    pub(super) damage: Vec<String>,
    pub(super) inbox: VecDeque<(usize, Event)>,
}

impl Rig {
    pub(super) fn find(&self, name: &str, model: bool) -> Option<usize> {
        self.units.iter().position(|unit| unit.setup.name == name && unit.is_model() == model)
    }

    /// Tells a unit's peers whether it is available.
    pub(super) fn announce(&mut self, at: usize) {
        let unit = &self.units[at];
        for (to, other) in self.units.iter().enumerate() {
            if unit.links_to(other) || other.links_to(unit) {
                let skills = (!unit.lost).then(|| unit.code.skills.clone());
                self.inbox.push_back((to, Event::Peer(unit.setup.name.clone(), skills)));
            }
        }
    }

    /// Puts a value on a wire; none is bad quality.
    pub(super) fn drive(&mut self, wire: &str, sample: Option<Sample>) {
        let before = match sample.clone() {
            Some(sample) => self.wires.insert(wire, sample),
            None => self.wires.remove(wire),
        };
        for (to, unit) in self.units.iter().enumerate().filter(|_| before != sample) {
            for (signal, _) in unit.wires.iter().filter(|(signal, bound)| *bound == wire && !unit.sets(signal)) {
                self.inbox.push_back((to, Event::Input(signal.to_owned(), sample.clone())));
            }
        }
    }

    /// Drives a controller's outputs to their safe values, as a host does, and returns what they were.
    pub(super) fn make_safe(&mut self, at: usize) -> Vec<(String, Sample)> {
        let unit = &self.units[at];
        let safe = |(signal, wire): (&str, &String)| {
            let before = self.wires.get(wire).filter(|_| unit.sets(signal))?;
            let safe = before.with_number(*unit.safe_values.get(declared_name(signal))?);
            (safe != *before).then(|| (wire.clone(), before.clone(), safe))
        };
        let changes: Vec<_> = unit.wires.iter().filter_map(safe).collect();
        let drive = |(wire, before, safe): (String, Sample, Sample)| {
            self.drive(&wire, Some(safe));
            (wire, before)
        };
        changes.into_iter().map(drive).collect()
    }

    pub(super) fn settle(&mut self) {
        for _ in 0..MOST_STEPS_AT_ONCE {
            let Some((at, event)) = self.inbox.pop_front() else { return };
            if !self.units[at].lost {
                self.step(at, event);
            }
        }
        panic!("{MOST_STEPS_AT_ONCE} steps went by with no time passing");
    }

    /// Fires the next timer if it is due by `limit`, and tells whether there was one.
    pub(super) fn fire_next(&mut self, limit: Time) -> bool {
        let live = self.units.iter().enumerate().filter(|(_, unit)| !unit.lost);
        let next = live.flat_map(|(at, unit)| unit.timers.iter().map(move |(timer, due)| (*due, at, timer))).min();
        let Some((due, at, timer)) = next.filter(|(due, ..)| *due <= limit) else { return false };
        let timer = timer.to_owned();
        self.now = self.now.max(due);
        self.units[at].timers.remove(&timer);
        self.step(at, Event::Timer(timer));
        self.settle();
        true
    }

    /// Every step runs on a new instance, so state that is not saved shows at once.
    fn step(&mut self, at: usize, event: Event) {
        let unit = &mut self.units[at];
        let name = &unit.setup.name;
        let mut instance = (unit.code.create)(unit.code.complete(&unit.setup))
            .unwrap_or_else(|why| panic!("{name} refuses its setup: {why}"));
        if let Some((format, state)) = &unit.saved {
            instance.restore(format, state).unwrap_or_else(|why| panic!("{name} cannot restore its state: {why}"));
        }
        let effects = instance.step(self.now, event);
        unit.saved = Some((unit.code.format, instance.save()));
        unit.busy = instance.busy();
        for effect in effects {
            self.perform(at, effect);
        }
    }

    fn perform(&mut self, at: usize, effect: Effect) {
        let unit = &mut self.units[at];
        let name = &unit.setup.name;
        match effect {
            Effect::Send(message) => self.deliver(at, message),
            Effect::Output(signal, sample) => {
                let wire = unit.wires.get(&signal).filter(|_| unit.sets(&signal)).cloned();
                let wire = wire.unwrap_or_else(|| panic!("{name} set `{signal}`, which is not its to set"));
                self.drive(&wire, Some(sample));
            }
            Effect::Timer(timer, Some(after)) => drop(unit.timers.insert(&timer, self.now + after)),
            Effect::Timer(timer, None) => drop(unit.timers.remove(&timer)),
            Effect::Status(status) => unit.status = parse(&status).unwrap_or_default(),
            Effect::Skills(skills) => {
                unit.code.skills = names(&parse(&skills).unwrap_or_default());
                self.announce(at);
            }
            Effect::Alarm(alarm, Some(text)) => {
                self.damage.extend(unit.is_model().then(|| format!("{name}: {text}")));
                unit.alarms.insert(&alarm, text);
            }
            Effect::Alarm(alarm, None) => drop(unit.alarms.remove(&alarm)),
            Effect::Log(level, text) => println!("{name}: {level:?}: {text}"),
        }
    }

    fn deliver(&mut self, from: usize, mut message: Message) {
        let sender = &self.units[from];
        let (peer, asks) = match &mut message {
            Message::Schedule(request) | Message::Operate(request) => (&mut request.job.peer, true),
            Message::Release(job) | Message::Change(job, _) | Message::Cancel(job) => (&mut job.peer, true),
            Message::Report(job, _) | Message::Progress(job, _) | Message::Finished(job, _) => (&mut job.peer, false),
            Message::Note(peer, _) => (peer, false),
        };
        let peer = std::mem::replace(peer, sender.setup.name.clone());
        match (self.find(&peer, sender.is_model()), message) {
            (Some(to), message) => {
                assert!(!asks || sender.links_to(&self.units[to]), "{} has no link to {peer}", sender.setup.name);
                self.inbox.push_back((to, Event::Message(message)));
            }
            (None, Message::Report(Job { id, .. }, answer)) => drop(self.offers.insert(&id, answer)),
            (None, Message::Progress(Job { id, .. }, detail)) => self.progress.entry(&id).push(detail),
            (None, Message::Finished(Job { id, .. }, outcome)) => drop(self.outcomes.insert(&id, outcome)),
            (None, _) => {}
        }
    }
}
