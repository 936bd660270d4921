//! The magazine that the jaws take from.

use imc_sdk::Link;
use imc_sdk::prelude::*;
use std_kit::cans::{Can, Part, Spot};
use std_kit::mechanism::Places;
use std_kit::station::Head;

use crate::{CONVEYOR, HEAD, PALLET, Params};

/// What the machine file sets for the model.
#[schema]
pub struct Settings {
    /// How long one stroke takes.
    #[imc(default = "100ms")]
    travel: Span,
}

/// A magazine that never runs out. It numbers its parts from 1.
#[data]
#[derive(Default)]
pub struct Magazine {
    supplied: u64,
}

impl Places for Magazine {
    type Params = Params;
    type Settings = Settings;
    const HEAD: Head = HEAD;
    const CONVEYOR: Link = CONVEYOR;

    fn site(cx: &Cx<Params, Settings>) -> (&str, u8, Span) {
        (&cx.params.dock, cx.params.place, cx.settings.travel)
    }

    fn spot(params: &Params, place: u8) -> Option<Spot> {
        (place == PALLET).then_some(if params.part == "cap" { Spot::Cap } else { Spot::Can })
    }

    fn take(&mut self, cx: &Cx<Params, Settings>, _: u8) -> Option<Part> {
        self.supplied += 1;
        let serial = self.supplied;
        Some(if cx.params.part == "cap" { Part::Cap(serial) } else { Part::Can(Can { serial, ..Can::default() }) })
    }

    fn put(&mut self, _: &Cx<Params, Settings>, _: u8, _: Part) -> bool {
        self.supplied = self.supplied.saturating_sub(1);
        true
    }

    fn status(&self) -> Value {
        json!({ "supplied": self.supplied })
    }
}
