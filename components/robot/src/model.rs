//! The arm, the part in its gripper, and the fixture that it fills.

use imc_sdk::prelude::*;
use std_kit::feeding::{Piece, Reach};
use std_kit::travel::Travel;

use crate::{AT, FEEDERS, GRIP, GRIPPED, Params, RUN, TARGET};

type Cx = imc_sdk::Cx<Params, Settings>;

#[schema]
pub struct Settings {
    /// How long a move between any two places takes.
    #[imc(default = "300ms")]
    travel: Span,
    /// How many parts make a product, which is then taken away. Parts may be set down at any place that is no feeder.
    #[imc(default = 1, min = 1, max = 100)]
    product: u8,
}

#[schema]
pub enum Fault {
    /// The arm does not move.
    Stuck,
}

#[data]
pub enum Timer {
    Arrive,
}

#[data]
#[derive(Default)]
pub struct Arm {
    /// The place that it is at or is bound for.
    place: i64,
    travel: Travel,
    closed: bool,
    holding: Option<Piece>,
    /// What each feeder has ready.
    ready: Table<Option<Piece>>,
    fixture: Vec<Piece>,
    /// The kinds of the last product's parts, in the order in which they were set.
    last: Vec<String>,
    placed: u64,
    products: u64,
}

impl Arm {
    fn is_there(&self) -> bool {
        self.travel.end() == Some(true)
    }

    fn feeder<'a>(&self, cx: &'a Cx) -> Option<&'a String> {
        let here = |feeder: &&String| cx.params.places.get(feeder).is_some_and(|it| i64::from(*it) == self.place);
        cx.peers(FEEDERS).iter().find(here).filter(|_| self.is_there())
    }

    fn let_go(&mut self, cx: &Cx, piece: Piece) {
        if !self.is_there() || self.feeder(cx).is_some() {
            return cx.raise("drop", &format!("{} dropped {}", cx.name(), piece.id));
        }
        if self.fixture.contains(&piece) {
            cx.raise("doubled", &format!("{} was picked twice", piece.id));
        }
        self.placed += 1;
        self.fixture.push(piece);
        if self.fixture.len() >= cx.settings.product.into() {
            self.products += 1;
            self.last = self.fixture.drain(..).map(|piece| piece.kind).collect();
        }
    }
}

#[model]
impl Model for Arm {
    type Params = Params;
    type Settings = Settings;
    type Fault = Fault;
    type Timer = Timer;
    type Note = Reach;

    fn note(&mut self, _: &Cx, peer: &str, note: Reach) {
        if let Reach::Ready { piece } = note {
            self.ready.insert(peer, piece);
        }
    }

    fn timer(&mut self, cx: &Cx, _: Timer) {
        self.travel.arrive(cx.settings.travel);
        self.feeder(cx).into_iter().for_each(|feeder| cx.note(feeder, &Reach::Inside { inside: true }));
    }

    fn update(&mut self, cx: &Cx) {
        let target = cx.get(TARGET).filter(|target| *target > 0 && cx.is_on(RUN) && !cx.has(&Fault::Stuck));
        if let Some(target) = target.filter(|target| *target != self.place) {
            self.feeder(cx).into_iter().for_each(|feeder| cx.note(feeder, &Reach::Inside { inside: false }));
            (self.place, self.travel) = (target, Travel::default());
        }
        self.travel.push(cx, target.map(|_| true), cx.settings.travel, &Timer::Arrive);
        match (std::mem::replace(&mut self.closed, cx.is_on(GRIP)), self.closed) {
            (false, true) => {
                let feeder = self.feeder(cx);
                self.holding = feeder.and_then(|feeder| self.ready.remove(feeder)).flatten();
                match feeder.filter(|_| self.holding.is_some()) {
                    Some(feeder) => cx.note(feeder, &Reach::Taken),
                    None => cx.raise("miss", &format!("{} gripped where no part was ready", cx.name())),
                }
            }
            (true, false) => self.holding.take().into_iter().for_each(|piece| self.let_go(cx, piece)),
            _ => {}
        }
        cx.set(AT, if self.is_there() { self.place } else { 0 });
        cx.set(GRIPPED, self.holding.is_some());
    }

    fn status(&self, _: &Cx) -> Value {
        let mut parts = Table::<u8>::default();
        self.last.iter().for_each(|kind| *parts.entry(kind) += 1);
        json!({
            "moving": self.travel.is_moving(),
            "holding": self.holding.as_ref().map(|piece| &piece.kind),
            "fixture": self.fixture.iter().map(|piece| &piece.kind).collect::<Vec<_>>(),
            "placed": self.placed,
            "products": self.products,
            "product": parts,
        })
    }
}
