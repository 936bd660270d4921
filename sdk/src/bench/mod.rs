//! Components and their models, run natively in virtual time.
//!
//! ```ignore
//! let mut bench = Bench::new([Part::new::<Vacuum>("cup").model(json!({}))]);
//! bench.start();
//! assert!(bench.run("cup", "grip", json!({})).is_ok());
//! assert_eq!(bench.plant("cup")["holding"], true);
//! ```
//!
//! Each event is handled by a fresh instance, restored from the state that the last one saved.
//! Messages take no time. The bench checks types but not ranges, and panics on a name that it does not know.

mod part;
mod rig;

use part::Code;
pub use part::Part;
use rig::{Rig, Unit};

use crate::event::{Event, Message};
use crate::{
    Call, Cause, Job, Offer, Outcome, Package, Reason, Request, Sample, Signal, SignalValue, Span, Time, Value, json,
};

/// How long the bench waits for a job or a condition.
const PATIENCE: Span = Span::secs(3600);

/// A small machine under test. The test is its operator.
pub struct Bench {
    rig: Rig,
    orders: u32,
    /// The wires that the bench has made safe, and their values before.
    masked: Vec<(String, Sample)>,
}

/// An order that the test has placed.
#[derive(Clone, Debug)]
pub struct Order {
    component: String,
    job: Job,
}

impl Bench {
    /// A stopped machine of these parts.
    pub fn new(parts: impl IntoIterator<Item = Part>) -> Self {
        let mut rig = Rig::default();
        for part in parts {
            rig.units.extend(part.controlled.then(|| Unit::new(&part, false)));
            rig.units.extend(part.setup.model.is_some().then(|| Unit::new(&part, true)));
        }
        for (at, unit) in rig.units.iter().enumerate() {
            rig.inbox.push_back((at, Event::Started(Reason::FirstStart)));
            rig.inbox.extend(unit.is_model().then_some((at, Event::Safe)));
        }
        (0..rig.units.len()).for_each(|at| rig.announce(at));
        rig.settle();
        Self { rig, orders: 0, masked: Vec::new() }
    }

    /// A machine of these parts that has been started.
    pub fn started(parts: impl IntoIterator<Item = Part>) -> Self {
        let mut bench = Self::new(parts);
        bench.start();
        bench
    }

    /// Lets every component move.
    pub fn start(&mut self) {
        for (wire, sample) in std::mem::take(&mut self.masked) {
            self.rig.drive(&wire, Some(sample));
        }
        self.tell_all(|| Event::Safe);
    }

    /// Makes every component unsafe, and drives the safe values. With [`Cause::Manual`] it also ends a jog.
    pub fn stop(&mut self, cause: Cause) {
        self.tell_all(|| Event::Unsafe(cause));
        for at in self.controllers() {
            self.masked.extend(self.rig.make_safe(at));
        }
        self.rig.settle();
    }

    /// Lets time pass.
    pub fn wait(&mut self, span: Span) {
        let end = self.rig.now + span;
        while self.rig.fire_next(end) {}
        self.rig.now = end;
    }

    /// Lets time pass until `condition` holds, and panics if it does not within an hour.
    #[track_caller]
    pub fn wait_until(&mut self, mut condition: impl FnMut(&Self) -> bool) {
        let end = self.rig.now + PATIENCE;
        while !condition(self) {
            assert!(self.rig.fire_next(end), "what the test waits for did not happen:\n{}", self.summary());
        }
    }

    /// The machine time.
    pub fn now(&self) -> Time {
        self.rig.now
    }

    /// Sets an input of a component that has no model.
    pub fn set<T: SignalValue>(&mut self, component: &str, signal: Signal<T>, value: T) {
        self.drive(component, &signal.name(), Some(value.into_sample()));
    }

    /// Gives an input bad quality, until it is next set.
    pub fn set_bad<T>(&mut self, component: &str, signal: Signal<T>) {
        self.drive(component, &signal.name(), None);
    }

    /// The value on the wire of an input or an output; none if nothing has set it.
    pub fn get<T: SignalValue>(&self, component: &str, signal: Signal<T>) -> Option<T> {
        self.rig.wires.get(self.wire(component, &signal.name())).cloned().and_then(T::from_sample)
    }

    /// Whether an input or an output is on.
    pub fn is_on(&self, component: &str, signal: Signal<bool>) -> bool {
        self.get(component, signal) == Some(true)
    }

    /// Asks for an offer, and waits for the answer.
    pub fn offer(&mut self, component: &str, skill: &str, args: Value) -> Result<Offer, String> {
        let id = self.request(component, Message::Schedule, Call::new(skill, args), 0).job.id;
        self.wait_until(|bench| bench.rig.offers.contains(&id));
        self.rig.offers.remove(&id).expect("it has come")
    }

    /// Places an order.
    pub fn order(&mut self, component: &str, skill: &str, args: Value) -> Order {
        self.order_with_priority(component, skill, args, 0)
    }

    /// Places an order that goes ahead of those of lower priority.
    pub fn order_with_priority(&mut self, component: &str, skill: &str, args: Value, priority: i32) -> Order {
        self.request(component, Message::Operate, Call::new(skill, args), priority)
    }

    /// Places an order, and waits for its end.
    #[track_caller]
    pub fn run(&mut self, component: &str, skill: &str, args: Value) -> Outcome {
        let order = self.order(component, skill, args);
        self.finish(&order)
    }

