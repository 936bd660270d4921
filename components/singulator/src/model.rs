//! The way of one part from the barrel to the robot, or back.

use imc_sdk::prelude::*;
use std_kit::feeding::{Nest, Reach};
use std_kit::indexer::Cam;

use crate::{
    BARREL, BELT, CAMERA, CHUTE, FAST_BELT, LOCKED, LOOK, PICK, POSE, POSITION, PROXIMITY, Params, ROBOT, SLOW_BELT,
    TURN,
};

type Cx = imc_sdk::Cx<Params, Settings>;

#[schema]
pub struct Settings {
    /// Whether each part in turn lies right. The list repeats.
    #[imc(default = [true, false, true])]
    poses: Vec<bool>,
    /// How long the belts run between two parts. If they run on for that long, a second part lands on the first.
    #[imc(default = "400ms")]
    gap: Span,
    /// How long a step of the turntable takes.
    #[imc(default = "300ms")]
    step: Span,
    /// How long the camera takes.
    #[imc(default = "100ms")]
    look: Span,
}

#[schema]
pub enum Fault {
    /// No part comes out of the barrel.
    BarrelEmpty,
}

#[data]
pub enum Timer {
    Part,
    Step,
    Look,
}

#[data]
#[derive(Default)]
pub struct Unit {
    cam: Cam,
    nest: Nest,
    /// Whether the part on the turntable lies right.
    part: Option<bool>,
    seen: bool,
    fed: u64,
    returned: u64,
}

impl Unit {
    fn resting_at(&self, cx: &Cx) -> Option<i64> {
        (!cx.is_set(&Timer::Step)).then(|| self.cam.position(4).into())
    }

    fn is_ready(&self, cx: &Cx) -> bool {
        self.part == Some(true) && self.resting_at(cx) == Some(PICK)
    }
}

#[model]
impl Model for Unit {
    type Params = Params;
    type Settings = Settings;
    type Fault = Fault;
    type Timer = Timer;
    type Note = Reach;

    fn peer(&mut self, _: &Cx, _: &str, _: bool) {
        self.nest.forget();
    }

    fn note(&mut self, _: &Cx, _: &str, note: Reach) {
        self.part.take_if(|_| note == Reach::Taken);
        self.nest.hear(&note);
    }

    fn timer(&mut self, cx: &Cx, timer: Timer) {
        match timer {
            Timer::Part if self.part.is_some() || self.resting_at(cx) != Some(BELT) => {
                cx.raise("pile-up", &format!("{} fed a part with no room for it", cx.name()));
            }
            Timer::Part => {
                let poses = &cx.settings.poses;
                self.part = Some(poses.get((self.fed % poses.len().max(1) as u64) as usize) != Some(&false));
                self.fed += 1;
            }
            Timer::Step => self.returned += u64::from(self.resting_at(cx) == Some(CHUTE) && self.part.take().is_some()),
            Timer::Look => self.seen = true,
        }
    }

    fn update(&mut self, cx: &Cx) {
        let locked = self.cam.run(cx, cx.is_on(TURN), &Timer::Step, cx.settings.step);
        let feeding = [BARREL, SLOW_BELT, FAST_BELT].into_iter().all(|motor| cx.is_on(motor));
        if self.nest.robot && (feeding || !locked) {
            cx.raise("crash", &format!("{} moved with the robot in its space", cx.name()));
        }
        cx.timeout_while(feeding && !cx.has(&Fault::BarrelEmpty), &Timer::Part, cx.settings.gap);
        let looking = cx.is_on(LOOK) && self.resting_at(cx) == Some(CAMERA);
        self.seen &= looking;
        cx.timeout_while(looking && !self.seen, &Timer::Look, cx.settings.look);
        cx.set(POSE, self.part.filter(|_| self.seen).map_or(0, |good| if good { 1 } else { 2 }));
        cx.set(PROXIMITY, self.part.is_some());
        cx.set(POSITION, self.cam.position(4).into());
        cx.set(LOCKED, locked);
        cx.set(ROBOT, self.nest.robot);
        let ready = self.is_ready(cx);
        self.nest.show(cx, &cx.params.part, ready);
    }

    fn status(&self, cx: &Cx) -> Value {
        json!({ "fed": self.fed, "returned": self.returned, "taken": self.nest.taken, "ready": self.is_ready(cx) })
    }
}
