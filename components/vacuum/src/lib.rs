//! `std/vacuum`: a suction cup.

mod model;

use imc_sdk::prelude::*;
use std_kit::manipulator::GripSkill;

ports! {
    /// On while the cup holds a part.
    input GRIPPED: bool;
    /// The suction valve. It holds while unsafe, so that the part stays on the cup.
    #[imc(safe = "hold")]
    output SUCTION: bool;
}

/// What the machine file sets.
#[schema]
pub struct Params {
    /// The longest that gripping or releasing may take. Time spent unsafe does not count.
    #[imc(default = "1s")]
    timeout: Span,
}

/// What an operator can do in manual mode.
#[schema]
pub enum Jog {
    /// Turns the suction on.
    #[imc(jog)]
    Grip,
    /// Turns it off.
    #[imc(jog)]
    Release,
}

/// The cup's timer.
#[data]
pub enum Timer {
    /// The sensor has not followed the valve.
    Response,
    /// The switch has had time to show a part that sealed just as a grip was given up.
    Settled,
}

/// Longer than a poll and a failover.
const SETTLE: Span = Span::millis(100);

/// What became of the part that was last gripped.
#[data]
#[derive(Copy, Default)]
enum Load {
    #[default]
    Empty,
    Held,
    Lost,
}

/// The saved state.
#[data]
#[derive(Default)]
pub struct Vacuum {
    waiting: Queue<GripSkill>,
    current: Option<Request<GripSkill>>,
    sucking: bool,
    load: Load,
    /// Whether the grip has been given up. It fails only once the cup is empty, as it may then be moved.
    given_up: bool,
}

fn late(cx: &Cx<Params>, skill: GripSkill) -> String {
    let action = if skill == GripSkill::Grip { "grip a part" } else { "release its part" };
    format!("{} did not {action} within {}", cx.name(), cx.params.timeout)
}

impl Vacuum {
    fn end(&mut self, cx: &Context, outcome: Outcome) {
        let Some(Request { job, skill, .. }) = self.current.take() else { return };
        self.sucking = skill == GripSkill::Grip && outcome.is_ok();
        self.load = if self.sucking { Load::Held } else { Load::Empty };
        if self.sucking {
            cx.clear("timeout");
            cx.clear("lost");
        }
        self.given_up = false;
        cx.cancel_timer(&Timer::Response);
        cx.cancel_timer(&Timer::Settled);
        cx.finish(&job, outcome);
    }

    fn watch(&mut self, cx: &Cx<Params>) {
        let lost = || format!("{} lost its part", cx.name());
        match self.current.as_ref().map(|current| current.skill) {
            None if self.load == Load::Held && cx.is_off(GRIPPED) => {
                self.load = Load::Lost;
                cx.raise("lost", &lost());
            }
            Some(_) if self.given_up && !cx.is_set(&Timer::Settled) && cx.is_off(GRIPPED) => {
                self.end(cx, Err(Failure::failed(late(cx, GripSkill::Grip))));
            }
            Some(GripSkill::Grip) if cx.is_on(GRIPPED) && !self.given_up => self.end(cx, Ok(json!({}))),
            Some(GripSkill::Release) if self.load == Load::Lost => self.end(cx, Err(Failure::failed(lost()))),
            Some(GripSkill::Release) if cx.is_off(GRIPPED) => self.end(cx, Ok(json!({}))),
            Some(_) => cx.in_service().unwrap_or_else(|why| self.end(cx, Err(Failure::failed(why)))),
            None => {}
        }
    }
}

/// A suction cup with a valve and a vacuum switch.
///
/// It keeps its part while unsafe. If the part comes off on the way, it raises an alarm and the release fails.
#[component(name = "std/vacuum", picture = "picture.svg", model = model::Cup)]
impl Component for Vacuum {
    type Params = Params;
    type Skill = GripSkill;
    type Command = Jog;
    type Timer = Timer;

    fn operate(&mut self, _: &Cx<Params>, request: Request<GripSkill>) {
        self.waiting.push(request);
    }

