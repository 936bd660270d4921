//! A valve and a meter in a pipe.

use imc_sdk::prelude::*;
use std_kit::vessel::{Fluid, Lap, Note, thousandths};

use crate::{FLOW, OPEN, SUPPLY, TOTAL};

/// How often the meter's total moves on.
const TICK: Span = Span::millis(50);
/// How late a sticky valve closes.
const STICKING: Span = Span::millis(500);

/// What the machine file sets for the model.
#[schema]
pub struct Settings {
    /// The flow through the open valve. Without a `supply` it never runs dry.
    #[imc(unit = "L/s", min = 0, default = 1)]
    rate: f64,
}

/// How it breaks.
#[schema]
pub enum Fault {
    /// It does not open.
    StuckClosed,
    /// It does not close.
    StuckOpen,
    /// It lets a tenth of the flow through.
    Clogged,
    /// It closes half a second late.
    Sticky,
}

/// The model's timers.
#[data]
pub enum Timer {
    /// More has flowed.
    Tick,
    /// A sticky valve closes.
    Unstick,
}

/// The state of the pipe.
#[data]
#[derive(Default)]
pub struct Pipe {
    /// The flow that the valve's opening allows.
    opening: f64,
    /// Whether the supply last gave anything.
    wet: bool,
    lap: Lap,
    passed: f64,
    below: Option<String>,
}

type Plant = Cx<(), Settings>;

impl Pipe {
    /// Moves what has flowed since the last time.
    fn flow(&mut self, cx: &Plant) {
        let litres = self.opening * self.lap.take(cx).as_secs_f64();
        match cx.peer(SUPPLY) {
            _ if litres == 0.0 => {}
            Some(supply) => cx.note(supply, &Note::Draw { litres }),
            None => self.pass(cx, Fluid::of("water", litres)),
        }
    }

    fn pass(&mut self, cx: &Plant, fluid: Fluid) {
        self.wet = fluid.litres() > 0.0;
        self.passed += fluid.litres();
        if let Some(below) = self.below.as_ref().filter(|_| self.wet) {
            cx.note(below, &Note::Pour(fluid));
        }
    }
}

#[model]
impl Model for Pipe {
    type Settings = Settings;
    type Fault = Fault;
    type Timer = Timer;
    type Note = Note;

    fn input(&mut self, cx: &Plant, _: &str) {
        self.flow(cx);
        if cx.fell(OPEN) && cx.has(&Fault::Sticky) {
            cx.set_timer(&Timer::Unstick, STICKING);
        }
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
            Note::Pour(fluid) => self.pass(cx, fluid),
            Note::Draw { .. } | Note::Label { .. } => {}
        }
    }

    fn update(&mut self, cx: &Plant) {
        let pushed = cx.is_on(OPEN) || cx.is_set(&Timer::Unstick);
        let open = cx.has(&Fault::StuckOpen) || pushed && !cx.has(&Fault::StuckClosed);
        self.opening = f64::from(open) * cx.settings.rate * if cx.has(&Fault::Clogged) { 0.1 } else { 1.0 };
        self.wet &= open;
        cx.timeout_while(open, &Timer::Tick, TICK);
        cx.set(FLOW, f64::from(self.wet) * self.opening);
        cx.set(TOTAL, thousandths(self.passed));
    }

    fn status(&self, _: &Plant) -> Value {
        json!({ "open": self.opening > 0.0, "flowing": self.wet, "passed": thousandths(self.passed) })
    }
}