    /// Waits for the end of an order.
    #[track_caller]
    pub fn finish(&mut self, order: &Order) -> Outcome {
        self.wait_until(|bench| bench.outcome(order).is_some());
        self.outcome(order).cloned().expect("it has come")
    }

    /// How an order ended, if it has.
    pub fn outcome(&self, order: &Order) -> Option<&Outcome> {
        self.rig.outcomes.get(&order.job.id)
    }

    /// All the progress that was reported on an order.
    pub fn progress(&self, order: &Order) -> &[Value] {
        self.rig.progress.get(&order.job.id).map_or(&[], Vec::as_slice)
    }

    /// Gives an order other arguments.
    pub fn change(&mut self, order: &Order, args: Value) {
        self.tell(&order.component, false, Event::Message(Message::Change(order.job.clone(), args)));
    }

    /// Cancels an order.
    pub fn cancel(&mut self, order: &Order) {
        self.tell(&order.component, false, Event::Message(Message::Cancel(order.job.clone())));
    }

    /// Jogs a component. Stop the machine with [`Cause::Manual`] before, and again to end the jog.
    pub fn jog(&mut self, component: &str, command: &str, args: Value) {
        self.tell(component, false, Event::Jog(Call::new(command, args)));
    }

    /// Gives a component a command.
    pub fn command(&mut self, component: &str, command: &str, args: Value) {
        self.tell(component, false, Event::Command(Call::new(command, args)));
    }

    /// Acknowledges an alarm.
    pub fn acknowledge(&mut self, component: &str, alarm: &str) {
        self.tell(component, false, Event::Acknowledged(alarm.to_owned()));
    }

    /// Puts a device in service, or takes it out.
    pub fn enable(&mut self, component: &str, enabled: bool) {
        self.tell(component, false, Event::Enabled(enabled));
    }

    /// Takes a controller away for good, as a trap does: its outputs go safe and its peers are told.
    pub fn lose(&mut self, component: &str) {
        let at = self.unit(component, false);
        self.rig.units[at].lost = true;
        self.rig.make_safe(at);
        self.rig.announce(at);
        self.rig.settle();
    }

    /// Replaces a controller's package with `P`, which takes over its state.
    pub fn swap<P: Package>(&mut self, component: &str) {
        let at = self.unit(component, false);
        self.rig.units[at].code = Code::of::<P>();
        self.tell(component, false, Event::Started(Reason::Swap));
    }

    /// Breaks a modelled device, or repairs it.
    pub fn fault(&mut self, component: &str, fault: &str, active: bool) {
        self.tend(component, fault, json!({ "active": active }));
    }

    /// Gives a model a command.
    pub fn tend(&mut self, component: &str, command: &str, args: Value) {
        self.tell(component, true, Event::Command(Call::new(command, args)));
    }

    /// What a controller has published.
    pub fn status(&self, component: &str) -> &Value {
        &self.rig.units[self.unit(component, false)].status
    }

    /// What a model has published.
    pub fn plant(&self, component: &str) -> &Value {
        &self.rig.units[self.unit(component, true)].status
    }

    /// The text of a controller's alarm, while it stands.
    pub fn alarm(&self, component: &str, alarm: &str) -> Option<&str> {
        self.rig.units[self.unit(component, false)].alarms.get(alarm).map(String::as_str)
    }

    /// Whether a controller is busy.
    pub fn is_busy(&self, component: &str) -> bool {
        self.rig.units[self.unit(component, false)].busy
    }

    /// Every alarm that a model has raised.
    pub fn damage(&self) -> &[String] {
        &self.rig.damage
    }

    /// The status and the alarms of every controller and model, for the message of a failed test.
    pub fn summary(&self) -> String {
        let line = |unit: &Unit| {
            let role = if unit.is_model() { " (model)" } else { "" };
            format!("{}{role}: {} {:?}\n", unit.setup.name, unit.status, unit.alarms.values().collect::<Vec<_>>())
        };
        self.rig.units.iter().map(line).collect()
    }

    fn unit(&self, name: &str, model: bool) -> usize {
        let role = if model { "model" } else { "controller" };
        self.rig.find(name, model).unwrap_or_else(|| panic!("the bench has no {role} named {name}"))
    }

    fn controllers(&self) -> Vec<usize> {
        (0..self.rig.units.len()).filter(|at| !self.rig.units[*at].is_model()).collect()
    }

    fn wire(&self, component: &str, signal: &str) -> &str {
        let unit = self.rig.units.iter().find(|unit| unit.setup.name == component);
        unit.and_then(|unit| unit.wires.get(signal)).unwrap_or_else(|| panic!("{component}.{signal} is not bound"))
    }

    fn drive(&mut self, component: &str, signal: &str, sample: Option<Sample>) {
        let wire = self.wire(component, signal).to_owned();
        self.rig.drive(&wire, sample);
        self.rig.settle();
    }

    fn tell(&mut self, component: &str, model: bool, event: Event) {
        self.rig.inbox.push_back((self.unit(component, model), event));
        self.rig.settle();
    }

    fn tell_all(&mut self, event: impl Fn() -> Event) {
        for at in self.controllers() {
            self.rig.inbox.push_back((at, event()));
        }
        self.rig.settle();
    }

    fn request(&mut self, component: &str, message: fn(Request<Call>) -> Message, skill: Call, priority: i32) -> Order {
        self.orders += 1;
        let job = Job { peer: "operator".to_owned(), id: self.orders.to_string() };
        self.tell(component, false, Event::Message(message(Request { job: job.clone(), skill, priority })));
        Order { component: component.to_owned(), job }
    }
}
