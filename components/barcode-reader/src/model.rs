//! A scanner, and the label in front of it.

use imc_sdk::prelude::*;
use std_kit::vessel::Note;

use crate::{CODE, RESET, TRIGGER, VALID};

/// What the machine file sets for the model.
#[schema]
pub struct Settings {
    /// How long a label must be in the beam.
    #[imc(default = "150ms")]
    scan: Span,
}

/// How it breaks.
#[schema]
pub enum Fault {
    /// It has no light and no beam.
    Dead,
}

/// What can happen to it.
#[schema]
pub enum Hand {
    /// Holds a label in front of it.
    Show {
        /// The label's code.
        code: i64,
    },
    /// Makes it read nothing until it is reset.
    Hang,
}

/// The model's timer.
#[data]
pub enum Timer {
    /// The label has been read.
    Scanned,
}

/// The state of the scanner.
#[data]
#[derive(Default)]
pub struct Scanner {
    label: Option<i64>,
    result: Option<i64>,
    hung: bool,
    reads: u64,
    resets: u64,
}

#[model]
impl Model for Scanner {
    type Settings = Settings;
    type Fault = Fault;
    type Command = Hand;
    type Timer = Timer;
    type Note = Note;

    fn note(&mut self, _: &Cx<(), Settings>, _: &str, note: Note) {
        if let Note::Label { code } = note {
            self.label = code;
        }
    }

    fn command(&mut self, _: &Cx<(), Settings>, hand: Hand) {
        match hand {
            Hand::Show { code } => self.label = Some(code),
            Hand::Hang => self.hung = true,
        }
    }

    fn timer(&mut self, _: &Cx<(), Settings>, _: Timer) {
        (self.result, self.reads) = (self.label, self.reads + 1);
    }

    fn update(&mut self, cx: &Cx<(), Settings>) {
        if cx.rose(RESET) {
            (self.hung, self.resets) = (false, self.resets + 1);
        }
        let looking = cx.is_on(TRIGGER) && !self.hung && !cx.has(&Fault::Dead);
        self.result.take_if(|_| !looking);
        cx.timeout_while(looking && self.label.is_some() && self.result.is_none(), &Timer::Scanned, cx.settings.scan);
        cx.set(CODE, self.result.unwrap_or(0));
        cx.set(VALID, self.result.is_some());
    }

    fn status(&self, cx: &Cx<(), Settings>) -> Value {
        let light = !cx.has(&Fault::Dead);
        json!({ "light": light, "beam": light && cx.is_on(TRIGGER), "reads": self.reads, "resets": self.resets })
    }
}
