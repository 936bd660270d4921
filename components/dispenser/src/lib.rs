//! `std/dispenser`: a station that does one stroke on the carrier at its dock.

mod model;

use imc_sdk::prelude::*;

ports! {
    /// One actuator for each kind that it offers, such as each sauce. It is on until `done` is.
    #[imc(many)]
    output RUN: bool;
    /// On from the end of a stroke until the actuator is back.
    input DONE: bool;
    /// On while it cannot work for want of material, or of room.
    #[imc(optional)]
    input EXHAUSTED: bool;
    /// The conveyor section that has its dock. Only its model needs it.
    #[imc(optional)]
    link CONVEYOR;
}

const STUCK: &str = "stuck";

/// What the machine file sets.
#[schema]
pub struct Params {
    /// The name of its one skill. The skill's argument `kind` is a member of `run`, and may be left out if there is only one.
    skill: String,
    /// What a stroke does to the carrier.
    #[imc(default = "add")]
    action: Action,
    /// Where it works. A tool on a rotary table has none.
    dock: Option<String>,
    /// What it asks for a stroke. Of several that offer a skill, the cheapest gets the job.
    #[imc(default = 1, min = 0)]
    cost: f64,
    /// The longest that a stroke and its return may take.
    #[imc(default = "5s")]
    timeout: Span,
}

/// What a stroke does.
#[schema]
#[derive(Copy)]
pub enum Action {
    /// Puts something on or into the carrier: a dispenser, or a lid placer.
    Add,
    /// Puts a new carrier on the belt: a loader.
    Load,
    /// Takes the carrier off: a store.
    Take,
}

/// What an operator can do in manual mode.
#[schema]
pub enum Jog {
    /// Runs one actuator.
    #[imc(jog)]
    Run {
        /// A member of `run`.
        kind: String,
    },
}

/// The station's timer.
#[data]
pub enum Timer {
    /// A stroke has not ended.
    Stroke,
}

#[data]
struct Stroke {
    job: Job,
    kind: String,
    /// Whether `done` has been on. Even if the machine was stopped at that moment, the stroke is not made again.
    made: bool,
}

/// The saved state.
#[data]
#[derive(Default)]
pub struct Dispenser {
    waiting: Queue<String>,
    stroke: Option<Stroke>,
    strokes: u64,
}

/// The kind that a call asks for, if the station can serve it.
fn kind_for(cx: &Cx<Params>, call: &Call) -> Result<String, String> {
    cx.in_service()?;
    let kinds: Vec<&str> = cx.members(RUN).collect();
    let kind = match (call.args["kind"].as_str(), &kinds[..]) {
        _ if call.name != cx.params.skill => return Err(format!("{} can only `{}`", cx.name(), cx.params.skill)),
        (Some(kind), _) if kinds.contains(&kind) => kind,
        (None, [only]) => only,
        _ => return Err(format!("{} has: {}", cx.name(), kinds.join(", "))),
    };
    match cx.alarm(STUCK) {
        Some(why) => Err(why),
        None if cx.is_bound(EXHAUSTED) && !cx.is_off(EXHAUSTED) => Err(format!("{} is exhausted", cx.name())),
        None => Ok(kind.to_owned()),
    }
}

/// A station that does one stroke on the carrier at its dock: a dispenser, a loader, a lid placer or a store.
///
/// It refuses while it is exhausted. A stroke that does not end raises the alarm `stuck`, and the station
/// refuses until that is acknowledged. A stroke that has begun is not cancelled.
#[component(name = "std/dispenser", picture = "picture.svg", model = model::Tool)]
impl Component for Dispenser {
    type Params = Params;
    type Skill = Call;
    type Command = Jog;
    type Timer = Timer;

    fn skills(cx: &Cx<Params>) -> Option<Value> {
        let kinds: Vec<&str> = cx.members(RUN).collect();
        let kind = json!({ "name": "kind", "type": "choice", "of": kinds, "optional": kinds.len() == 1 });
        Some(json!([{ "name": cx.params.skill, "doc": "Does one stroke.", "args": [kind] }]))
    }

