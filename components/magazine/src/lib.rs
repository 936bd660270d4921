//! `std/magazine`: a table of parts that steps the next one to a robot.

mod model;

use imc_sdk::prelude::*;
use std_kit::feeding::{Feeding, can_feed, starve};
use std_kit::indexer::Indexer;

ports! {
    /// Begins a step to the next pocket.
    output TURN: bool;
    /// On while the table rests.
    input LOCKED: bool;
    /// On while a part lies in the pocket that the robot reaches.
    input PRESENT: bool;
    /// On while no pocket has a part.
    input EMPTY: bool;
    /// On while the robot is in the magazine's space. The table does not turn then.
    input ROBOT: bool;
}

/// What the machine file sets.
#[schema]
pub struct Params {
    /// The kind of part that it holds.
    part: String,
    /// What it asks for a part. Of several feeders, the cheapest gets the job.
    #[imc(default = 1, min = 0)]
    cost: f64,
    /// The longest that finding a part may take.
    #[imc(default = "10s")]
    timeout: Span,
}

/// The timer of the controller, and of the model.
#[data]
pub enum Timer {
    /// The search for a part has taken too long, or a step has ended.
    Turning,
}

/// The saved state.
#[data]
#[derive(Default)]
pub struct Magazine {
    jobs: Queue<Feeding>,
    indexer: Indexer,
}

fn stocked(cx: &Cx<Params>) -> Result<(), String> {
    if cx.is_off(EMPTY) { Ok(()) } else { Err(format!("{} is empty", cx.name())) }
}

/// A magazine table that steps its next part to where a robot picks it.
///
/// While it is empty it refuses, and its alarm `empty` stands.
#[component(name = "std/magazine", picture = "picture.svg", model = model::Pockets)]
impl Component for Magazine {
    type Params = Params;
    type Skill = Feeding;
    type Timer = Timer;

    fn schedule(&mut self, cx: &Cx<Params>, request: Request<Feeding>) {
        let offer = Offer { cost: cx.params.cost, duration: cx.params.timeout, ..Offer::default() };
        cx.report(&request.job, can_feed(cx, &cx.params.part, &request.skill).and(stocked(cx)).map(|()| offer));
    }

    fn operate(&mut self, cx: &Cx<Params>, request: Request<Feeding>) {
        match can_feed(cx, &cx.params.part, &request.skill).and(stocked(cx)) {
            Ok(()) => self.jobs.push(request),
            Err(why) => cx.fail(&request.job, Failure::infeasible(why)),
        }
    }

    fn cancel(&mut self, cx: &Cx<Params>, job: Job) {
        self.jobs.cancel(cx, &job);
    }

    fn timer(&mut self, cx: &Cx<Params>, _: Timer) {
        self.indexer = Indexer::default();
        starve(cx, &mut self.jobs);
    }

    fn acknowledged(&mut self, cx: &Cx<Params>, alarm: &str) {
        if alarm != "empty" {
            cx.clear(alarm);
        }
    }

    fn update(&mut self, cx: &Cx<Params>) {
        let seeking = !self.jobs.is_empty() && cx.is_off(PRESENT) && cx.is_off(ROBOT);
        if self.indexer.run(cx, TURN, LOCKED, seeking) && cx.is_on(PRESENT) {
            while let Some(request) = self.jobs.pop() {
                cx.done(&request.job, json!({ "part": cx.params.part }));
            }
        }
        cx.timeout_while(!self.jobs.is_empty() && !cx.is_on(ROBOT), &Timer::Turning, cx.params.timeout);
        match stocked(cx) {
            Err(why) if cx.is_on(EMPTY) => cx.raise("empty", &why),
            _ => cx.clear("empty"),
        }
    }

    fn status(&self, cx: &Cx<Params>) -> Value {
        json!({ "part": cx.params.part, "feeding": !self.jobs.is_empty() })
    }
}

export!(Magazine);

#[cfg(test)]
mod tests {
    use imc_sdk::bench::{Bench, Part};

    use super::*;

    fn holding(parts: u16) -> Bench {
        Bench::started([Part::new::<Magazine>("m").params(json!({ "part": "a" })).model(json!({ "parts": parts }))])
    }

    #[test]
    fn a_part_that_has_not_been_picked_serves_the_next_feed() {
        let mut bench = holding(3);
        for _ in 0..2 {
            bench.run("m", "feed", json!({ "part": "a" })).unwrap();
        }
        assert_eq!(bench.plant("m")["steps"], 1);
    }

    #[test]
    fn it_refuses_another_kind_and_refuses_while_empty() {
        assert_eq!(holding(3).run("m", "feed", json!({ "part": "b" })).unwrap_err().reason, "m feeds `a`");
        assert_eq!(holding(0).run("m", "feed", json!({ "part": "a" })).unwrap_err().reason, "m is empty");
    }
}
