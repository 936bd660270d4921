//! A room with its lamp, its people and its window.

use imc_sdk::prelude::*;

use crate::{DAYLIGHT, LEVEL, OCCUPIED, Params};

/// What a wasteful lamp draws, against its rating.
const WASTE: f64 = 1.3;

#[schema]
pub(crate) struct Settings {
    /// Whether someone is in the room at first.
    #[imc(default = true)]
    occupied: bool,
    /// The daylight at first.
    #[imc(unit = "lx", min = 0, default = 50)]
    daylight: f64,
}

#[schema]
pub(crate) enum Fault {
    /// The lamp stays dark and draws nothing.
    BurntOut,
    /// The lamp draws 30% more than its rating.
    Wasteful,
}

#[schema]
pub(crate) enum Command {
    /// Enter or leave the room.
    Occupy {
        /// Whether someone is in it.
        occupied: bool,
    },
    /// Change the weather.
    Daylight {
        /// The daylight at the window.
        #[imc(unit = "lx", min = 0)]
        lux: f64,
    },
}

#[data]
pub(crate) enum Report {
    /// To the models of meters and zones. One light has one level, so the range is a point.
    Draws { watts: f64, lit: u32, dimmest: f64, brightest: f64 },
}

#[data]
#[derive(Default)]
pub(crate) struct Room {
    occupied: Option<bool>,
    daylight: Option<f64>,
    told: Option<Report>,
}

#[model]
impl Model for Room {
    type Params = Params;
    type Settings = Settings;
    type Fault = Fault;
    type Command = Command;
    type Note = Command;

    fn command(&mut self, _: &Cx<Params, Settings>, command: Command) {
        match command {
            Command::Occupy { occupied } => self.occupied = Some(occupied),
            Command::Daylight { lux } => self.daylight = Some(lux),
        }
    }

    fn note(&mut self, cx: &Cx<Params, Settings>, _: &str, command: Command) {
        self.command(cx, command);
    }

    fn peer(&mut self, _: &Cx<Params, Settings>, _: &str, _: bool) {
        self.told = None;
    }

    fn update(&mut self, cx: &Cx<Params, Settings>) {
        cx.set(OCCUPIED, *self.occupied.get_or_insert(cx.settings.occupied));
        cx.set(DAYLIGHT, *self.daylight.get_or_insert(cx.settings.daylight));
        let (level, watts) = lamp(cx);
        let report = Report::Draws { watts, lit: u32::from(level > 0.0), dimmest: level, brightest: level };
        if self.told.as_ref() != Some(&report) {
            cx.available().iter().for_each(|peer| cx.note(peer, &report));
            self.told = Some(report);
        }
    }

    fn status(&self, cx: &Cx<Params, Settings>) -> Value {
        let (level, watts) = lamp(cx);
        json!({ "level": level, "watts": watts, "occupied": self.occupied, "daylight": self.daylight })
    }
}

/// How bright the lamp is, and what it draws.
fn lamp(cx: &Cx<Params, Settings>) -> (f64, f64) {
    let level = cx.get(LEVEL).filter(|_| !cx.has(&Fault::BurntOut)).unwrap_or(0.0).clamp(0.0, 100.0);
    (level, cx.params.watts * level / 100.0 * if cx.has(&Fault::Wasteful) { WASTE } else { 1.0 })
}
