//! The rod, its valve and its sensors.

use imc_sdk::prelude::*;
use std_kit::manipulator::{Line, Physics};
use std_kit::travel::Travel;

use crate::{Acting, EXTEND, EXTENDED, NEXT, Params, RETRACT, RETRACTED};

#[schema]
pub struct Settings {
    /// How long a whole stroke takes.
    #[imc(default = "300ms")]
    travel: Span,
}

#[schema]
pub enum Fault {
    /// The rod does not move.
    Stuck,
    /// `extended` stays off.
    ExtendedSensorDead,
    /// `retracted` stays off.
    RetractedSensorDead,
}

#[data]
pub enum Timer {
    Arrival,
    /// The two coils of one write arrive one after the other, so only a lasting overlap counts.
    Overlap,
}

/// The model of a cylinder.
#[data]
#[derive(Default)]
pub struct Rod {
    travel: Travel,
    /// How often it has reached its far end.
    strokes: u64,
    /// How often it has reached home.
    returns: u64,
    /// The line beyond it.
    rest: Line,
    /// What its carrier was last told.
    told: Option<Line>,
}

#[model]
impl Model for Rod {
    type Params = Params;
    type Settings = Settings;
    type Fault = Fault;
    type Timer = Timer;
    type Note = Physics;

    fn timer(&mut self, cx: &Cx<Params, Settings>, timer: Timer) {
        if timer == Timer::Overlap {
            return cx.raise("both-coils", &format!("both coils of {} are on", cx.name()));
        }
        self.travel.arrive(cx.settings.travel);
        self.strokes += u64::from(self.travel.end() == Some(true));
        self.returns += u64::from(self.travel.end() == Some(false));
    }

    fn peer(&mut self, _: &Cx<Params, Settings>, _: &str, _: bool) {
        self.told = None;
    }

    fn note(&mut self, cx: &Cx<Params, Settings>, peer: &str, note: Physics) {
        if let (Physics::Line(rest), true) = (note, cx.peer(NEXT) == Some(peer)) {
            self.rest = rest;
        }
    }

    fn update(&mut self, cx: &Cx<Params, Settings>) {
        let (extend, retract) = (cx.is_on(EXTEND), cx.is_on(RETRACT));
        cx.timeout_while(extend && retract && cx.alarm("both-coils").is_none(), &Timer::Overlap, Span::millis(1));
        let pushed = (cx.params.acting == Acting::Single || extend != retract) && !cx.has(&Fault::Stuck);
        self.travel.push(cx, pushed.then_some(extend), cx.settings.travel, &Timer::Arrival);

        let end = self.travel.end();
        cx.set(EXTENDED, end == Some(true) && !cx.has(&Fault::ExtendedSensorDead));
        cx.set(RETRACTED, end == Some(false) && !cx.has(&Fault::RetractedSensorDead));

        let line = Line {
            extension: self.rest.extension.saturating_add(if end == Some(true) { cx.params.stroke } else { 0 }),
            moving: self.rest.moving || self.travel.is_moving(),
            between: self.rest.between || end.is_none(),
        };
        if self.told.replace(line) != Some(line) {
            for carrier in cx.available().iter().filter(|peer| cx.peer(NEXT) != Some(peer)) {
                cx.note(carrier, &Physics::Line(line));
            }
        }
    }

    fn status(&self, _: &Cx<Params, Settings>) -> Value {
        json!({
            "extended": self.travel.end() == Some(true),
            "retracted": self.travel.end() == Some(false),
            "moving": self.travel.is_moving(),
            "strokes": self.strokes,
            "returns": self.returns,
        })
    }
}
