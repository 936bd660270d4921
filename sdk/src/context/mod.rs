//! What a handler can know and do. The SDK remembers what the host has said, so that no component need.

mod jobs;
mod signals;
mod timers;

use std::cell::RefCell;
use std::collections::VecDeque;
use std::ops::Deref;

use serde_json::Value;

use crate::event::{Effect, Event, Message, Setup};
use crate::json::text;
use crate::{Level, Link, Table, Time, Verbs, data};

/// A handler's [`Context`], with the parameters.
pub struct Cx<P = (), S = ()> {
    /// What the machine file sets under `params`.
    pub params: P,
    /// For a model, what it sets under `model`.
    pub settings: S,
    pub(crate) context: Context,
}

impl<P, S> Deref for Cx<P, S> {
    type Target = Context;

    fn deref(&self) -> &Context {
        &self.context
    }
}

/// The component's view of the machine, and its effects on it.
///
/// Effects take place together once the step commits, or not at all.
pub struct Context {
    setup: Setup,
    safe_values: Table<f64>,
    pub(crate) memory: RefCell<Memory>,
    step: RefCell<Step>,
}

/// What is saved beside the component's own state.
#[data]
#[derive(Default)]
pub(crate) struct Memory {
    safe: bool,
    disabled: bool,
    inputs: Table<signals::Input>,
    outputs: Table<signals::Output>,
    timers: Table<timers::Timer>,
    /// The skills of each peer that is available.
    peers: Table<Vec<String>>,
    jobs: Vec<jobs::Open>,
    last_job: u64,
    alarms: Table<String>,
    faults: Table<bool>,
    /// A hash of the status last published.
    status: u64,
}

/// What lasts for one step.
#[derive(Default)]
struct Step {
    now: Time,
    jogging: bool,
    change: Option<signals::Change>,
    /// The event, and then those that the SDK derives from it.
    pending: VecDeque<Event>,
    effects: Vec<Effect>,
}

impl Context {
    /// The component's name in the machine.
    pub fn name(&self) -> &str {
        &self.setup.name
    }

    /// The time of this event.
    pub fn now(&self) -> Time {
        self.step.borrow().now
    }

    /// Whether the machine runs and no safety input holds this component.
    pub fn is_safe(&self) -> bool {
        self.memory.borrow().safe
    }

    /// Whether the device is in service.
    pub fn is_enabled(&self) -> bool {
        !self.memory.borrow().disabled
    }

    /// The reason to refuse work if the device is out of service.
    pub fn in_service(&self) -> Result<(), String> {
        if self.is_enabled() { Ok(()) } else { Err([self.name(), " is disabled"].concat()) }
    }

    /// Whether it is both safe and enabled.
    pub fn may_move(&self) -> bool {
        self.is_safe() && self.is_enabled()
    }

    /// The components at the far end of a link, in the machine file's order.
    pub fn peers(&self, link: Link) -> &[String] {
        self.setup.links.get(link.0).map_or(&[], Vec::as_slice)
    }

    /// The component at the far end of a link, if it is set.
    pub fn peer(&self, link: Link) -> Option<&str> {
        self.peers(link).first().map(String::as_str)
    }

    /// Whether a peer takes messages.
    pub fn is_available(&self, peer: &str) -> bool {
        self.memory.borrow().peers.contains(peer)
    }

    /// Every available peer: those that this component links to, and those that link to it.
    pub fn available(&self) -> Vec<String> {
        self.memory.borrow().peers.keys().map(str::to_owned).collect()
    }

    /// The available components on a link that offer `skill`.
    pub fn providers(&self, link: Link, skill: &str) -> Vec<&str> {
        let memory = self.memory.borrow();
        let offers = |peer: &&str| memory.peers.get(peer).is_some_and(|all| all.iter().any(|name| name == skill));
        self.peers(link).iter().map(String::as_str).filter(offers).collect()
    }

    /// Tells an available peer something outside any job.
    pub fn note(&self, peer: &str, note: &impl Verbs) {
        if self.is_available(peer) {
            self.emit(Effect::Send(Message::Note(peer.to_owned(), note.to_call())));
        }
    }

