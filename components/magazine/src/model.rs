//! The table, and the parts in its pockets.

use imc_sdk::prelude::*;
use std_kit::feeding::{Nest, Reach};
use std_kit::indexer::Cam;

use crate::{EMPTY, LOCKED, PRESENT, Params, ROBOT, TURN, Timer};

/// What the machine file sets for the model.
#[schema]
pub struct Settings {
    /// The parts in a full magazine.
    #[imc(default = 8)]
    parts: u16,
    /// How long a step takes.
    #[imc(default = "300ms")]
    step: Span,
}

/// What a person does to the magazine.
#[schema]
pub enum Hand {
    /// Fills every pocket.
    Refill,
}

/// The table and its parts.
#[data]
#[derive(Default)]
pub struct Pockets {
    cam: Cam,
    nest: Nest,
    /// The parts that are gone since it was filled, and the step at which the last one went.
    gone: u16,
    emptied_at: u64,
}

#[model]
impl Model for Pockets {
    type Params = Params;
    type Settings = Settings;
    type Command = Hand;
    type Timer = Timer;
    type Note = Reach;

    fn peer(&mut self, _: &Cx<Params, Settings>, _: &str, _: bool) {
        self.nest.forget();
    }

    fn command(&mut self, _: &Cx<Params, Settings>, _: Hand) {
        self.gone = 0;
    }

    fn note(&mut self, _: &Cx<Params, Settings>, _: &str, note: Reach) {
        if self.nest.hear(&note) {
            (self.gone, self.emptied_at) = (self.gone.saturating_add(1), self.cam.steps);
        }
    }

    fn update(&mut self, cx: &Cx<Params, Settings>) {
        let locked = self.cam.run(cx, cx.is_on(TURN), &Timer::Turning, cx.settings.step);
        if self.nest.robot && !locked {
            cx.raise("crash", &format!("{} turned with the robot in its space", cx.name()));
        }
        let empty = self.gone >= cx.settings.parts;
        let present = locked && !empty && self.cam.steps > self.emptied_at;
        // The part is seen before the table is said to rest, or the controller would step past it.
        cx.set(PRESENT, !empty && self.cam.steps > self.emptied_at);
        cx.set(LOCKED, locked);
        cx.set(EMPTY, empty);
        cx.set(ROBOT, self.nest.robot);
        self.nest.show(cx, &cx.params.part, present);
    }

    fn status(&self, cx: &Cx<Params, Settings>) -> Value {
        json!({ "left": cx.settings.parts.saturating_sub(self.gone), "taken": self.nest.taken, "steps": self.cam.steps })
    }
}
