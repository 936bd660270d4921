//! `demo/cylinder`: another vendor's cylinder, which can take over from `std/cylinder` in mid-stroke.

use imc_sdk::prelude::*;
use std_cylinder::{Cylinder, EXTENDED, Jog, LineSkill, PORTS, Params, Rod, Timer};

/// The saved state.
#[data]
#[derive(Default)]
pub struct Counting {
    drive: Cylinder,
    strokes: u64,
}

impl From<Cylinder> for Counting {
    fn from(drive: Cylinder) -> Self {
        Self { drive, strokes: 0 }
    }
}

/// A cylinder that counts its strokes, for maintenance.
///
/// It has the signals, parameters and behaviour of `std/cylinder`, and reads that package's state.
#[component(name = "demo/cylinder", picture = "picture.svg", model = Rod, state = 2, reads("std/cylinder/1" = Cylinder))]
impl Component for Counting {
    type Params = Params;
    type Skill = LineSkill;
    type Command = Jog;
    type Timer = Timer;

    fn schedule(&mut self, cx: &Cx<Params>, request: Request<LineSkill>) {
        self.drive.schedule(cx, request);
    }

    fn reported(&mut self, cx: &Cx<Params>, job: Job, answer: Result<Offer, String>) {
        self.drive.reported(cx, job, answer);
    }

    fn operate(&mut self, cx: &Cx<Params>, request: Request<LineSkill>) {
        self.drive.operate(cx, request);
    }

    fn cancel(&mut self, cx: &Cx<Params>, job: Job) {
        self.drive.cancel(cx, job);
    }

    fn finished(&mut self, cx: &Cx<Params>, job: Job, outcome: Outcome) {
        self.drive.finished(cx, job, outcome);
    }

    fn timer(&mut self, cx: &Cx<Params>, timer: Timer) {
        self.drive.timer(cx, timer);
    }

    fn acknowledged(&mut self, cx: &Cx<Params>, alarm: &str) {
        self.drive.acknowledged(cx, alarm);
    }

    fn jog(&mut self, cx: &Cx<Params>, jog: Jog) {
        self.drive.jog(cx, jog);
    }

    fn update(&mut self, cx: &Cx<Params>) {
        self.strokes += u64::from(cx.rose(EXTENDED));
        self.drive.update(cx);
    }

    fn status(&self, cx: &Cx<Params>) -> Value {
        let mut status = self.drive.status(cx);
        status["strokes"] = self.strokes.into();
        status
    }
}

export!(Counting);

#[cfg(test)]
mod tests {
    use imc_sdk::bench::{Bench, Part};

    use super::*;

    #[test]
    fn it_takes_over_in_mid_stroke_and_counts_that_stroke() {
        let mut bench = Bench::started([Part::new::<Cylinder>("h1").params(json!({ "stroke": 1 })).model(json!({}))]);
        let order = bench.order("h1", "extend", json!({ "distance": 1 }));
        bench.wait(Span::millis(100));
        bench.swap::<Counting>("h1");
        bench.finish(&order).unwrap();
        assert_eq!(bench.now() - Time::ZERO, Span::millis(300), "the rod never paused");
        assert_eq!((&bench.status("h1")["strokes"], &bench.plant("h1")["strokes"]), (&json!(1), &json!(1)));
    }
}
