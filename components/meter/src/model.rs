//! The circuit that a meter sits in.

use imc_sdk::prelude::*;

use crate::{LOADS, POWER, is_below, tell_above, tenths};

#[schema]
pub(crate) enum Fault {
    /// The transducer reads zero.
    Dead,
}

#[schema]
pub(crate) enum Command {
    /// Forget the highest power seen so far.
    ResetPeak,
}

#[data]
pub(crate) enum Note {
    /// From the model of a load, or of a part.
    Draws { watts: f64 },
}

#[data]
#[derive(Default)]
pub(crate) struct Circuit {
    draws: Table<f64>,
    peak: f64,
    told: Option<f64>,
}

#[model]
impl Model for Circuit {
    type Fault = Fault;
    type Command = Command;
    type Note = Note;

    fn command(&mut self, _: &Cx, Command::ResetPeak: Command) {
        self.peak = 0.0;
    }

    fn peer(&mut self, _: &Cx, _: &str, _: bool) {
        self.told = None;
    }

    fn note(&mut self, cx: &Cx, peer: &str, Note::Draws { watts }: Note) {
        if is_below(cx, peer) {
            self.draws.insert(peer, watts);
        }
    }

    fn update(&mut self, cx: &Cx) {
        let own: f64 = cx.peers(LOADS).iter().filter_map(|load| self.draws.get(load)).sum();
        cx.set(POWER, if cx.has(&Fault::Dead) { 0.0 } else { own });
        let watts = self.draws.values().sum();
        self.peak = self.peak.max(watts);
        if self.told.replace(watts) != Some(watts) {
            tell_above(cx, &Note::Draws { watts });
        }
    }

    fn status(&self, _: &Cx) -> Value {
        json!({ "watts": self.told.map(tenths), "peak": tenths(self.peak) })
    }
}
