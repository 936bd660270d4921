//! `std/cylinder`: a two-position cylinder that knows its own stroke and its successor, and nothing more.

mod model;
mod search;
#[cfg(test)]
mod tests;

use imc_sdk::prelude::*;
pub use model::Rod;
use search::Searches;
pub use std_kit::manipulator::LineSkill;
use std_kit::manipulator::Plan;

ports! {
    /// On while the rod is fully in.
    input RETRACTED: bool;
    /// On while the rod is fully out.
    input EXTENDED: bool;
    /// The coil that drives the rod out. A single-acting cylinder holds it while unsafe, as its spring would move the rod.
    #[imc(safe_when(acting = "single", safe = "hold"))]
    output EXTEND: bool;
    /// The coil that drives the rod in. Only a double-acting cylinder has one.
    #[imc(optional, required_when(acting = "double"))]
    output RETRACT: bool;
    /// The next cylinder of the line, which this one carries.
    #[imc(optional, skills = ["extend", "arrange"])]
    link NEXT;
}

/// What the machine file sets.
#[schema]
pub struct Params {
    /// How far the rod moves, in any unit that the whole machine shares.
    #[imc(min = 1, max = 1_000_000)]
    pub stroke: u32,
    /// Two coils, or one coil and a spring.
    #[imc(default = "double")]
    pub acting: Acting,
    /// Whether the rest of the line moves with this cylinder, or after it.
    #[imc(default = "concurrent")]
    pub motion: Motion,
    /// The longest that a stroke may take. Time spent unsafe does not count.
    #[imc(default = "2s")]
    pub timeout: Span,
}

/// How the rod is driven.
#[schema]
pub enum Acting {
    /// By one coil and a spring.
    Single,
    /// By two coils. With both off it stops.
    Double,
}

/// When the rest of the line moves.
#[schema]
pub enum Motion {
    /// With this cylinder.
    Concurrent,
    /// After it.
    Sequential,
}

/// What an operator can do in manual mode.
#[schema]
pub enum Jog {
    /// Drives the rod out.
    #[imc(jog)]
    Extend,
    /// Drives the rod in.
    #[imc(jog)]
    Retract,
}

/// The cylinder's timer.
#[data]
pub enum Timer {
    /// A stroke has taken too long.
    Stroke,
}

/// The alarm of a stroke that did not end. The cylinder is faulted until it is acknowledged.
const TIMEOUT: &str = "timeout";

/// The saved state.
#[data]
#[derive(Default)]
pub struct Cylinder {
    searches: Searches,
    waiting: Queue<Plan>,
    current: Option<Move>,
    /// Whether a single-acting cylinder's coil is on.
    held_out: bool,
    /// Whether a cylinder further along may be out, so that the line cannot do without an answer from there.
    rest_out: bool,
}

/// The line's way to a plan.
#[data]
struct Move {
    job: Job,
    plan: Plan,
    own_done: bool,
    rest: Rest,
    failure: Option<Failure>,
}

/// How far the rest of the line is with a move.
#[data]
enum Rest {
    Unasked,
    Moving(Job),
    Ended,
}

/// Why this cylinder cannot move, if it cannot.
fn hindrance(cx: &Context) -> Option<String> {
    cx.in_service().err().or_else(|| cx.alarm(TIMEOUT))
}

/// Why the line cannot work around this cylinder, if it cannot: it is stuck somewhere other than in.
fn obstruction(cx: &Context) -> Option<String> {
    let clear = if cx.is_enabled() { cx.is_on(RETRACTED) } else { !cx.is_off(RETRACTED) };
    hindrance(cx).filter(|_| !clear).map(|why| why + ", and is not retracted")
}

/// The successor if it can answer; none where the line ends.
fn successor(cx: &Context, rest_out: bool) -> Result<Option<&str>, String> {
    match cx.peer(NEXT) {
        Some(next) if cx.is_available(next) => Ok(Some(next)),
        Some(next) if rest_out => Err(format!("{next} is unavailable, and the line may not be retracted")),
        _ => Ok(None),
    }
}

impl Move {
    fn wants_out(&self, cx: &Context) -> bool {
        self.plan.cylinders.iter().any(|name| name == cx.name())
    }

    fn others_out(&self, cx: &Context) -> bool {
        self.plan.cylinders.iter().any(|name| name != cx.name())
    }

    /// Gives up: this cylinder stops where it is, and so does the rest.
    fn abort(&mut self, cx: &Context, failure: Failure) {
        self.failure.get_or_insert(failure);
        self.own_done = true;
        match &self.rest {
            Rest::Moving(job) => cx.cancel(job),
            _ => self.rest = Rest::Ended,
        }
    }

    fn watch_own_stroke(&mut self, cx: &Context) {
        let out = self.wants_out(cx);
        let stopped = if out { hindrance(cx) } else { obstruction(cx) };
        match stopped {
            _ if self.own_done => {}
            Some(why) => self.abort(cx, Failure::failed(why)),
            None => self.own_done = hindrance(cx).is_some() || end(cx) == Some(out),
        }
    }

    fn ask_rest(&mut self, cx: &Context, rest_out: &mut bool) {
        let cylinders = self.plan.cylinders.iter().filter(|name| *name != cx.name()).cloned().collect::<Vec<_>>();
        match (successor(cx, *rest_out), cylinders.first()) {
            (Ok(Some(next)), _) => {
                *rest_out |= !cylinders.is_empty();
                self.rest = Rest::Moving(cx.operate(next, &LineSkill::Arrange(Plan { cylinders })));
            }
            (Ok(None), None) => self.rest = Rest::Ended,
            (Ok(None), Some(missing)) => self.abort(cx, Failure::failed(format!("the line ends before {missing}"))),
            (Err(why), _) => self.abort(cx, Failure::failed(why)),
        }
    }
}

