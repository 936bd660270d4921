//! A table on a cam: while its motor is on at rest it begins a step, and it always finishes a step that it has begun.

use imc_sdk::prelude::*;
use imc_sdk::{Signal, Verbs};

/// The controller's side.
#[data]
#[derive(Default)]
pub struct Indexer {
    /// Whether the motor is on and the table has yet to unlock. Until then its sensors tell of a place that it is leaving.
    leaving: bool,
}

impl Indexer {
    /// Begins a step if one is `wanted`, and tells whether the table is at rest.
    pub fn run(&mut self, cx: &Context, turn: Signal<bool>, locked: Signal<bool>, wanted: bool) -> bool {
        self.leaving = !cx.is_off(locked) && (self.leaving || (wanted && cx.is_on(locked) && cx.may_move()));
        cx.set(turn, self.leaving);
        cx.is_on(locked) && !self.leaving
    }
}

/// The model's side.
#[data]
#[derive(Default)]
pub struct Cam {
    /// How many steps it has begun.
    pub steps: u64,
}

impl Cam {
    /// Begins a step if the motor is on, and tells whether the table is at rest. `timer` runs during a step.
    pub fn run(&mut self, cx: &Context, motor: bool, timer: &impl Verbs, step: Span) -> bool {
        if motor && !cx.is_set(timer) {
            self.steps += 1;
            cx.set_timer(timer, step);
        }
        !cx.is_set(timer)
    }

    /// The position that it is at or is bound for, on a table that has `count`.
    pub fn position(&self, count: u8) -> u8 {
        (self.steps % u64::from(count.max(1))) as u8
    }
}
