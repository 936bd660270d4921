//! The sledge and the workpieces on it.

use imc_sdk::Link;
use imc_sdk::prelude::*;
use std_kit::cans::{Part, Piece, Spot};
use std_kit::mechanism::Places;
use std_kit::station::Head;

use crate::{CAN, CAP, CONVEYOR, EMPTY, HEAD, Params, SLOTS, UNKNOWN};

#[schema]
pub struct Settings {
    /// What is really in the first slot. By default what the parameter says, and red if that is `unknown`.
    first: Option<String>,
    /// What is really in the second. By default what the parameter says, and blue if that is `unknown`.
    second: Option<String>,
    /// How long one stroke takes.
    #[imc(default = "100ms")]
    travel: Span,
}

#[data]
#[derive(Default)]
pub struct Sledge {
    slots: [Option<Piece>; 2],
    /// The serial number of the latest workpiece.
    made: u64,
    /// How many workpieces have been taken from it.
    taken: u64,
    /// How many have been parked on it.
    parked: u64,
}

impl Sledge {
    fn reset(&mut self, cx: &Cx<Params, Settings>, slot: usize) {
        let (truth, told, otherwise) =
            [(&cx.settings.first, &cx.params.first, "red"), (&cx.settings.second, &cx.params.second, "blue")][slot];
        let colour = truth.as_deref().unwrap_or(if told == UNKNOWN { otherwise } else { told });
        self.made += u64::from(colour != EMPTY);
        self.slots[slot] = (colour != EMPTY).then(|| Piece { serial: self.made, colour: colour.to_owned() });
    }
}

impl Places for Sledge {
    type Settings = Settings;
    type Params = Params;
    const CONVEYOR: Link = CONVEYOR;
    const HEAD: Head = HEAD;

    fn restock(&mut self, cx: &Cx<Params, Settings>) {
        (0..2).for_each(|slot| self.reset(cx, slot));
    }

    fn site(cx: &Cx<Params, Settings>) -> (&str, u8, Span) {
        (&cx.params.dock, cx.params.place, cx.settings.travel)
    }

    fn take(&mut self, cx: &Cx<Params, Settings>, place: u8) -> Option<Part> {
        let slot = SLOTS.iter().position(|slot| *slot == place)?;
        let piece = self.slots[slot].take()?;
        self.taken += 1;
        if cx.params.replenished {
            self.reset(cx, slot);
        }
        Some(Part::Piece(piece))
    }

    fn put(&mut self, cx: &Cx<Params, Settings>, place: u8, part: Part) -> bool {
        let slot = SLOTS.iter().position(|slot| *slot == place).filter(|slot| self.slots[*slot].is_none());
        let (Some(slot), Part::Piece(piece)) = (slot, part) else { return false };
        self.parked += 1;
        self.slots[slot] = (!cx.params.replenished).then_some(piece);
        true
    }

    fn spot(_: &Params, place: u8) -> Option<Spot> {
        [(CAN, Spot::InCan), (CAP, Spot::Cap)].into_iter().find(|(at, _)| *at == place).map(|(_, spot)| spot)
    }

    fn status(&self) -> Value {
        let sledge = self.slots.each_ref().map(|slot| slot.as_ref().map_or(EMPTY, |piece| &piece.colour));
        json!({ "sledge": sledge, "taken": self.taken, "parked": self.parked })
    }
}
