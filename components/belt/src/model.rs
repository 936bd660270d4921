//! A belt with a row of containers, which judges each as it leaves the station.

use imc_sdk::prelude::*;
use std_kit::vessel::{Fluid, Lap, Note, thousandths};

use crate::{MOTOR, MOVING, PRESENT, STATION};

/// How often the picture moves on.
const TICK: Span = Span::millis(200);
/// How many containers are shown on each side of the station.
const SHOWN: u64 = 2;

/// What the machine file sets for the model.
#[schema]
pub struct Settings {
    /// The sizes of the containers, over and over.
    #[imc(unit = "L", min = 1, default = [1])]
    sizes: Vec<i64>,
    /// How long the belt runs from one container leaving the station until the next is there.
    #[imc(default = "700ms")]
    gap: Span,
    /// How long it runs while a container passes through the station.
    #[imc(default = "600ms")]
    window: Span,
    /// How far from its size a container may be filled and still be good.
    #[imc(unit = "L", min = 0, default = 0.2)]
    tolerance: f64,
    /// What a container holds beyond its size, and what the drip tray holds. To spill more is damage.
    #[imc(unit = "L", min = 0, default = 1)]
    spare: f64,
}

/// How it breaks.
#[schema]
pub enum Fault {
    /// It does not move.
    Stuck,
    /// The sensor always sees a container.
    SensorOn,
    /// The sensor never sees one.
    SensorOff,
    /// No containers come.
    Starved,
}

/// What a person can do to it.
#[schema]
pub enum Hand {
    /// Makes labels unreadable.
    Smudge {
        /// On how many of the next containers.
        #[imc(default = 1)]
        count: u32,
    },
    /// Cleans the label at the station, and those to come.
    Clean,
}

/// The model's timer.
#[data]
pub enum Timer {
    /// The belt has moved.
    Tick,
}

#[data]
struct Container {
    id: u64,
    size: i64,
    readable: bool,
    fluid: Fluid,
}

/// The state of the belt.
#[data]
#[derive(Default)]
pub struct Line {
    moving: bool,
    lap: Lap,
    /// How long the belt has run in the present gap and window, and how many of those came before.
    travel: Span,
    slot: u64,
    in_window: bool,
    here: Option<Container>,
    /// Those that left last, the latest first.
    gone: Vec<Container>,
    loaded: u64,
    smudges: u32,
    good: u64,
    empty: u64,
    wrong: u64,
    spilled: f64,
}

type Plant = Cx<(), Settings>;

fn size(cx: &Plant, number: u64) -> i64 {
    cx.settings.sizes[(number % cx.settings.sizes.len() as u64) as usize]
}

impl Line {
    fn label(&self, cx: &Plant) {
        let code = self.here.as_ref().filter(|here| here.readable).map(|here| here.size);
        cx.peers(STATION).iter().for_each(|peer| cx.note(peer, &Note::Label { code }));
    }

    /// The running time until a container comes or goes.
    fn next_edge(&self, cx: &Plant) -> Span {
        cx.settings.gap + cx.settings.window.times(f64::from(self.in_window)) - self.travel
    }

    fn cross_edge(&mut self, cx: &Plant) {
        self.in_window = !self.in_window;
        if !self.in_window {
            (self.travel, self.slot) = (Span::ZERO, self.slot + 1);
        } else if !cx.has(&Fault::Starved) {
            let (size, readable) = (size(cx, self.loaded), self.smudges == 0);
            self.here = Some(Container { id: self.slot, size, readable, fluid: Fluid::default() });
            (self.loaded, self.smudges) = (self.loaded + 1, self.smudges.saturating_sub(1));
        }
        if let Some(leaving) = self.here.take_if(|_| !self.in_window) {
            let litres = leaving.fluid.litres();
            let good = thousandths((litres - leaving.size as f64).abs()) <= cx.settings.tolerance;
            *if good {
                &mut self.good
            } else if litres == 0.0 {
                &mut self.empty
            } else {
                &mut self.wrong
            } += 1;
            self.gone.insert(0, leaving);
            self.gone.truncate(SHOWN as usize);
        }
        self.label(cx);
    }
}

#[model]
impl Model for Line {
    type Settings = Settings;
    type Fault = Fault;
    type Command = Hand;
    type Timer = Timer;
    type Note = Note;

    fn check(cx: &Plant) -> Result<(), String> {
        let sound = !cx.settings.sizes.is_empty() && cx.settings.gap.min(cx.settings.window) > Span::ZERO;
        if sound { Ok(()) } else { Err("it needs at least one size, a gap and a window".to_owned()) }
    }

    fn peer(&mut self, cx: &Plant, peer: &str, _: bool) {
        cx.note(peer, &Note::Below);
        self.label(cx);
    }

    fn command(&mut self, cx: &Plant, hand: Hand) {
        self.smudges = if let Hand::Smudge { count } = hand { count } else { 0 };
        self.here.iter_mut().for_each(|here| here.readable |= hand == Hand::Clean);
        self.label(cx);
    }

    fn note(&mut self, cx: &Plant, _: &str, note: Note) {
        let Note::Pour(mut fluid) = note else { return };
        if let Some(here) = &mut self.here {
            let room = here.size as f64 + cx.settings.spare - here.fluid.litres();
            here.fluid.add(&fluid.take(room.max(0.0)));
        }
        self.spilled += fluid.litres();
        if self.spilled > cx.settings.spare {
            cx.raise("spill", &format!("the drip tray of {} overflowed", cx.name()));
        }
    }

    fn update(&mut self, cx: &Plant) {
        self.travel = self.travel + self.lap.take(cx).times(f64::from(self.moving));
        if self.next_edge(cx) == Span::ZERO {
            self.cross_edge(cx);
        }
        self.moving = cx.is_on(MOTOR) && !cx.has(&Fault::Stuck);
        cx.timeout_while(self.moving, &Timer::Tick, self.next_edge(cx).min(TICK));
        cx.set(MOVING, self.moving);
        cx.set(PRESENT, cx.has(&Fault::SensorOn) || self.here.is_some() && !cx.has(&Fault::SensorOff));
    }

    fn status(&self, cx: &Plant) -> Value {
        let pitch = (cx.settings.gap + cx.settings.window).as_secs_f64();
        let offset = self.slot as f64 + (self.travel.as_secs_f64() - cx.settings.gap.as_secs_f64()) / pitch;
        let show = |it: &Container| {
            let (at, litres) = (thousandths(offset - it.id as f64), it.fluid.litres());
            let full = thousandths((litres / it.size as f64).min(1.0));
            json!({ "id": it.id, "at": at, "size": it.size, "litres": thousandths(litres), "full": full })
        };
        let coming = (0..SHOWN).filter(|_| !cx.has(&Fault::Starved)).map(|ahead| {
            let id = self.slot + u64::from(self.in_window) + ahead;
            show(&Container { id, size: size(cx, self.loaded + ahead), readable: true, fluid: Fluid::default() })
        });
        let past = self.gone.iter().filter(|gone| gone.id + SHOWN >= self.slot);
        json!({
            "running": self.moving,
            "containers": past.chain(&self.here).map(show).chain(coming).collect::<Vec<_>>(),
            "here": self.here.as_ref().map(show),
            "last": self.gone.first().map(|last| json!({ "size": last.size, "litres": thousandths(last.fluid.litres()), "shares": last.fluid.shares() })),
            "good": self.good,
            "empty": self.empty,
            "wrong": self.wrong,
            "spilled": thousandths(self.spilled),
        })
    }
}
