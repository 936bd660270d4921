//! The chute, and the products in it.

use imc_sdk::Link;
use imc_sdk::prelude::*;
use std_kit::cans::{Can, Part, Spot};
use std_kit::mechanism::Places;
use std_kit::station::Head;

use crate::{CONVEYOR, HEAD, PALLET, Params};

/// How many products the model lists.
const LISTED: usize = 12;

/// What the machine file sets for the model.
#[schema]
pub struct Settings {
    /// How long lifting or turning takes.
    #[imc(default = "100ms")]
    travel: Span,
}

/// Where products end up. Anything but a capped can with a workpiece in it is damage.
#[data]
#[derive(Default)]
pub struct Chute {
    /// The latest, oldest first.
    products: Vec<Value>,
    colours: Table<u64>,
}

impl Places for Chute {
    const HEAD: Head = HEAD;
    const CONVEYOR: Link = CONVEYOR;
    type Params = Params;
    type Settings = Settings;

    fn spot(_: &Params, place: u8) -> Option<Spot> {
        (place == PALLET).then_some(Spot::Can)
    }

    fn site(cx: &Cx<Params, Settings>) -> (&str, u8, Span) {
        (&cx.params.dock, cx.params.place, cx.settings.travel)
    }

    fn put(&mut self, _: &Cx<Params, Settings>, _: u8, part: Part) -> bool {
        let Part::Can(Can { serial, piece: Some(piece), cap: Some(cap) }) = part else { return false };
        *self.colours.entry(&piece.colour) += 1;
        self.products.drain(..self.products.len().saturating_sub(LISTED - 1));
        self.products.push(json!({ "colour": piece.colour, "can": serial, "cap": cap, "piece": piece.serial }));
        true
    }

    fn take(&mut self, _: &Cx<Params, Settings>, _: u8) -> Option<Part> {
        None
    }

    fn status(&self) -> Value {
        json!({ "count": self.colours.values().sum::<u64>(), "colours": self.colours, "products": self.products })
    }
}
