//! `std/supervisor`: a sequence without code.

mod params;
#[cfg(test)]
mod tests;

use imc_sdk::prelude::*;
use params::{ALWAYS, Ask, Params, formula};
use std_petri::{Note, World, inputs};

std_petri::expression_ports! {
    /// Outputs that are on while a marked place lists them under `on`.
    #[imc(many, optional)]
    output SWITCH: bool;
    /// Outputs that a marked place gives a value under `set`, and that are 0 otherwise.
    #[imc(many, optional)]
    output SETPOINT: f64;
    /// The components that places ask for work.
    #[imc(many, optional)]
    link DEVICES;
    /// A `std/monitor`. It must permit each world before anything new is done in it.
    #[imc(optional)]
    link MONITOR;
}

/// The least time in a world, so that a loop with no guard cannot flood the machine's log.
const DWELL: Span = Span::millis(1);

/// What an operator can do.
#[schema]
pub enum Command {
    /// Moves the tokens by hand. A monitor judges the new world like any other.
    Mark {
        /// The places that are to hold a token.
        places: String,
    },
}

/// Its timers.
#[data]
pub enum Timer {
    /// It has been in this world for the least time.
    Dwell,
    /// A transition has been able to fire for its `after`.
    Delay {
        /// Which one.
        transition: usize,
    },
}

#[data]
#[derive(Copy, Default)]
enum Mode {
    /// Its monitor is missing or has stopped it. Nothing is on.
    #[default]
    Suspended,
    /// The monitor has not yet permitted the world. Places that keep their token go on.
    Waiting,
    Running,
}

/// The job of one place.
#[data]
enum Work {
    Open(Job),
    /// It is asked for again if its place is active when it has ended.
    Cancelled(Job),
    /// The same, but the place has had a new token since, so what it reports is void.
    Superseded(Job),
    Failed,
    Done,
}

/// The saved state.
#[data]
#[derive(Default)]
pub struct Supervisor {
    world: World,
    /// The last world that it was allowed to act in.
    permitted: World,
    mode: Mode,
    ticket: u64,
    /// By place.
    work: Table<Work>,
    /// What named jobs have reported since their places were last marked.
    values: Table<f64>,
    firings: u64,
}

/// A supervisor: it runs a Petri net from its parameters.
///
/// A marked place turns outputs on and has devices do jobs. A transition fires when its places are
/// marked and its guard holds. While the machine is stopped nothing fires, and the tokens stay.
#[component(name = "std/supervisor", picture = "picture.svg")]
impl Component for Supervisor {
    type Params = Params;
    type Command = Command;
    type Timer = Timer;
    type Note = Note;

    fn check(cx: &Cx<Params>) -> Result<(), String> {
        cx.params.check(cx)
    }

    fn started(&mut self, cx: &Cx<Params>, reason: Reason) {
        let (Reason::FirstStart | Reason::Reconfigure, Ok(net)) = (reason, cx.params.net()) else { return };
        if reason == Reason::FirstStart || self.world.without(&net.places).next().is_some() {
            self.world = net.start;
        }
        self.introduce(cx);
    }

    fn peer(&mut self, cx: &Cx<Params>, peer: &str, _: bool) {
        if cx.peer(MONITOR) == Some(peer) {
            self.introduce(cx);
        }
    }

    fn note(&mut self, cx: &Cx<Params>, peer: &str, note: Note) {
        match note {
            _ if cx.peer(MONITOR) != Some(peer) => {}
            Note::Permit { ticket, world } => {
                (self.ticket, self.world) = (ticket, world);
                self.proceed(cx);
            }
            Note::Suspend => self.mode = Mode::Suspended,
            Note::Greet => self.introduce(cx),
            Note::Hello { .. } | Note::Entered { .. } => {}
        }
    }

    fn command(&mut self, cx: &Cx<Params>, Command::Mark { places }: Command) {
        match World::parse(&places, &cx.params.places.keys().collect()) {
            Ok(world) if self.mode == Mode::Running => self.enter(cx, world),
            Ok(_) => cx.raise("mark", "nothing was marked: the monitor holds the supervisor, and can resume it"),
            Err(why) => cx.raise("mark", &format!("nothing was marked: {why}")),
        }
    }

    fn acknowledged(&mut self, cx: &Cx<Params>, alarm: &str) {
        cx.clear(alarm);
        // Whoever has seen to a failed job wants it tried again.
        if let Some(place) = alarm.strip_prefix("failed-") {
            self.work.retain(|at, work| at != place || *work != Work::Failed);
        }
    }

