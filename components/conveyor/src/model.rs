//! The belt and what rides on it. Places are microseconds of belt travel from its start.

use imc_sdk::prelude::*;
use std_kit::transport::{Handling, Item};

use crate::layout::{END, Layout, START};
use crate::{DIVERTER, EYE, FORWARD, Params, REVERSE};

type Cx = imc_sdk::Cx<Params, Settings>;

#[schema]
pub struct Settings {
    /// The carriers on the belt to begin with: the photo eye at which each stands, by its name.
    #[imc(default = {})]
    carriers: Table<String>,
    /// How long a passing carrier covers a photo eye. A belt that is stopped later than this overshoots.
    #[imc(default = "200ms")]
    cover: Span,
    /// How long a diverter takes to push a carrier off.
    #[imc(default = "100ms")]
    push: Span,
}

#[schema]
pub enum Fault {
    /// The belt does not move.
    Stuck,
    /// Every photo eye stays off.
    EyesDead,
}

#[schema]
pub enum Hand {
    /// Puts a carrier on the belt.
    Put {
        /// Its name.
        id: String,
        /// The photo eye at which it stands.
        eye: String,
        /// What is on it, in the form that the models of the stations know.
        contents: Option<Value>,
    },
    /// Takes every carrier off the belt.
    Take,
}

#[data]
pub enum Timer {
    /// An item has reached the edge of a photo eye, or of the belt.
    Edge,
    Push {
        onto: String,
    },
}

#[data]
#[derive(Default)]
pub struct Belt {
    items: Vec<(i64, Item)>,
    /// While the belt carries something: since when, and how far it is to the next edge.
    run: Option<(Time, i64)>,
    /// What the stations were last told of each dock.
    told: Table<Option<Item>>,
    /// How many items have come on.
    entered: u64,
    collisions: u64,
    fallen: u64,
}

fn micros(span: Span) -> i64 {
    span.as_micros().min(1 << 56) as i64
}

fn place(cx: &Cx, point: &str) -> Option<i64> {
    Layout::of(cx).position(point).map(|percent| micros(cx.params.travel) / 100 * i64::from(percent))
}

/// The places from which an item covers a photo eye.
fn beam(cx: &Cx, eye: &str) -> (i64, i64) {
    let (centre, half) = (place(cx, eye).unwrap_or(0), micros(cx.settings.cover) / 2);
    (centre - half, centre + half)
}

fn direction(cx: &Cx) -> i64 {
    if cx.has(&Fault::Stuck) { 0 } else { i64::from(cx.is_on(FORWARD)) - i64::from(cx.is_on(REVERSE)) }
}

impl Belt {
    /// Moves the items as far as the belt has run.
    fn catch_up(&mut self, cx: &Cx, at_edge: bool) {
        let Some((since, distance)) = self.run.take() else { return };
        let moved = if at_edge { distance } else { micros(cx.now() - since).min(distance.abs()) * distance.signum() };
        self.items.iter_mut().for_each(|(at, _)| *at += moved);
    }

    fn at_eye(&self, cx: &Cx, eye: &str) -> Option<usize> {
        let (low, high) = beam(cx, eye);
        self.items.iter().position(|(at, _)| (low..=high).contains(at))
    }

    fn at_dock(&self, cx: &Cx, dock: &str) -> Option<usize> {
        self.at_eye(cx, cx.params.docks.get(dock)?).filter(|_| direction(cx) == 0)
    }

    fn put(&mut self, cx: &Cx, item: Item, point: &str) {
        self.catch_up(cx, false);
        let Some(at) = place(cx, point) else { return self.fall(cx, &item) };
        if let Some((_, other)) = self.items.first() {
            self.collisions += 1;
            cx.raise("collision", &format!("{} ran into {} on {}", item.id, other.id, cx.name()));
        }
        self.entered += 1;
        self.items.push((at, item));
    }

    fn fall(&mut self, cx: &Cx, item: &Item) {
        self.fallen += 1;
        cx.raise("fall", &format!("{} fell off {}", item.id, cx.name()));
    }

    fn pass_on(&mut self, cx: &Cx, index: usize, next: Option<&str>) {
        let (_, item) = self.items.remove(index);
        match next.filter(|next| cx.is_available(next)) {
            Some(next) => cx.note(next, &Handling::Cross { item, onto: Layout::of(cx).exit(next).onto }),
            None => self.fall(cx, &item),
        }
    }

