//! `std/gripper`: puts a part from its magazine on a pallet.

mod model;

use imc_sdk::prelude::*;
use std_kit::mechanism::Mechanism;
use std_kit::station::{Axis, Head, Jog, Sequence, Timer, offer};

std_kit::station_ports! {
    /// On while the jaws are over the magazine.
    input RETRACTED: bool;
    /// On while they are over the pallet.
    input EXTENDED: bool;
    /// Moves them over the pallet.
    #[imc(safe = "hold")]
    output EXTEND: bool;
}

const HEAD: Head =
    Head { lift: Axis(LOWER, UP, DOWN), sideways: &[Axis(EXTEND, RETRACTED, EXTENDED)], grip: GRIP, gripped: GRIPPED };

const MAGAZINE: u8 = 0;
const PALLET: u8 = 1;

/// What the machine file sets.
#[schema]
pub struct Params {
    /// What its magazine holds. Its model knows `can` and `cap`.
    part: String,
    /// The conveyor dock that it stands at.
    dock: String,
    /// The place on the pallet that it is aligned with.
    #[imc(min = 1, max = 2, default = 1)]
    place: u8,
    /// The longest that one stroke may take.
    #[imc(default = "2s")]
    timeout: Span,
}

/// What it can be asked to do.
#[schema]
pub enum Skill {
    /// Puts one part on the pallet.
    Supply {
        /// The kind of part, which must be the one in its magazine.
        part: String,
    },
}

/// The saved state.
#[data]
#[derive(Default)]
pub struct Gripper {
    sequence: Sequence<Skill>,
}

fn stocks(cx: &Cx<Params>, Skill::Supply { part }: &Skill) -> Result<(), String> {
    (*part == cx.params.part).then_some(()).ok_or_else(|| format!("{} has no {part}", cx.name()))
}

/// A two-axis gripper that takes parts from a magazine and sets them on pallets.
///
/// If a stroke takes too long or the magazine is empty, it raises an alarm and goes on when that is acknowledged.
#[component(name = "std/gripper", picture = "picture.svg", model = Mechanism<model::Magazine>)]
impl Component for Gripper {
    type Params = Params;
    type Skill = Skill;
    type Command = Jog;
    type Timer = Timer;

    std_kit::station_handlers!(HEAD);

    fn schedule(&mut self, cx: &Cx<Params>, Request { job, skill, .. }: Request<Skill>) {
        cx.report(&job, stocks(cx, &skill).and(offer(cx, &cx.params.dock, 1, cx.params.timeout, json!({}))));
    }

    fn jog(&mut self, cx: &Cx<Params>, jog: Jog) {
        self.sequence.jog(cx, &HEAD, &jog);
    }

    fn update(&mut self, cx: &Cx<Params>) {
        while let Some(Request { job, skill, .. }) = self.sequence.run(cx, &HEAD, cx.params.timeout) {
            match stocks(cx, &skill) {
                Ok(()) => self.sequence.begin(job, &[(MAGAZINE, PALLET)], json!({})),
                Err(why) => cx.fail(&job, Failure::infeasible(why)),
            }
        }
    }

    fn status(&self, cx: &Cx<Params>) -> Value {
        self.sequence.status(cx)
    }
}

export!(Gripper);

#[cfg(test)]
mod tests {
    use imc_sdk::bench::{Bench, Order, Part};
    use std_conveyor::{Conveyor, EYE};

    use super::*;

    fn station() -> Bench {
        let belt = Part::new::<Conveyor>("belt").bind(EYE.at("a")).params(json!({ "docks": { "here": "a" } }));
        let gripper = Part::new::<Gripper>("g").params(json!({ "part": "can", "dock": "here" }));
        Bench::started([
            belt.plant(json!({ "carriers": { "p": "a" } })),
            gripper.link(CONVEYOR, &["belt"]).model(json!({})),
        ])
    }

    fn supply(bench: &mut Bench) -> Order {
        bench.order("g", "supply", json!({ "part": "can" }))
    }

    #[track_caller]
    fn assert_cans(bench: &Bench, count: u64) {
        let on_pallet = bench.plant("belt")["contents"]["cans"][0]["serial"].as_u64().unwrap_or(0);
        assert_eq!((on_pallet, &bench.plant("g")["supplied"], bench.damage()), (count, &json!(count), &[][..]));
    }

    #[test]
    fn it_supplies_only_its_own_part_and_the_model_sees_a_doubled_one() {
        let mut bench = station();
        assert_eq!(bench.offer("g", "supply", json!({ "part": "cap" })), Err("g has no cap".to_owned()));
        let [first, second] = [supply(&mut bench), supply(&mut bench)];
        bench.finish(&first).unwrap();
        assert_cans(&bench, 1);
        bench.finish(&second).unwrap();
        assert_eq!(bench.damage(), ["g: g let go of a part where it does not belong"]);
    }

    #[test]
    fn an_empty_magazine_waits_for_an_acknowledgement() {
        let mut bench = station();
        bench.fault("g", "no-part", true);
        let order = supply(&mut bench);
        bench.wait_until(|bench| bench.alarm("g", "jam") == Some("g did not take or let go of its part"));
        bench.fault("g", "no-part", false);
        bench.acknowledge("g", "jam");
        bench.finish(&order).unwrap();
        assert_cans(&bench, 1);
    }

    #[test]
    fn a_cancelled_job_puts_its_part_back_unless_it_has_let_go() {
        for millis in (25..550).step_by(50) {
            let mut bench = station();
            let order = supply(&mut bench);
            bench.wait(Span::millis(millis));
            bench.cancel(&order);
            let done = bench.finish(&order).is_ok();
            assert_eq!(done, millis > 450, "after {millis} ms");
            assert_cans(&bench, done.into());
        }
    }

    #[test]
    fn a_job_goes_on_from_wherever_a_jog_has_left_the_tool() {
        for millis in (25..450).step_by(50) {
            let mut bench = station();
            let order = supply(&mut bench);
            bench.wait(Span::millis(millis));
            for (jog, args) in [("raise", json!({})), ("go", json!({ "place": 0 })), ("lower", json!({}))] {
                bench.stop(Cause::Manual);
                bench.wait(Span::secs(10));
                bench.jog("g", jog, args);
            }
            bench.wait(Span::secs(10));
            bench.start();
            bench.finish(&order).unwrap();
            assert_cans(&bench, 1);
        }
    }
}