    fn progressed(&mut self, cx: &Cx<Params>, job: Job, detail: Value) {
        if let Some((_, ask, Work::Open(_) | Work::Cancelled(_))) = self.asker(cx, &job) {
            self.record(ask, &detail);
        }
    }

    fn finished(&mut self, cx: &Cx<Params>, job: Job, outcome: Outcome) {
        let Some((place, ask, work)) = self.asker(cx, &job) else { return };
        self.work.remove(place);
        match (work, outcome) {
            (Work::Open(_) | Work::Cancelled(_), Ok(result)) => {
                self.record(ask, &result);
                self.record(ask, &json!({ "done": true }));
                self.work.insert(place, Work::Done);
            }
            (Work::Open(_), Err(failure)) => {
                self.record(ask, &json!({ "failed": true }));
                self.work.insert(place, Work::Failed);
                cx.raise(&failure_alarm(place), &format!("{} could not {}: {}", ask.device, ask.skill, failure.reason));
            }
            _ => {}
        }
    }

    fn timer(&mut self, cx: &Cx<Params>, timer: Timer) {
        if let Timer::Delay { transition } = timer {
            self.advance(cx, Some(transition));
        }
    }

    fn update(&mut self, cx: &Cx<Params>) {
        self.advance(cx, None);
        self.direct_jobs(cx);
        let active = || cx.params.actions().filter(|(name, _)| self.is_active(cx, name)).map(|(_, place)| place);
        for switch in cx.members(SWITCH) {
            cx.set(SWITCH.at(switch), active().any(|place| place.switches().iter().any(|on| on == switch)));
        }
        for setpoint in cx.members(SETPOINT) {
            let value = active().find_map(|place| self.evaluate(cx, place.setpoint(setpoint)?)?.as_f64());
            cx.set(SETPOINT.at(setpoint), value.unwrap_or(0.0));
        }
    }

    fn status(&self, cx: &Cx<Params>) -> Value {
        let label = |place: &str| cx.params.places.get(place).and_then(|place| place.label.as_deref());
        let token = |(row, place)| json!({ "id": place, "label": label(place).unwrap_or(place), "row": row });
        json!({
            "world": self.world.to_string(),
            "suspended": self.mode == Mode::Suspended,
            "marked": self.world.places().enumerate().map(token).collect::<Vec<_>>(),
            "values": self.values,
            "firings": self.firings,
        })
    }
}

export!(Supervisor);

fn failure_alarm(place: &str) -> String {
    ["failed-", place].concat()
}

impl Supervisor {
    /// Tells the monitor all that it needs, or goes on if there is to be none.
    fn introduce(&mut self, cx: &Cx<Params>) {
        match (cx.peer(MONITOR), cx.params.net()) {
            (None, _) => self.proceed(cx),
            (Some(monitor), Ok(net)) if cx.is_available(monitor) => {
                if self.mode == Mode::Running {
                    self.mode = Mode::Waiting;
                }
                let jobs = cx.params.jobs().map(str::to_owned).collect();
                cx.note(monitor, &Note::Hello { net, jobs, world: self.world.clone() });
            }
            _ => self.mode = Mode::Suspended,
        }
    }

    fn enter(&mut self, cx: &Cx<Params>, world: World) {
        self.world = world.clone();
        let Some(monitor) = cx.peer(MONITOR) else { return self.proceed(cx) };
        self.mode = Mode::Waiting;
        cx.note(monitor, &Note::Entered { ticket: self.ticket, world, values: self.values.clone() });
    }

    /// Begins to act in the present world. A place with a new token forgets its last job.
    fn proceed(&mut self, cx: &Cx<Params>) {
        for (name, place) in cx.params.actions() {
            let new = self.world.has(name) && !self.permitted.has(name);
            match self.work.remove(name) {
                Some(Work::Open(job) | Work::Cancelled(job) | Work::Superseded(job)) if new => {
                    self.work.insert(name, Work::Superseded(job));
                }
                Some(Work::Failed) if self.mode == Mode::Suspended => {}
                Some(work) if !new => drop(self.work.insert(name, work)),
                _ => {}
            }
            if let Some(job) = place.ask.as_ref().and_then(|ask| ask.name.as_deref()).filter(|_| new) {
                self.values.retain(|key, _| key.split_once('.').is_none_or(|(of, _)| of != job));
            }
        }
        (self.permitted, self.mode) = (self.world.clone(), Mode::Running);
        cx.set_timer(&Timer::Dwell, DWELL);
    }

