//! The model of a tool that [`station`](crate::station) controls, beside a dock of a conveyor.

use imc_sdk::prelude::*;
use imc_sdk::serde::Serialize;
use imc_sdk::serde::de::DeserializeOwned;
use imc_sdk::{Link, Schema};

use crate::cans::{Pallet, Part, Spot};
use crate::station::Head;
use crate::transport::Handling;
use crate::travel::Travel;

/// What a station has besides its tool: a magazine, a sledge or a chute.
pub trait Places: Default + Serialize + DeserializeOwned + 'static {
    /// The station's parameters.
    type Params: Schema;
    /// Its model's.
    type Settings: Schema;
    /// Its signals.
    const HEAD: Head;
    /// Its link to its conveyor.
    const CONVEYOR: Link;

    /// Its dock, the place on the pallet that it works on, and how long a stroke takes.
    fn site(cx: &Cx<Self::Params, Self::Settings>) -> (&str, u8, Span);

    /// Where on the pallet a place of the tool is; none if it is one of the station's own.
    fn spot(params: &Self::Params, place: u8) -> Option<Spot>;

    /// Takes the part at one of its own places.
    fn take(&mut self, cx: &Cx<Self::Params, Self::Settings>, place: u8) -> Option<Part>;

    /// Sets a part down at one of its own places, and tells whether it fits there.
    fn put(&mut self, cx: &Cx<Self::Params, Self::Settings>, place: u8, part: Part) -> bool;

    /// Puts its own places as they are at the start.
    fn restock(&mut self, _: &Cx<Self::Params, Self::Settings>) {}

    /// What the plant saw there, an object.
    fn status(&self) -> Value;
}

/// How the tool breaks.
#[schema]
pub enum Fault {
    /// No axis moves.
    Stuck,
    /// The tool finds no part.
    NoPart,
}

/// What a person does to the station.
#[schema]
pub enum Hand {
    /// Puts its magazine or its sledge as it is at the start.
    Restock,
}

/// The model's timers.
#[data]
pub enum Timer {
    /// An axis has arrived.
    Arrival {
        /// 0 is the lift.
        axis: usize,
    },
    /// The tool has closed or opened.
    Grip,
}

/// A tool, the part in it, and the pallet under it.
#[data]
#[derive(Default)]
pub struct Mechanism<P> {
    places: P,
    /// The lift, then the sideways axes.
    axes: [Travel; 4],
    closed: bool,
    part: Option<Part>,
    pallet: Option<Pallet>,
}

impl<P: Places> Mechanism<P> {
    /// Where the tool is, if no sideways axis is between its ends.
    fn place(&self) -> Option<u8> {
        self.axes[1..].iter().rev().try_fold(0, |place, axis| Some(place << 1 | u8::from(axis.end()?)))
    }

    /// Closes or opens the tool.
    fn work(&mut self, cx: &Cx<P::Params, P::Settings>) {
        self.closed = !self.closed;
        let ((dock, pallet_place, _), before) = (P::site(cx), self.pallet.clone());
        let at =
            self.place().filter(|_| self.axes[0].end() == Some(true)).map(|place| (place, P::spot(&cx.params, place)));
        if let Some(part) = self.part.take() {
            let fits = match at {
                Some((_, Some(spot))) => {
                    self.pallet.as_mut().is_some_and(|pallet| pallet.put(pallet_place, spot, part))
                }
                Some((place, None)) => self.places.put(cx, place, part),
                None => false,
            };
            if !fits {
                cx.raise("dropped", &format!("{} let go of a part where it does not belong", cx.name()));
            }
        } else if let Some((place, spot)) = at.filter(|_| self.closed && !cx.has(&Fault::NoPart)) {
            self.part = match spot {
                Some(spot) => self.pallet.as_mut().and_then(|pallet| pallet.take(pallet_place, spot)),
                None => self.places.take(cx, place),
            };
        }
        if let Some(conveyor) = cx.peer(P::CONVEYOR).filter(|_| self.pallet != before) {
            cx.note(conveyor, &Handling::Alter { dock: dock.to_owned(), contents: encode(&self.pallet) });
        }
    }
}

#[model]
impl<P: Places> Model for Mechanism<P> {
    type Params = P::Params;
    type Settings = P::Settings;
    type Fault = Fault;
    type Command = Hand;
    type Timer = Timer;
    type Note = Handling;

    fn started(&mut self, cx: &Cx<P::Params, P::Settings>, reason: Reason) {
        if reason == Reason::FirstStart {
            self.places.restock(cx);
        }
    }

    fn command(&mut self, cx: &Cx<P::Params, P::Settings>, _: Hand) {
        self.places.restock(cx);
    }

    fn fault(&mut self, _: &Cx<P::Params, P::Settings>, _: Fault, active: bool) {
        // A tool that closed on nothing gets hold of the part once that is there.
        self.closed &= active || self.part.is_some();
    }

    fn note(&mut self, cx: &Cx<P::Params, P::Settings>, _: &str, note: Handling) {
        let Some(pallet) = Pallet::at_dock(note, P::site(cx).0) else { return };
        let over_pallet = self.place().is_some_and(|place| P::spot(&cx.params, place).is_some());
        if pallet.is_some() != self.pallet.is_some() && over_pallet && self.axes[0].end() != Some(false) {
            cx.raise("crash", &format!("a pallet moved while the tool of {} was down", cx.name()));
        }
        self.pallet = pallet;
    }

    fn timer(&mut self, cx: &Cx<P::Params, P::Settings>, timer: Timer) {
        match timer {
            Timer::Arrival { axis } => self.axes.get_mut(axis).into_iter().for_each(|axis| axis.arrive(P::site(cx).2)),
            Timer::Grip => self.work(cx),
        }
    }

    fn update(&mut self, cx: &Cx<P::Params, P::Settings>) {
        let (head, stroke) = (P::HEAD, P::site(cx).2);
        for (axis, (signals, travel)) in [&head.lift].into_iter().chain(head.sideways).zip(&mut self.axes).enumerate() {
            travel.push(cx, (!cx.has(&Fault::Stuck)).then(|| cx.is_on(signals.0)), stroke, &Timer::Arrival { axis });
            cx.set(signals.1, travel.end() == Some(false));
            cx.set(signals.2, travel.end() == Some(true));
        }
        if self.axes[0].end() != Some(false) && self.axes[1..].iter().any(Travel::is_moving) {
            cx.raise("crash", &format!("the tool of {} moved sideways while it was down", cx.name()));
        }
        cx.timeout_while(cx.is_on(head.grip) != self.closed, &Timer::Grip, stroke.times(0.5));
        cx.set(head.gripped, self.part.is_some());
    }

    fn status(&self, _: &Cx<P::Params, P::Settings>) -> Value {
        let mut status = self.places.status();
        status["holding"] = self.part.is_some().into();
        status["down"] = (self.axes[0].end() != Some(false)).into();
        status
    }
}
