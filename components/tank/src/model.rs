//! A vat with its pipes.

use imc_sdk::prelude::*;
use std_kit::vessel::{Fluid, Lap, Note, thousandths};

use crate::{INLET, LEVEL, OUTLET, Params, SOURCES, STIR};

/// How often the level moves on.
const TICK: Span = Span::millis(100);
/// How many levels the gauge can tell apart.
const GAUGE_STEPS: f64 = 400.0;

/// What the machine file sets for the model.
#[schema]
pub struct Settings {
    /// The flow through an inlet.
    #[imc(unit = "L/s", min = 0, default = 5)]
    inflow: f64,
    /// The flow through the outlet. A holding tank with no tank below it gives only what a valve draws.
    #[imc(unit = "L/s", min = 0, default = 10)]
    outflow: f64,
    /// How long new ingredients must be stirred. To let them out sooner is damage.
    #[imc(default = "0s")]
    blend: Span,
    /// The litres of each ingredient that it holds at first.
    contents: Option<Table<f64>>,
}

/// How it breaks.
#[schema]
pub enum Fault {
    /// Nothing comes through the inlets.
    NoSupply,
}

/// The model's timer.
#[data]
pub enum Timer {
    /// More has flowed.
    Tick,
}

/// The state of the vat.
#[data]
#[derive(Default)]
pub struct Vat {
    contents: Fluid,
    /// The inlets that were open at the last step, and whether the outlet and the agitator were on.
    inlets: Vec<String>,
    draining: bool,
    stirring: bool,
    lap: Lap,
    /// How much more stirring the contents need.
    unblended: Span,
    below: Option<String>,
    highest: f64,
    delivered: f64,
}

type Plant = Cx<Params, Settings>;

impl Vat {
    /// Moves what has flowed since the last time.
    fn flow(&mut self, cx: &Plant) {
        let time = self.lap.take(cx);
        if self.stirring {
            self.unblended = self.unblended - time;
        }
        for inlet in std::mem::take(&mut self.inlets) {
            self.contents.add(&Fluid::of(&inlet, cx.settings.inflow * time.as_secs_f64()));
            self.unblended = cx.settings.blend;
        }
        if self.runs_out(cx) {
            let fluid = self.let_out(cx, cx.settings.outflow * time.as_secs_f64());
            self.below.iter().for_each(|below| cx.note(below, &Note::Pour(fluid.clone())));
        }
    }

    fn runs_out(&self, cx: &Plant) -> bool {
        self.draining && self.contents.litres() > 0.0 && (self.below.is_some() || cx.params.safe_volume.is_none())
    }

    fn let_out(&mut self, cx: &Plant, litres: f64) -> Fluid {
        let fluid = self.contents.take(litres);
        if fluid.litres() > 0.0 && self.unblended > Span::ZERO {
            cx.raise("unmixed", &format!("{} let out a batch that was not mixed", cx.name()));
        }
        self.delivered += fluid.litres();
        fluid
    }
}

#[model]
impl Model for Vat {
    type Params = Params;
    type Settings = Settings;
    type Fault = Fault;
    type Timer = Timer;
    type Note = Note;

    fn started(&mut self, cx: &Plant, reason: Reason) {
        if reason == Reason::FirstStart {
            self.contents.parts = cx.settings.contents.clone().unwrap_or_default();
        }
    }

    fn peer(&mut self, cx: &Plant, peer: &str, _: bool) {
        if cx.peers(SOURCES).iter().any(|source| source == peer) {
            cx.note(peer, &Note::Below);
        }
    }

    fn input(&mut self, cx: &Plant, _: &str) {
        self.flow(cx);
    }

    fn timer(&mut self, cx: &Plant, _: Timer) {
        self.flow(cx);
    }

    fn fault(&mut self, cx: &Plant, _: Fault, _: bool) {
        self.flow(cx);
    }

    fn note(&mut self, cx: &Plant, peer: &str, note: Note) {
        match note {
            Note::Below => self.below = Some(peer.to_owned()),
            Note::Draw { litres } => {
                let fluid = self.let_out(cx, f64::from(self.draining) * litres);
                cx.note(peer, &Note::Pour(fluid));
            }
            Note::Pour(fluid) => {
                // An outlet that is open with nothing to give has stood still, and has no time to make up.
                if !cx.is_set(&Timer::Tick) {
                    self.flow(cx);
                }
                self.contents.add(&fluid);
            }
            Note::Label { .. } => {}
        }
    }

    fn update(&mut self, cx: &Plant) {
        let open = cx.members(INLET).filter(|inlet| cx.is_on(INLET.at(inlet)) && !cx.has(&Fault::NoSupply));
        self.inlets = open.map(str::to_owned).collect();
        (self.draining, self.stirring) = (cx.is_on(OUTLET), cx.is_on(STIR));
        cx.timeout_while(!self.inlets.is_empty() || self.runs_out(cx), &Timer::Tick, TICK);
        let level = thousandths(self.contents.litres());
        self.highest = self.highest.max(level);
        if level > cx.params.capacity {
            cx.raise("overflow", &format!("{} overflowed", cx.name()));
        }
        let step = cx.params.capacity / GAUGE_STEPS;
        cx.set(LEVEL, thousandths((level / step).round() * step));
    }

    fn status(&self, _: &Plant) -> Value {
        json!({
            "litres": thousandths(self.contents.litres()),
            "shares": self.contents.shares(),
            "highest": self.highest,
            "delivered": thousandths(self.delivered),
        })
    }
}
