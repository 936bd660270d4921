//! The cup and the part on it. Every tray has parts, and the slide is at (0, 0).

use imc_sdk::prelude::*;
use std_kit::manipulator::Physics;

use crate::{GRIPPED, SUCTION};

#[schema]
pub struct Settings {
    /// How long the vacuum takes to build up, and to break down.
    #[imc(default = "100ms")]
    response: Span,
}

#[schema]
pub enum Fault {
    /// There is no part under the cup.
    NoPart,
}

#[schema]
pub enum Hand {
    /// Knocks the part off the cup.
    KnockOff,
}

#[data]
pub enum Timer {
    Seal,
    Vent,
}

#[data]
#[derive(Default)]
pub struct Cup {
    /// Where it last stood still.
    at: [u32; 2],
    moving: bool,
    /// Where the part on the cup was taken.
    part: Option<[u32; 2]>,
    /// Whether a part has come off since the suction was turned on.
    spoilt: bool,
    picked: u64,
    delivered: u64,
    dropped: u64,
}

impl Cup {
    fn drop_part(&mut self, cx: &Context) {
        self.dropped += 1;
        self.spoilt = true;
        cx.raise("dropped", &format!("{} dropped a part ({} so far)", cx.name(), self.dropped));
    }
}

#[model]
impl Model for Cup {
    type Settings = Settings;
    type Fault = Fault;
    type Command = Hand;
    type Timer = Timer;
    type Note = Physics;

    fn note(&mut self, _: &Cx<(), Settings>, _: &str, note: Physics) {
        if let Physics::Cup { at } = note {
            (self.at, self.moving) = (at.unwrap_or(self.at), at.is_none());
        }
    }

    fn command(&mut self, cx: &Cx<(), Settings>, _: Hand) {
        if self.part.take().is_some() {
            self.drop_part(cx);
        }
    }

    fn timer(&mut self, cx: &Cx<(), Settings>, timer: Timer) {
        match (timer, self.part.take()) {
            (Timer::Seal, _) => {
                self.part = Some(self.at);
                self.picked += 1;
            }
            (Timer::Vent, Some(from)) if !self.moving && self.at == [0, 0] => {
                self.delivered += 1;
                cx.available().iter().for_each(|picker| cx.note(picker, &Physics::Delivered { from }));
            }
            (Timer::Vent, Some(from)) if self.moving || self.at != from => self.drop_part(cx),
            // It is back in its tray.
            (Timer::Vent, _) => {}
        }
    }

    fn update(&mut self, cx: &Cx<(), Settings>) {
        let (suction, holding) = (cx.is_on(SUCTION), self.part.is_some());
        self.spoilt &= suction;
        let touching = !self.moving && !self.spoilt && !cx.has(&Fault::NoPart);
        cx.timeout_while(suction && !holding && touching, &Timer::Seal, cx.settings.response);
        cx.timeout_while(!suction && holding, &Timer::Vent, cx.settings.response);
        cx.set(GRIPPED, holding);
    }

    fn status(&self, _: &Cx<(), Settings>) -> Value {
        json!({ "holding": self.part.is_some(), "picked": self.picked, "delivered": self.delivered, "dropped": self.dropped })
    }
}
