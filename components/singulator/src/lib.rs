//! `std/singulator`: takes parts from bulk one at a time, and offers a robot those that lie right.

mod model;

use imc_sdk::prelude::*;
use std_kit::feeding::{Feeding, can_feed, starve};
use std_kit::indexer::Indexer;

ports! {
    /// Turns the barrel, which lifts parts onto the first belt.
    output BARREL: bool;
    /// Runs the first belt.
    output SLOW_BELT: bool;
    /// Runs the second, which pulls the parts apart and ends at the turntable.
    output FAST_BELT: bool;
    /// On while a part is on the turntable.
    input PROXIMITY: bool;
    /// Begins a step of the turntable.
    output TURN: bool;
    /// On while the turntable rests.
    input LOCKED: bool;
    /// The turntable's counter: 0 at the belt, 1 under the camera, 2 at the robot, 3 over the way back to the barrel.
    input POSITION: i64;
    /// Asks the camera for the part's pose.
    output LOOK: bool;
    /// The camera's answer while `look` is on: 0 until it has one, 1 if the robot can pick the part, or else 2.
    input POSE: i64;
    /// On while the robot is in the unit's space. Nothing is started then.
    input ROBOT: bool;
}

const BELT: i64 = 0;
const CAMERA: i64 = 1;
const PICK: i64 = 2;
const CHUTE: i64 = 3;

/// What the machine file sets.
#[schema]
pub struct Params {
    /// The kind of part in the barrel.
    part: String,
    /// What it asks for a part. Of several feeders, the cheapest gets the job.
    #[imc(default = 2, min = 0)]
    cost: f64,
    /// The longest that finding a good part may take.
    #[imc(default = "30s")]
    timeout: Span,
}

/// The unit's timer.
#[data]
pub enum Timer {
    /// No good part has come.
    Feeding,
}

/// The saved state.
#[data]
#[derive(Default)]
pub struct Singulator {
    jobs: Queue<Feeding>,
    /// Whether the part on the turntable lies right; none until the camera has said.
    good: Option<bool>,
    indexer: Indexer,
    rejected: u64,
}

/// A singulation unit: a barrel, two belts, a turntable and a pose camera.
///
/// A part that lies right waits for the robot, and any other goes back to the barrel. It does not feed
/// while the robot is in its space.
#[component(name = "std/singulator", picture = "picture.svg", model = model::Unit)]
impl Component for Singulator {
    type Params = Params;
    type Skill = Feeding;
    type Timer = Timer;

    fn schedule(&mut self, cx: &Cx<Params>, request: Request<Feeding>) {
        // A good part that is already waiting costs nothing more.
        let cost = if self.good == Some(true) { 0.0 } else { cx.params.cost };
        let offer = |()| Offer { cost, duration: cx.params.timeout, detail: Value::Null };
        cx.report(&request.job, can_feed(cx, &cx.params.part, &request.skill).map(offer));
    }

    fn operate(&mut self, cx: &Cx<Params>, request: Request<Feeding>) {
        if let Err(why) = can_feed(cx, &cx.params.part, &request.skill) {
            return cx.fail(&request.job, Failure::infeasible(why));
        }
        self.jobs.push(request);
    }

    fn cancel(&mut self, cx: &Cx<Params>, job: Job) {
        self.jobs.cancel(cx, &job);
    }

    fn timer(&mut self, cx: &Cx<Params>, _: Timer) {
        starve(cx, &mut self.jobs);
        self.indexer = Indexer::default();
    }

    fn acknowledged(&mut self, cx: &Cx<Params>, alarm: &str) {
        cx.clear(alarm);
    }

    fn update(&mut self, cx: &Cx<Params>) {
        let position = cx.get(POSITION);
        self.good.take_if(|_| cx.is_off(PROXIMITY));
        if self.good.is_none() && cx.is_on(PROXIMITY) && position == Some(CAMERA) {
            self.good = cx.get(POSE).filter(|pose| *pose != 0).map(|pose| pose == 1);
            if self.good == Some(false) {
                self.rejected += 1;
                self.jobs.iter().for_each(|request| cx.progress(&request.job, json!({ "rejected": self.rejected })));
            }
        }
        let target = match (cx.get(PROXIMITY), self.good) {
            (None, _) => None,
            (Some(false), _) => Some(BELT),
            (_, None) => Some(CAMERA),
            (_, Some(good)) => Some(if good { PICK } else { CHUTE }),
        };
        let active = !self.jobs.is_empty() && cx.is_off(ROBOT);
        let elsewhere = target.zip(position).is_some_and(|(target, position)| target != position);
        let at_rest = self.indexer.run(cx, TURN, LOCKED, active && elsewhere);
        let at = position.filter(|_| at_rest && position == target);
        for motor in [BARREL, SLOW_BELT, FAST_BELT] {
            cx.set(motor, active && at == Some(BELT));
        }
        cx.set(LOOK, active && at == Some(CAMERA));
        while at == Some(PICK)
            && let Some(request) = self.jobs.pop()
        {
            cx.done(&request.job, json!({ "part": cx.params.part }));
        }
        cx.timeout_while(!self.jobs.is_empty() && !cx.is_on(ROBOT), &Timer::Feeding, cx.params.timeout);
    }

    fn status(&self, cx: &Cx<Params>) -> Value {
        json!({ "part": cx.params.part, "feeding": !self.jobs.is_empty(), "good": self.good, "rejected": self.rejected })
    }
}

export!(Singulator);

#[cfg(test)]
mod tests {
    use imc_sdk::bench::{Bench, Part};

    use super::*;

    fn unit(poses: &[bool]) -> Bench {
        Bench::started([Part::new::<Singulator>("s").params(json!({ "part": "a" })).model(json!({ "poses": poses }))])
    }

    #[test]
    fn bad_parts_return_to_the_barrel_until_a_good_one_waits() {
        let mut bench = unit(&[false, false, true]);
        bench.run("s", "feed", json!({ "part": "a" })).unwrap();
        assert_eq!([&bench.plant("s")["returned"], &bench.plant("s")["ready"]], [&json!(2), &json!(true)]);
    }

    #[test]
    fn with_no_good_part_it_fails_and_refuses_until_acknowledged() {
        let mut bench = unit(&[false]);
        for kind in [FailureKind::Failed, FailureKind::Infeasible] {
            assert_eq!(bench.run("s", "feed", json!({ "part": "a" })).unwrap_err().kind, kind);
        }
    }
}
