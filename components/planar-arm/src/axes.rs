//! The two servo axes, driven as one.

use imc_sdk::prelude::*;

use crate::point::Point;
use crate::{LEFT, Params, RIGHT};

/// What is asked of a `std/servo`.
#[data]
enum Ask {
    Home,
    Move { to: f64, speed: f64, acceleration: f64 },
    Run { velocity: f64 },
}

/// What it tells.
#[data]
pub(crate) enum Note {
    At { position: f64, homed: bool, min: f64, max: f64 },
}

#[data]
#[derive(Default)]
struct Axis {
    position: f64,
    /// Its travel; none until it is homed.
    range: Option<(f64, f64)>,
    job: Option<Job>,
}

impl Axis {
    fn limited(&self, position: f64) -> f64 {
        self.range.map_or(0.0, |(min, max)| position.max(min).min(max))
    }
}

#[data]
#[derive(Default)]
pub(crate) struct Axes {
    both: [Axis; 2],
    /// The velocity that they have been given, while they run.
    running: Option<Point>,
    /// Whether their jobs have been cancelled.
    stopping: bool,
}

fn names(cx: &Context) -> [&str; 2] {
    [RIGHT, LEFT].map(|link| cx.peer(link).unwrap_or_default())
}

impl Axes {
    pub(crate) fn hear(&mut self, cx: &Context, peer: &str, Note::At { position, homed, min, max }: Note) {
        for (axis, _) in self.both.iter_mut().zip(names(cx)).filter(|(_, name)| *name == peer) {
            (axis.position, axis.range) = (position, homed.then_some((min, max)));
        }
    }

    /// Takes note that a job has ended, and returns why the other axis must stop, if it must.
    pub(crate) fn finished(&mut self, job: &Job, outcome: Outcome) -> Option<Failure> {
        self.both.iter_mut().find(|axis| axis.job.as_ref() == Some(job))?.job = None;
        outcome.err().filter(|failure| !(self.stopping && failure.kind == FailureKind::Cancelled))
    }

    pub(crate) fn are_idle(&self) -> bool {
        self.both.iter().all(|axis| axis.job.is_none())
    }

    pub(crate) fn are_homed(&self) -> bool {
        self.both.iter().all(|axis| axis.range.is_some())
    }

    pub(crate) fn position(&self) -> Point {
        Point::from_axes(self.both.each_ref().map(|axis| axis.position))
    }

    pub(crate) fn reach(&self, point: Point) -> bool {
        (self.nearest(point) - point).length() < 1e-6
    }

    /// The reachable point that is nearest to `point`.
    pub(crate) fn nearest(&self, point: Point) -> Point {
        let inside = Point::from_axes([0, 1].map(|n| self.both[n].limited(point.axes()[n])));
        if (inside - point).length() < 1e-6 { point } else { inside }
    }

    /// The point at these parts of each axis's travel, from 0 to 1.
    pub(crate) fn at(&self, parts: [f64; 2]) -> Point {
        Point::from_axes([0, 1].map(|n| self.both[n].range.map_or(0.0, |(min, max)| min + (max - min) * parts[n])))
    }

    pub(crate) fn home(&mut self, cx: &Context) {
        self.ask(cx, [Ask::Home, Ask::Home]);
    }

    /// Each axis gets its part of the speed and the acceleration, so both take equally long.
    pub(crate) fn go_straight(&mut self, cx: &Cx<Params>, to: Point) {
        // One that is still running needs all its acceleration to lose the speed that it has.
        let least = if self.running.is_some() { 1.0 } else { 0.01 };
        let parts = (to - self.position()).with_length(1.0).axes().map(f64::abs);
        let asks = [0, 1].map(|n| Ask::Move {
            to: self.both[n].limited(to.axes()[n]),
            speed: cx.params.speed * parts[n].max(0.01),
            acceleration: cx.params.acceleration * parts[n].max(least),
        });
        self.ask(cx, asks);
    }

    pub(crate) fn run(&mut self, cx: &Context, velocity: Point) {
        let velocity = velocity.tenths();
        let asks = velocity.axes().map(|velocity| Ask::Run { velocity });
        match self.running {
            None => self.ask(cx, asks),
            Some(before) if before == velocity => {}
            Some(_) => self.jobs().zip(&asks).for_each(|(job, ask)| cx.change(job, ask)),
        }
        self.running = Some(velocity);
    }

    pub(crate) fn stop(&mut self, cx: &Context) {
        if !self.stopping {
            (self.running, self.stopping) = (None, true);
            self.jobs().for_each(|job| cx.cancel(job));
        }
    }

    fn jobs(&self) -> impl Iterator<Item = &Job> {
        self.both.iter().filter_map(|axis| axis.job.as_ref())
    }

    fn ask(&mut self, cx: &Context, asks: [Ask; 2]) {
        (self.running, self.stopping) = (None, false);
        for ((axis, name), ask) in self.both.iter_mut().zip(names(cx)).zip(asks) {
            axis.job = Some(cx.operate(name, &ask));
        }
    }
}
