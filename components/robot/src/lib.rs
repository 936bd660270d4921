//! `std/robot`: a robot with taught places, which moves parts between them.

mod model;

use imc_sdk::prelude::*;

ports! {
    /// The number of the taught place to go to.
    #[imc(safe = "hold")]
    output TARGET: i64;
    /// Lets the robot move. Off stops it on its path.
    output RUN: bool;
    /// The number of the place at which it stands, or 0.
    input AT: i64;
    /// Closes the gripper. It keeps its part while unsafe.
    #[imc(safe = "hold")]
    output GRIP: bool;
    /// On while it holds a part.
    input GRIPPED: bool;
    /// The feeders that it picks from, each named under `places`. Only its model needs them.
    #[imc(many, optional)]
    link FEEDERS;
}

const STALLED: &str = "stalled";

/// What the machine file sets.
#[schema]
pub struct Params {
    /// The number under which the robot's own controller knows each place, from 1.
    places: Table<u16>,
    /// What it asks for a pick, if it has none waiting. Of several robots, the cheapest gets the job.
    #[imc(default = 1, min = 0)]
    cost: f64,
    /// The longest that one move, with its grip or release, may take.
    #[imc(default = "10s")]
    timeout: Span,
}

/// What it can be asked to do.
#[schema]
pub enum Skill {
    /// Takes a part from one place and sets it down at another.
    Pick {
        /// Where the part is.
        from: String,
        /// Where it goes.
        to: String,
    },
}

/// What an operator can do in manual mode.
#[schema]
pub enum Jog {
    /// Goes to a place.
    #[imc(jog)]
    Go {
        /// One of `places`.
        place: String,
    },
    /// Opens the gripper.
    #[imc(jog)]
    Release,
}

/// The robot's timer.
#[data]
pub enum Timer {
    /// A move has not ended.
    Move,
}

#[data]
struct Pick {
    job: Job,
    from: i64,
    to: i64,
    stage: Stage,
}

#[data]
#[derive(Copy)]
enum Stage {
    Reaching,
    Gripping,
    Carrying,
    Releasing,
}

/// The saved state.
#[data]
#[derive(Default)]
pub struct Robot {
    waiting: Queue<(i64, i64)>,
    pick: Option<Pick>,
    picks: u64,
}

fn route(cx: &Cx<Params>, Skill::Pick { from, to }: &Skill) -> Result<(i64, i64), String> {
    let number = |place: &String| {
        let known = || cx.params.places.keys().collect::<Vec<_>>().join(", ");
        let number = cx.params.places.get(place).map(|number| i64::from(*number));
        number.ok_or_else(|| format!("{} has no place `{place}`; it has: {}", cx.name(), known()))
    };
    cx.in_service().and(cx.alarm(STALLED).map_or(Ok(()), Err))?;
    Ok((number(from)?, number(to)?))
}

impl Robot {
    fn stall(&mut self, cx: &Context, what: &str) {
        let why = format!("{} {what}", cx.name());
        cx.raise(STALLED, &why);
        self.pick.take().iter().for_each(|pick| cx.fail(&pick.job, Failure::failed(&why)));
        while let Some(request) = self.waiting.pop() {
            cx.fail(&request.job, Failure::infeasible(&why));
        }
    }

    /// Takes the pick one stage on, if its sensors say so.
    fn advance(&mut self, cx: &Context) -> bool {
        let Some(pick) = self.pick.as_mut().filter(|_| cx.may_move()) else { return false };
        pick.stage = match pick.stage {
            Stage::Reaching if cx.get(AT) == Some(pick.from) && cx.is_off(GRIPPED) => Stage::Gripping,
            Stage::Gripping if cx.is_on(GRIPPED) => Stage::Carrying,
            Stage::Carrying if cx.is_off(GRIPPED) => {
                cx.set(GRIP, false);
                self.stall(cx, "lost its part");
                return false;
            }
            Stage::Carrying if cx.get(AT) == Some(pick.to) => Stage::Releasing,
            Stage::Releasing if cx.is_off(GRIPPED) => {
                self.picks += 1;
                self.pick.take().iter().for_each(|pick| cx.done(&pick.job, json!({})));
                return true;
            }
            _ => return false,
        };
        cx.set(GRIP, matches!(pick.stage, Stage::Gripping | Stage::Carrying));
        true
    }
}

/// A robot with taught places, which picks a part at one and sets it down at another.
///
/// Picks queue by priority. One that holds its part is finished even if it is cancelled. After a
/// move that does not end, or a lost part, it refuses until its alarm is acknowledged.
#[component(name = "std/robot", picture = "picture.svg", model = model::Arm)]
impl Component for Robot {
    type Params = Params;
    type Skill = Skill;
    type Command = Jog;
    type Timer = Timer;

