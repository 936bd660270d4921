//! What conveyors, order handlers and the stations at docks say to each other.
//!
//! A *carrier* is whatever rides a conveyor: a pallet, or a cup by itself. A *dock* is a named photo
//! eye at which a station works. A station puts `dock` in the detail of its offers, and the order
//! handler brings the carrier there before it awards the job.

use imc_sdk::prelude::*;

/// What a conveyor section can do.
#[schema]
pub enum Transport {
    /// Takes the carrier on this section to a dock, by the fastest route.
    Carry {
        /// The dock.
        to: String,
        /// The carrier that is meant, if it matters.
        carrier: Option<String>,
        /// Whether it stays at the dock until it is carried on, even if it is in another's way.
        #[imc(default = false)]
        hold: bool,
    },
    /// Waits until this section is free, and books a carrier that a loader is about to put on it.
    Place {
        /// One of this section's docks.
        at: String,
        /// A name for the carrier.
        carrier: String,
    },
    /// Takes a carrier over from a neighbour. Only conveyors ask for this; an offer reserves the route.
    Pass(Pass),
}

/// A carrier on its way from one section to the next.
#[schema]
pub struct Pass {
    /// Its name.
    pub carrier: String,
    /// Where it lands: `start`, `end` or a photo eye.
    pub onto: String,
    /// The dock that it is bound for.
    pub to: Option<String>,
    /// Whether it is held there.
    #[imc(default = false)]
    pub hold: bool,
    /// The sections to reserve after this one. Left out when the carrier only makes way for another.
    pub route: Option<Vec<String>>,
}

/// The result of `carry` and `place`.
#[data]
pub struct Docked {
    /// The section that the carrier stands on.
    pub section: String,
    /// The dock.
    pub dock: String,
}

/// Between a conveyor and those that use it.
#[data]
pub enum Dispatch {
    /// To a conveyor: send a report now and on every change.
    Watch,
    /// From a conveyor.
    Report(Report),
    /// To a conveyor: the carrier is no longer held, and may be moved out of the way.
    Park,
    /// To a conveyor: the held carrier has been taken off, or was never put on.
    Remove,
}

/// What a section tells its watchers.
#[data]
#[derive(Default)]
pub struct Report {
    /// The carrier on it.
    pub carrier: Option<String>,
    /// Its own docks. None while it is out of service.
    pub docks: Vec<String>,
    /// How long the way from its start to each dock that can be reached takes.
    pub reach: Table<Span>,
}

/// A carrier, as the models know it.
#[data]
pub struct Item {
    /// Its name.
    pub id: String,
    /// What is on or in it. Conveyors carry this along unread; it is null to begin with.
    pub contents: Value,
}

/// What the models of conveyors and stations tell each other. A station links to its conveyor.
#[data]
pub enum Handling {
    /// Between conveyors: an item has crossed over.
    Cross {
        /// The item.
        item: Item,
        /// `start`, `end` or a photo eye.
        onto: String,
    },
    /// From a conveyor, on every change: what stands still at a dock.
    Dock {
        /// The dock.
        dock: String,
        /// None if it is empty or the belt runs.
        item: Option<Item>,
    },
    /// From a station: the item at its dock has other contents now.
    Alter {
        /// The dock.
        dock: String,
        /// All of the contents.
        contents: Value,
    },
    /// From a loader: a new item is on the belt.
    Load {
        /// The dock.
        dock: String,
        /// The item.
        item: Item,
    },
    /// From a store: the item at its dock has been taken off.
    Unload {
        /// The dock.
        dock: String,
    },
}
