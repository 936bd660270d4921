//! The person in the chair, and where the armrest really is.

use imc_sdk::prelude::*;

use crate::point::Point;
use crate::{FORCE_X, FORCE_Y, LEFT, RIGHT, SHOW_TARGET, TARGET_X, TARGET_Y, TILT_X, TILT_Y};

/// How hard the person pushes towards a target: newtons for each millimetre, and at most.
const EAGERNESS: f64 = 0.4;
const STRENGTH: f64 = 12.0;

#[schema]
pub(crate) enum Fault {
    /// The person pays no attention to the game.
    Distracted,
}

#[schema]
pub(crate) enum Command {
    /// Push the armrest, until told otherwise.
    Push {
        /// To the right.
        #[imc(unit = "N", min = -200, max = 200, default = 0)]
        x: f64,
        /// Forwards.
        #[imc(unit = "N", min = -200, max = 200, default = 0)]
        y: f64,
    },
    /// Tilt the head, until told otherwise.
    Tilt {
        /// To the right.
        #[imc(unit = "°", min = -90, max = 90, default = 0)]
        x: f64,
        /// Forwards.
        #[imc(unit = "°", min = -90, max = 90, default = 0)]
        y: f64,
    },
    /// Measure `travelled` from here.
    ResetOdometer,
}

#[data]
pub(crate) enum Note {
    /// From the model of an axis.
    Slide { position: f64 },
}

#[data]
#[derive(Default)]
pub(crate) struct Person {
    slides: [f64; 2],
    push: Point,
    tilt: Point,
    /// The length of the armrest's path up to `measured`.
    travelled: f64,
    measured: Point,
}

#[model]
impl Model for Person {
    type Fault = Fault;
    type Command = Command;
    type Note = Note;

    fn command(&mut self, _: &Cx, command: Command) {
        match command {
            Command::Push { x, y } => self.push = Point { x, y },
            Command::Tilt { x, y } => self.tilt = Point { x, y },
            Command::ResetOdometer => (self.travelled, self.measured) = (0.0, Point::from_axes(self.slides)),
        }
    }

    fn note(&mut self, cx: &Cx, peer: &str, Note::Slide { position }: Note) {
        if let Some(axis) = [RIGHT, LEFT].iter().position(|link| cx.peer(*link) == Some(peer)) {
            self.slides[axis] = position;
        }
    }

    fn update(&mut self, cx: &Cx) {
        let at = Point::from_axes(self.slides);
        // The slides report in turn, so shorter strides would measure a staircase.
        if (at - self.measured).length() >= 2.0 {
            self.travelled += (at - self.measured).length();
            self.measured = at;
        }
        let watching = cx.is_on(SHOW_TARGET) && !cx.has(&Fault::Distracted);
        let force = match (cx.get(TARGET_X), cx.get(TARGET_Y)) {
            (Some(x), Some(y)) if watching => {
                let way = Point { x, y } - at;
                let force = way.with_length((way.length() * EAGERNESS).min(STRENGTH));
                Point { x: force.x.round(), y: force.y.round() }
            }
            _ => self.push,
        };
        for (signal, value) in [(FORCE_X, force.x), (FORCE_Y, force.y), (TILT_X, self.tilt.x), (TILT_Y, self.tilt.y)] {
            cx.set(signal, value);
        }
    }

    fn status(&self, _: &Cx) -> Value {
        let Point { x, y } = Point::from_axes(self.slides).tenths();
        json!({ "x": x, "y": y, "travelled": self.travelled.round() })
    }
}