    /// How far the belt can run before anything changes; none if nothing moves.
    fn next_edge(&self, cx: &Cx) -> Option<i64> {
        let (way, length) = (direction(cx), place(cx, END)?);
        let beams = cx.members(EYE).map(|eye| beam(cx, eye)).chain([(0, length)]);
        let edges: Vec<i64> =
            beams.flat_map(|(low, high)| if way > 0 { [low, high + 1] } else { [high, low - 1] }).collect();
        let ahead = self.items.iter().flat_map(|(at, _)| edges.iter().map(move |edge| (edge - at) * way));
        ahead.filter(|distance| *distance > 0).min().map(|distance| distance * way)
    }
}

#[model]
impl Model for Belt {
    type Params = Params;
    type Settings = Settings;
    type Fault = Fault;
    type Command = Hand;
    type Timer = Timer;
    type Note = Handling;

    fn check(cx: &Cx) -> Result<(), String> {
        let stray = cx.settings.carriers.values().find(|eye| place(cx, eye).is_none());
        stray.map_or(Ok(()), |eye| Err(format!("`carriers` names the photo eye `{eye}`, which is not bound")))
    }

    fn started(&mut self, cx: &Cx, reason: Reason) {
        self.told = Table::default();
        for (id, eye) in cx.settings.carriers.iter().filter(|_| reason == Reason::FirstStart) {
            self.put(cx, Item { id: id.to_owned(), contents: Value::Null }, eye);
        }
    }

    fn peer(&mut self, _: &Cx, _: &str, _: bool) {
        self.told = Table::default();
    }

    fn command(&mut self, cx: &Cx, hand: Hand) {
        match hand {
            Hand::Put { id, eye, contents } => self.put(cx, Item { id, contents: contents.unwrap_or_default() }, &eye),
            Hand::Take => self.items.clear(),
        }
    }

    fn timer(&mut self, cx: &Cx, timer: Timer) {
        self.catch_up(cx, timer == Timer::Edge);
        if let Timer::Push { onto } = timer
            && let Some(index) = self.at_eye(cx, &Layout::of(cx).exit(&onto).from)
        {
            self.pass_on(cx, index, Some(&onto));
        }
    }

    fn note(&mut self, cx: &Cx, peer: &str, note: Handling) {
        let missed = |dock| cx.raise("miss", &format!("{peer} found no carrier standing at the dock `{dock}`"));
        match note {
            Handling::Cross { item, onto } => self.put(cx, item, &onto),
            Handling::Load { dock, item } => self.put(cx, item, cx.params.docks.get(&dock).map_or("", String::as_str)),
            Handling::Alter { dock, contents } => match self.at_dock(cx, &dock) {
                Some(index) => self.items[index].1.contents = contents,
                None => missed(dock),
            },
            Handling::Unload { dock } => match self.at_dock(cx, &dock) {
                Some(index) => drop(self.items.remove(index)),
                None => missed(dock),
            },
            Handling::Dock { .. } => {}
        }
    }

    fn update(&mut self, cx: &Cx) {
        self.catch_up(cx, false);
        let (layout, length) = (Layout::of(cx), place(cx, END).unwrap_or(0));
        while let Some(index) = self.items.iter().position(|(at, _)| !(0..=length).contains(at)) {
            let end = if self.items[index].0 < 0 { START } else { END };
            self.pass_on(cx, index, layout.exits().find(|(_, exit)| exit.from == end).map(|(next, _)| next));
        }
        self.run = self.next_edge(cx).map(|distance| (cx.now(), distance));
        match self.run {
            Some((_, distance)) => cx.set_timer(&Timer::Edge, Span::micros(distance.unsigned_abs())),
            None => cx.cancel_timer(&Timer::Edge),
        }
        for next in cx.members(DIVERTER) {
            let pushing = cx.is_on(DIVERTER.at(next)) && self.at_eye(cx, &layout.exit(next).from).is_some();
            cx.timeout_while(pushing, &Timer::Push { onto: next.to_owned() }, cx.settings.push);
        }
        for eye in cx.members(EYE) {
            cx.set(EYE.at(eye), self.at_eye(cx, eye).is_some() && !cx.has(&Fault::EyesDead));
        }
        for dock in cx.params.docks.keys() {
            let item = self.at_dock(cx, dock).map(|index| self.items[index].1.clone());
            if self.told.insert(dock, item.clone()).as_ref() != Some(&item) {
                let note = Handling::Dock { dock: dock.to_owned(), item };
                cx.available().iter().for_each(|peer| cx.note(peer, &note));
            }
        }
    }

    fn status(&self, cx: &Cx) -> Value {
        let item = self.items.first().map(|(_, item)| item);
        json!({
            "carrier": item.map(|item| &item.id),
            "contents": item.map(|item| &item.contents),
            "dock": cx.params.docks.keys().find(|dock| self.at_dock(cx, dock).is_some()),
            "running": direction(cx) != 0,
            "entered": self.entered,
            "collisions": self.collisions,
            "fallen": self.fallen,
        })
    }
}