    fn cancel(&mut self, cx: &Cx<Params>, job: Job) {
        // What has begun runs to its end: a part may be on the cup before the switch says so.
        self.waiting.cancel(cx, &job);
    }

    fn timer(&mut self, cx: &Cx<Params>, timer: Timer) {
        let Some(Request { skill, .. }) = self.current.as_ref().filter(|_| timer == Timer::Response) else { return };
        let reason = late(cx, *skill);
        cx.raise("timeout", &reason);
        if *skill == GripSkill::Grip && !self.given_up {
            self.given_up = true;
            cx.set_timeout(&Timer::Settled, SETTLE);
            cx.set_timeout(&Timer::Response, SETTLE + cx.params.timeout);
        } else {
            self.end(cx, Err(Failure::failed(reason)));
        }
    }

    fn acknowledged(&mut self, cx: &Cx<Params>, alarm: &str) {
        cx.clear(alarm);
    }

    fn jog(&mut self, cx: &Cx<Params>, jog: Jog) {
        self.sucking = jog == Jog::Grip;
        cx.set(SUCTION, self.sucking);
    }

    fn update(&mut self, cx: &Cx<Params>) {
        self.watch(cx);
        while self.current.is_none()
            && (cx.is_safe() || !cx.is_enabled())
            && let Some(request) = self.waiting.pop()
        {
            if let Err(why) = cx.in_service() {
                cx.fail(&request.job, Failure::infeasible(why));
                continue;
            }
            cx.set_timeout(&Timer::Response, cx.params.timeout);
            self.current = Some(request);
            self.watch(cx);
        }
        if let Some(current) = self.current.as_ref().filter(|_| cx.may_move()) {
            self.sucking = current.skill == GripSkill::Grip && !self.given_up;
        }
        cx.set(SUCTION, self.sucking);
    }

    fn status(&self, cx: &Cx<Params>) -> Value {
        json!({ "suction": self.sucking, "gripped": cx.is_on(GRIPPED) })
    }
}

export!(Vacuum);

#[cfg(test)]
mod tests {
    use imc_sdk::bench::{Bench, Part};

    use super::*;

    fn cup() -> Bench {
        Bench::started([Part::new::<Vacuum>("cup").model(json!({}))])
    }

    #[test]
    fn it_keeps_its_part_while_unsafe() {
        let mut bench = cup();
        bench.run("cup", "grip", json!({})).unwrap();
        bench.stop(Cause::Held);
        let release = bench.order("cup", "release", json!({}));
        bench.wait(Span::secs(60));
        assert_eq!(bench.plant("cup")["holding"], true);
        bench.start();
        bench.finish(&release).unwrap();
        assert_eq!(bench.plant("cup")["holding"], false);
    }

    #[test]
    fn an_empty_tray_fails_the_grip_and_turns_the_suction_off() {
        let mut bench = cup();
        bench.fault("cup", "no-part", true);
        assert_eq!(bench.run("cup", "grip", json!({})), Err(Failure::failed("cup did not grip a part within 1s")));
        assert!(!bench.is_on("cup", SUCTION));
    }

    #[test]
    fn a_grip_that_times_out_as_the_part_seals_ends_with_an_empty_cup() {
        for millis in [899, 900, 901] {
            let mut bench = cup();
            bench.fault("cup", "no-part", true);
            let grip = bench.order("cup", "grip", json!({}));
            bench.wait(Span::millis(millis));
            bench.fault("cup", "no-part", false);
            assert_eq!(bench.finish(&grip).is_ok(), bench.plant("cup")["holding"] == true);
        }
    }

    #[test]
    fn a_part_that_comes_off_fails_the_release() {
        let mut bench = cup();
        bench.run("cup", "grip", json!({})).unwrap();
        bench.tend("cup", "knock-off", json!({}));
        assert_eq!(bench.alarm("cup", "lost"), Some("cup lost its part"));
        assert!(bench.run("cup", "release", json!({})).is_err());
        assert_eq!(bench.plant("cup")["dropped"], 1);
    }
}