    fn schedule(&mut self, cx: &Cx<Params>, request: Request<Call>) {
        let Params { cost, timeout, dock, .. } = &cx.params;
        let offer = |kind| Offer { cost: *cost, duration: *timeout, detail: json!({ "dock": dock, "kind": kind }) };
        cx.report(&request.job, kind_for(cx, &request.skill).map(offer));
    }

    fn operate(&mut self, cx: &Cx<Params>, request: Request<Call>) {
        match kind_for(cx, &request.skill) {
            Ok(kind) => self.waiting.push(request.with(kind)),
            Err(why) => cx.fail(&request.job, Failure::infeasible(why)),
        }
    }

    fn cancel(&mut self, cx: &Cx<Params>, job: Job) {
        self.waiting.cancel(cx, &job);
    }

    fn timer(&mut self, cx: &Cx<Params>, _: Timer) {
        let why = format!("{} did not finish its stroke", cx.name());
        cx.raise(STUCK, &why);
        self.stroke.take().iter().for_each(|stroke| cx.fail(&stroke.job, Failure::failed(&why)));
        while let Some(request) = self.waiting.pop() {
            cx.fail(&request.job, Failure::infeasible(&why));
        }
    }

    fn acknowledged(&mut self, cx: &Cx<Params>, alarm: &str) {
        cx.clear(alarm);
    }

    fn jog(&mut self, cx: &Cx<Params>, Jog::Run { kind }: Jog) {
        cx.members(RUN).for_each(|member| cx.set(RUN.at(member), member == kind));
    }

    fn update(&mut self, cx: &Cx<Params>) {
        if let Some(stroke) = self.stroke.take_if(|stroke| stroke.made && cx.is_off(DONE)) {
            self.strokes += 1;
            cx.cancel_timer(&Timer::Stroke);
            cx.done(&stroke.job, json!({ "kind": stroke.kind }));
        }
        if self.stroke.is_none() && cx.may_move() && cx.is_off(DONE) {
            self.stroke = self.waiting.pop().map(|Request { job, skill: kind, .. }| Stroke { job, kind, made: false });
        }
        self.stroke.iter_mut().for_each(|stroke| stroke.made |= cx.is_on(DONE));
        cx.timeout_while(self.stroke.is_some() || !self.waiting.is_empty(), &Timer::Stroke, cx.params.timeout);
        if cx.may_move() {
            let running = self.stroke.as_ref().filter(|stroke| !stroke.made).map(|stroke| stroke.kind.as_str());
            cx.members(RUN).for_each(|kind| cx.set(RUN.at(kind), running == Some(kind)));
        }
    }

    fn status(&self, cx: &Cx<Params>) -> Value {
        let kind = self.stroke.as_ref().map(|stroke| &stroke.kind);
        json!({ "skill": cx.params.skill, "working": kind.is_some(), "kind": kind, "strokes": self.strokes })
    }
}

export!(Dispenser);

#[cfg(test)]
mod tests {
    use imc_sdk::bench::{Bench, Part};

    use super::*;

    fn sauces() -> Bench {
        let part = Part::new::<Dispenser>("sauce").params(json!({ "skill": "sauce" }));
        let mut bench = Bench::started([part.unbind(EXHAUSTED).bind(RUN.at("mint")).bind(RUN.at("fudge"))]);
        bench.set("sauce", DONE, false);
        bench
    }

    #[test]
    fn a_stroke_that_ends_as_the_machine_stops_is_not_made_again() {
        let mut bench = sauces();
        let order = bench.order("sauce", "sauce", json!({ "kind": "mint" }));
        assert!(bench.is_on("sauce", RUN.at("mint")) && !bench.is_on("sauce", RUN.at("fudge")));
        bench.stop(Cause::Held);
        bench.set("sauce", DONE, true);
        bench.set("sauce", DONE, false);
        bench.start();
        assert!(!bench.is_on("sauce", RUN.at("mint")));
        assert_eq!(bench.finish(&order).unwrap()["kind"], "mint");
    }

    #[test]
    fn a_kind_that_it_lacks_is_refused_with_those_that_it_has() {
        let failure = sauces().run("sauce", "sauce", json!({ "kind": "lime" })).unwrap_err();
        assert_eq!(failure.reason, "sauce has: fudge, mint");
    }
}