    /// Fires the first transition that can, where `ripe` has waited out its delay, and times the others.
    fn advance(&mut self, cx: &Cx<Params>, ripe: Option<usize>) {
        let Ok(net) = cx.params.net() else { return };
        let mut chosen = None;
        for (at, (step, transition)) in net.moves.iter().zip(&cx.params.transitions).enumerate() {
            let holds = |guard: &String| inputs::evaluate(cx, &self.values, guard).is_some_and(|value| value != 0.0);
            let next = step.fire(&self.world).filter(|_| transition.when.as_ref().is_none_or(holds));
            let is_ripe = transition.after.is_none() || ripe == Some(at);
            let free = self.mode == Mode::Running && cx.may_move() && !cx.is_set(&Timer::Dwell);
            if next.is_some() && is_ripe && free && chosen.is_none() {
                chosen = next;
            } else if let Some(after) = transition.after {
                // One whose time comes while the net cannot move is asked again soon, not made to wait anew.
                let delay = if is_ripe { DWELL } else { after };
                cx.timeout_while(
                    next.is_some() && self.mode != Mode::Suspended,
                    &Timer::Delay { transition: at },
                    delay,
                );
            }
        }
        if let Some(world) = chosen {
            self.firings += 1;
            self.enter(cx, world);
            self.advance(cx, None);
        }
    }

    fn is_active(&self, cx: &Cx<Params>, place: &str) -> bool {
        let marked = place == ALWAYS || self.world.has(place) && self.permitted.has(place);
        marked && self.mode != Mode::Suspended && cx.is_enabled()
    }

    /// Asks for the jobs of active places, and cancels all others.
    fn direct_jobs(&mut self, cx: &Cx<Params>) {
        let asks = |place: &str| cx.params.actions().any(|(name, action)| name == place && action.ask.is_some());
        let mut work = std::mem::take(&mut self.work);
        work.retain(|place, work| {
            let wanted = asks(place) && self.is_active(cx, place);
            match work {
                Work::Open(job) if !wanted => {
                    cx.cancel(job);
                    *work = Work::Cancelled(job.clone());
                }
                Work::Failed if !wanted => cx.clear(&failure_alarm(place)),
                _ => {}
            }
            asks(place)
        });
        self.work = work;
        for (place, ask) in cx.params.actions().filter_map(|(name, place)| Some((name, place.ask.as_ref()?))) {
            if !self.work.contains(place) && self.is_active(cx, place) && cx.is_safe() && cx.is_available(&ask.device) {
                let args = ask.args.iter().flat_map(Table::iter);
                let args = args.filter_map(|(key, value)| Some((key.to_owned(), self.evaluate(cx, value)?)));
                let job = cx.operate(&ask.device, &Call::new(&ask.skill, Value::Object(args.collect())));
                self.work.insert(place, Work::Open(job));
                self.record(ask, &json!({ "done": false, "failed": false }));
                cx.clear(&failure_alarm(place));
            }
        }
    }

    /// The place that asked for `job`.
    fn asker<'a>(&self, cx: &'a Cx<Params>, job: &Job) -> Option<(&'a str, &'a Ask, Work)> {
        cx.params.actions().find_map(|(name, place)| match self.work.get(name)? {
            work @ (Work::Open(own) | Work::Cancelled(own) | Work::Superseded(own)) if own == job => {
                Some((name, place.ask.as_ref()?, work.clone()))
            }
            _ => None,
        })
    }

    fn record(&mut self, ask: &Ask, report: &Value) {
        let (Some(name), Some(report)) = (&ask.name, report.as_object()) else { return };
        for (key, value) in report {
            if let Some(number) = value.as_f64().or(value.as_bool().map(f64::from)) {
                self.values.insert(&format!("{name}.{key}"), number);
            }
        }
    }

    /// A value as it is, or that of its expression. A whole number also serves as an integer.
    fn evaluate(&self, cx: &Context, value: &Value) -> Option<Value> {
        let Some(text) = formula(value) else { return Some(value.clone()) };
        let number = inputs::evaluate(cx, &self.values, text)?;
        Some(if number == (number as i64) as f64 { json!(number as i64) } else { json!(number) })
    }
}