/// Whether the sensors show the rod fully out, or fully in; none otherwise.
pub fn end(cx: &Context) -> Option<bool> {
    cx.get(EXTENDED).filter(|out| cx.get(RETRACTED) == Some(!out))
}

impl Cylinder {
    /// Takes the moves as far as they go now.
    fn advance(&mut self, cx: &Cx<Params>) {
        let begin =
            |Request { job, skill: plan, .. }| Move { job, plan, own_done: false, rest: Rest::Unasked, failure: None };
        while let Some(mut current) = self.current.take().or_else(|| self.waiting.pop().map(begin)) {
            current.watch_own_stroke(cx);
            if current.rest == Rest::Unasked && (current.own_done || cx.params.motion == Motion::Concurrent) {
                current.ask_rest(cx, &mut self.rest_out);
            }
            if !current.own_done || current.rest != Rest::Ended {
                self.current = Some(current);
                return;
            }
            cx.cancel_timer(&Timer::Stroke);
            cx.finish(&current.job, current.failure.map_or_else(|| Ok(encode(&current.plan)), Err));
        }
    }

    /// Whether the rod is being driven out, or in.
    fn driving(&self, cx: &Context) -> Option<bool> {
        self.current.as_ref().filter(|current| !current.own_done).map(|current| current.wants_out(cx))
    }
}

/// A pneumatic or electric cylinder with two end positions.
///
/// Cylinders linked by `next` form a line, and work out among themselves which of them add up to a
/// distance. One that is disabled, or faulted while retracted, is passed over. A stroke that takes
/// too long faults the cylinder until the alarm is acknowledged.
#[component(name = "std/cylinder", picture = "picture.svg", model = Rod)]
impl Component for Cylinder {
    type Params = Params;
    type Skill = LineSkill;
    type Command = Jog;
    type Timer = Timer;

    fn schedule(&mut self, cx: &Cx<Params>, request: Request<LineSkill>) {
        match request.skill.clone() {
            LineSkill::Extend(reach) => self.searches.begin(cx, request.with(reach), false, self.rest_out),
            _ => cx.report(&request.job, obstruction(cx).map_or_else(|| Ok(Offer::taking(cx.params.timeout)), Err)),
        }
    }

    fn reported(&mut self, cx: &Cx<Params>, job: Job, answer: Result<Offer, String>) {
        self.searches.resume(cx, &job, answer, self.rest_out);
    }

    fn operate(&mut self, cx: &Cx<Params>, request: Request<LineSkill>) {
        match request.skill.clone() {
            LineSkill::Extend(reach) => self.searches.begin(cx, request.with(reach), true, self.rest_out),
            LineSkill::Arrange(plan) => self.waiting.push(request.with(plan)),
            LineSkill::Retract => self.waiting.push(request.with(Plan::default())),
        }
    }

    fn cancel(&mut self, cx: &Cx<Params>, job: Job) {
        self.searches.cancel(cx, &job);
        self.waiting.cancel(cx, &job);
        if let Some(current) = self.current.as_mut().filter(|current| current.job == job) {
            current.abort(cx, Failure::cancelled());
        }
    }

    fn finished(&mut self, cx: &Cx<Params>, _: Job, outcome: Outcome) {
        let Some(current) = &mut self.current else { return };
        current.rest = Rest::Ended;
        match outcome {
            Ok(_) => self.rest_out = current.others_out(cx),
            Err(failure) => drop(current.failure.get_or_insert(Failure::failed(failure.reason))),
        }
    }

    fn timer(&mut self, cx: &Cx<Params>, _: Timer) {
        let Some(out) = self.driving(cx) else { return };
        let way = if out { "extend" } else { "retract" };
        cx.raise(TIMEOUT, &format!("{} did not {way} within {}", cx.name(), cx.params.timeout));
        // If it never left, it must not leave later, when the line has passed it over.
        self.held_out &= !cx.is_on(RETRACTED);
    }

    fn acknowledged(&mut self, cx: &Cx<Params>, alarm: &str) {
        cx.clear(alarm);
    }

    fn jog(&mut self, cx: &Cx<Params>, jog: Jog) {
        self.held_out = jog == Jog::Extend;
        cx.set(EXTEND, jog == Jog::Extend);
        cx.set(RETRACT, jog == Jog::Retract && cx.params.acting == Acting::Double);
    }

    fn update(&mut self, cx: &Cx<Params>) {
        while let Some(planned) = self.searches.take_planned() {
            self.waiting.push(planned);
        }
        self.advance(cx);
        cx.timeout_while(self.driving(cx).is_some(), &Timer::Stroke, cx.params.timeout);
        let driving = self.driving(cx).filter(|_| cx.may_move());
        self.held_out = driving.unwrap_or(self.held_out);
        let double = cx.params.acting == Acting::Double;
        cx.set(EXTEND, if double { driving == Some(true) } else { self.held_out });
        cx.set(RETRACT, double && driving == Some(false));
    }

    fn status(&self, cx: &Cx<Params>) -> Value {
        let (state, position) = match (self.driving(cx).filter(|_| cx.may_move()), end(cx)) {
            (Some(true), _) => ("extending", 0.8),
            (Some(false), _) => ("retracting", 0.2),
            (None, Some(true)) => ("extended", 1.0),
            (None, Some(false)) => ("retracted", 0.0),
            (None, None) => ("between", 0.5),
        };
        json!({ "state": state, "position": position, "faulted": cx.alarm(TIMEOUT).is_some() })
    }
}

#[cfg(not(feature = "library"))]
export!(Cylinder);
