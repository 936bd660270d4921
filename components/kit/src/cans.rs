//! For models: pallets, cans, caps and workpieces. Each part has a serial number and is in exactly one place.

use imc_sdk::prelude::*;

use crate::transport::{Handling, Item};

/// Something that a tool can hold.
#[data]
pub enum Part {
    /// A can, with what is in and on it.
    Can(Can),
    /// A cap, by its serial number.
    Cap(u64),
    /// A workpiece.
    Piece(Piece),
}

/// A tin can.
#[data]
#[derive(Default)]
pub struct Can {
    /// Its serial number.
    pub serial: u64,
    /// What is in it.
    pub piece: Option<Piece>,
    /// The cap on it.
    pub cap: Option<u64>,
}

/// A workpiece.
#[data]
pub struct Piece {
    /// Its serial number.
    pub serial: u64,
    /// Its colour.
    pub colour: String,
}

/// The contents of a pallet: two places for cans and two for caps.
#[data]
#[derive(Default)]
pub struct Pallet {
    cans: [Option<Can>; 2],
    caps: [Option<u64>; 2],
}

/// Where on a pallet a tool reaches.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Spot {
    /// A can's place, for the whole can.
    Can,
    /// The top of a can: its cap, or with that off its workpiece.
    InCan,
    /// A cap's place.
    Cap,
}

impl Pallet {
    /// The can in place 1 or 2.
    pub fn can(&self, place: u8) -> Option<&Can> {
        self.cans[usize::from(place > 1)].as_ref()
    }

    /// Takes what is at a spot of place 1 or 2.
    pub(crate) fn take(&mut self, place: u8, spot: Spot) -> Option<Part> {
        let (can, cap) = (&mut self.cans[usize::from(place > 1)], &mut self.caps[usize::from(place > 1)]);
        match spot {
            Spot::Can => can.take().map(Part::Can),
            Spot::Cap => cap.take().map(Part::Cap),
            Spot::InCan => {
                can.as_mut().and_then(|can| can.cap.take().map(Part::Cap).or_else(|| can.piece.take().map(Part::Piece)))
            }
        }
    }

    /// Sets a part down, and tells whether it fits there.
    pub(crate) fn put(&mut self, place: u8, spot: Spot, part: Part) -> bool {
        let (can, cap) = (&mut self.cans[usize::from(place > 1)], &mut self.caps[usize::from(place > 1)]);
        match (spot, part, can, cap) {
            (Spot::Can, Part::Can(new), place @ None, _) => *place = Some(new),
            (Spot::Cap, Part::Cap(new), _, place @ None) => *place = Some(new),
            (Spot::InCan, Part::Cap(new), Some(Can { cap: top @ None, .. }), _) => *top = Some(new),
            (Spot::InCan, Part::Piece(new), Some(Can { piece: inside @ None, cap: None, .. }), _) => {
                *inside = Some(new)
            }
            _ => return false,
        }
        true
    }

    /// What a note from a conveyor says of the pallet at `dock`: none if it is about something else.
    pub fn at_dock(note: Handling, dock: &str) -> Option<Option<Self>> {
        let Handling::Dock { dock: named, item } = note else { return None };
        (named == dock).then(|| item.map(|Item { contents, .. }| decode(&contents).unwrap_or_default()))
    }
}