    fn check(cx: &Cx<Params>) -> Result<(), String> {
        let zero = cx.params.places.iter().find(|(_, number)| **number == 0);
        zero.map_or(Ok(()), |(place, _)| Err(format!("`places.{place}` is 0, which stands for no place")))
    }

    fn schedule(&mut self, cx: &Cx<Params>, request: Request<Skill>) {
        let turns = (1 + self.waiting.len() + usize::from(self.pick.is_some())) as f64;
        let offer =
            Offer { cost: cx.params.cost * turns, duration: cx.params.timeout.times(2.0 * turns), detail: Value::Null };
        cx.report(&request.job, route(cx, &request.skill).map(|_| offer));
    }

    fn operate(&mut self, cx: &Cx<Params>, request: Request<Skill>) {
        match route(cx, &request.skill) {
            Ok(route) => self.waiting.push(request.with(route)),
            Err(why) => cx.fail(&request.job, Failure::infeasible(why)),
        }
    }

    fn cancel(&mut self, cx: &Cx<Params>, job: Job) {
        self.waiting.cancel(cx, &job);
        if self.pick.take_if(|pick| pick.job == job && pick.stage == Stage::Reaching).is_some() {
            cx.fail(&job, Failure::cancelled());
        }
    }

    fn timer(&mut self, cx: &Cx<Params>, _: Timer) {
        if cx.is_off(GRIPPED) {
            cx.set(GRIP, false);
        }
        self.stall(cx, "did not reach its place, or found no part there");
    }

    fn acknowledged(&mut self, cx: &Cx<Params>, alarm: &str) {
        cx.clear(alarm);
    }

    fn jog(&mut self, cx: &Cx<Params>, jog: Jog) {
        match jog {
            Jog::Go { place } => {
                if let Some(number) = cx.params.places.get(&place) {
                    cx.set(TARGET, i64::from(*number));
                    cx.set(RUN, true);
                }
            }
            Jog::Release => cx.set(GRIP, false),
        }
    }

    fn update(&mut self, cx: &Cx<Params>) {
        loop {
            if self.pick.is_none() && cx.may_move() {
                let begin = |Request { job, skill: (from, to), .. }| Pick { job, from, to, stage: Stage::Reaching };
                self.pick = self.waiting.pop().map(begin);
            }
            if !self.advance(cx) {
                break;
            }
            cx.cancel_timer(&Timer::Move);
        }
        cx.timeout_while(self.pick.is_some(), &Timer::Move, cx.params.timeout);
        if cx.may_move() {
            let target =
                |pick: &Pick| if matches!(pick.stage, Stage::Reaching | Stage::Gripping) { pick.from } else { pick.to };
            self.pick.iter().for_each(|pick| cx.set(TARGET, target(pick)));
            cx.set(RUN, self.pick.is_some());
        }
    }

    fn status(&self, cx: &Cx<Params>) -> Value {
        let bound = self.pick.as_ref().map(|pick| if pick.stage == Stage::Carrying { pick.to } else { pick.from });
        let place = cx.get(AT).filter(|at| *at > 0).or(bound).unwrap_or(1);
        let angle = (place.clamp(1, 1 << 16) - 1) * 360 / cx.params.places.len().max(1) as i64;
        json!({ "stage": self.pick.as_ref().map(|pick| pick.stage), "waiting": self.waiting.len(), "picks": self.picks, "angle": angle })
    }
}

export!(Robot);

#[cfg(test)]
mod tests {
    use imc_sdk::bench::{Bench, Order, Part};

    use super::*;

    fn at_the_feeder() -> (Bench, Order) {
        let mut bench =
            Bench::started([Part::new::<Robot>("r").params(json!({ "places": { "feeder": 1, "jig": 2 } }))]);
        bench.set("r", GRIPPED, false);
        let order = bench.order("r", "pick", json!({ "from": "feeder", "to": "jig" }));
        assert!(bench.is_on("r", RUN) && !bench.is_on("r", GRIP));
        bench.set("r", AT, 1);
        (bench, order)
    }

    #[test]
    fn it_keeps_its_part_through_a_stop_and_lets_go_only_at_the_place() {
        let (mut bench, order) = at_the_feeder();
        bench.set("r", GRIPPED, true);
        bench.set("r", AT, 0);
        bench.stop(Cause::Held);
        bench.wait(Span::secs(60));
        bench.start();
        assert!(bench.is_on("r", GRIP));
        bench.set("r", AT, 2);
        assert!(!bench.is_on("r", GRIP));
        bench.set("r", GRIPPED, false);
        assert!(bench.finish(&order).is_ok());
    }

    #[test]
    fn a_part_that_is_not_there_fails_the_pick() {
        let (mut bench, order) = at_the_feeder();
        assert!(bench.finish(&order).unwrap_err().reason.contains("found no part"));
        assert!(!bench.is_on("r", GRIP) && !bench.is_on("r", RUN));
    }
}