    /// Raises an alarm, unless it stands with this text already. A model's alarm is damage.
    pub fn raise(&self, alarm: &str, text: &str) {
        if self.memory.borrow_mut().alarms.insert(alarm, text.to_owned()).is_none_or(|before| before != text) {
            self.emit(Effect::Alarm(alarm.to_owned(), Some(text.to_owned())));
        }
    }

    /// Clears an alarm, if it stands.
    pub fn clear(&self, alarm: &str) {
        if self.memory.borrow_mut().alarms.remove(alarm).is_some() {
            self.emit(Effect::Alarm(alarm.to_owned(), None));
        }
    }

    /// The text of an alarm, while it stands.
    pub fn alarm(&self, alarm: &str) -> Option<String> {
        self.memory.borrow().alarms.get(alarm).cloned()
    }

    /// For a model, whether the device has this fault.
    pub fn has(&self, fault: &impl Verbs) -> bool {
        let memory = self.memory.borrow();
        !memory.faults.is_empty() && memory.faults.contains(&fault.to_call().name)
    }

    /// Writes a line to the log.
    pub fn log(&self, level: Level, text: &str) {
        self.emit(Effect::Log(level, text.to_owned()));
    }

    pub(crate) fn new(setup: Setup, safe_values: Table<f64>) -> Self {
        Self { setup, safe_values, memory: RefCell::default(), step: RefCell::default() }
    }

    pub(crate) fn emit(&self, effect: Effect) {
        self.step.borrow_mut().effects.push(effect);
    }

    pub(crate) fn set_fault(&self, fault: &str, active: bool) {
        let faults = &mut self.memory.borrow_mut().faults;
        if active {
            faults.insert(fault, true)
        } else {
            faults.remove(fault)
        };
    }

    pub(crate) fn begin(&self, now: Time, event: Event) {
        *self.step.borrow_mut() = Step { now, ..Step::default() };
        self.follow_with(event);
    }

    fn follow_with(&self, event: Event) {
        self.step.borrow_mut().pending.push_back(event);
    }

    /// The next event for the handlers, with the memory brought up to date.
    pub(crate) fn next_event(&self) -> Option<Event> {
        loop {
            let event = {
                let mut step = self.step.borrow_mut();
                let event = step.pending.pop_front();
                step.jogging = matches!(event, Some(Event::Jog(_)));
                event?
            };
            if self.absorb(&event) {
                return Some(event);
            }
        }
    }

    /// Takes note of an event, and tells whether the handlers should see it.
    fn absorb(&self, event: &Event) -> bool {
        match event {
            Event::Started(reason) => self.resend_outputs(*reason),
            Event::Unsafe(_) | Event::Safe => {
                self.memory.borrow_mut().safe = matches!(event, Event::Safe);
                self.permission_changed();
            }
            Event::Enabled(enabled) => {
                self.memory.borrow_mut().disabled = !enabled;
                self.permission_changed();
            }
            Event::Input(signal, sample) => self.read(signal, sample.as_ref()),
            Event::Timer(timer) => return self.memory.borrow_mut().timers.remove(timer).is_some(),
            Event::Peer(peer, Some(skills)) => drop(self.memory.borrow_mut().peers.insert(peer, skills.clone())),
            Event::Peer(peer, None) => {
                self.memory.borrow_mut().peers.remove(peer);
                self.abandon(peer);
            }
            Event::Message(message) => return self.admit(message),
            Event::Jog(_) => return self.is_enabled(),
            Event::Command(_) | Event::Acknowledged(_) => {}
        }
        true
    }

    fn permission_changed(&self) {
        self.end_jog();
        self.pause_or_resume_timeouts();
    }

    /// Forgets the input that changed, so that a second `update` in one step sees no second edge,
    /// and tells whether more events are pending.
    pub(crate) fn end_pass(&self) -> bool {
        let mut step = self.step.borrow_mut();
        step.change = None;
        !step.pending.is_empty()
    }

    pub(crate) fn end(&self, status: &Value) -> Vec<Effect> {
        self.flush_outputs();
        if !status.is_null() {
            let status = text(status);
            // FNV-1a: the standard hasher may change between compilers.
            let hash = status
                .bytes()
                .fold(0xcbf2_9ce4_8422_2325, |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3));
            if std::mem::replace(&mut self.memory.borrow_mut().status, hash) != hash {
                self.emit(Effect::Status(status));
            }
        }
        std::mem::take(&mut self.step.borrow_mut().effects)
    }
}
