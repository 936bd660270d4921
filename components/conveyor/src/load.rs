//! The one carrier on a section: where it is, where it is going, and what it is waiting for.

use imc_sdk::Tender;
use imc_sdk::prelude::*;
use std_kit::transport::{Docked, Pass, Transport};

use crate::layout::{END, Layout, START};
use crate::routing::Routing;
use crate::{EYE, NEXT, Params, Signalling, Timer};

pub(crate) const JAM: &str = "jam";
pub(crate) const MISSING: &str = "missing";

/// How soon a carrier that got no route, or no room, asks again.
const RETRY: Span = Span::millis(200);

#[data]
pub(crate) struct Load {
    pub(crate) carrier: String,
    /// The photo eye at which it was last seen, or the point at which it lands.
    pub(crate) at: String,
    /// The photo eye that the belt is taking it to.
    pub(crate) goal: Option<String>,
    pub(crate) held: bool,
    /// Whether the section that it comes from has reported it stuck.
    pub(crate) stuck: bool,
    pub(crate) trip: Option<Trip>,
    pub(crate) leg: Leg,
}

/// A job that travels with the carrier.
#[data]
pub(crate) struct Trip {
    pub(crate) job: Job,
    /// None if the carrier only makes way.
    pub(crate) to: Option<String>,
    pub(crate) hold: bool,
    pub(crate) priority: i32,
    /// Whether the next section has been told of it. It has not if the carrier was making way already.
    pub(crate) announced: bool,
}

#[data]
pub(crate) enum Leg {
    Resting,
    /// Coming over from a neighbour. `onward` is its reservation with the section after this.
    Entering {
        from: String,
        onward: Option<Job>,
    },
    Reserving(Job),
    /// Asking the neighbours for room, in order to make way.
    Seeking(Tender),
    /// Waiting for the next section's permit.
    Waiting {
        onward: Job,
        making_way: bool,
    },
    Crossing(Job),
}

/// What moves a carrier.
#[derive(PartialEq)]
pub(crate) enum Drive<'a> {
    Forward,
    Reverse,
    Divert(&'a str),
}

impl Load {
    pub(crate) fn new(carrier: String, at: &str) -> Self {
        Self { carrier, at: at.to_owned(), goal: None, held: false, stuck: false, trip: None, leg: Leg::Resting }
    }

    pub(crate) fn is_still(&self) -> bool {
        self.leg == Leg::Resting && self.goal.is_none()
    }

    /// Ends the trip. The carrier still goes on to a photo eye, and completes a crossing.
    pub(crate) fn end_trip(&mut self, cx: &Context, outcome: Outcome) {
        let Some(trip) = self.trip.take() else { return };
        cx.finish(&trip.job, outcome);
        match &mut self.leg {
            Leg::Entering { onward, .. } => onward.take().iter().for_each(|onward| cx.release(onward)),
            Leg::Reserving(onward) => {
                cx.release(onward);
                self.leg = Leg::Resting;
            }
            Leg::Waiting { onward, .. } | Leg::Crossing(onward) => cx.cancel(onward),
            Leg::Resting | Leg::Seeking(_) => {}
        }
    }

    /// Follows the photo eyes.
    pub(crate) fn track(&mut self, cx: &Cx<Params>) {
        let seen = |eye: &&str| cx.is_on(EYE.at(eye));
        // A long carrier covers two eyes at once, so the one that it is heading for goes first.
        let eye = self.goal.as_deref().filter(seen).or_else(|| cx.members(EYE).find(|eye| cx.rose(EYE.at(eye))));
        let Some(eye) = eye.map(str::to_owned) else { return };
        self.goal.take_if(|goal| *goal == eye);
        (self.at, self.stuck) = (eye, false);
        cx.cancel_timer(&Timer::Jam);
        cx.set_timer(&Timer::Settle, cx.params.settle);
        if let Leg::Entering { from, onward } = self.leg.clone() {
            cx.note(&from, &Signalling::Taken);
            (self.leg, self.goal) = (Leg::Resting, None);
            match onward {
                Some(onward) => self.leave(cx, onward, false),
                None if self.trip.as_ref().is_some_and(|trip| trip.to.is_none()) => self.end_trip(cx, Ok(json!({}))),
                None => {}
            }
        }
    }

    /// Decides what a resting carrier does next. `wanting` are the sections from which other carriers are to come.
    pub(crate) fn decide(&mut self, cx: &Cx<Params>, routing: &Routing, wanting: &[&str]) {
        if let Leg::Seeking(tender) = &mut self.leg
            && tender.is_closed()
        {
            let best = tender.next_best();
            tender.release(cx);
            self.leg = Leg::Resting;
            cx.set_timeout(&Timer::Seek, RETRY);
            best.into_iter().for_each(|bid| self.leave(cx, bid.job, true));
        }
        if let Some(to) = self.trip.as_ref().and_then(|trip| trip.to.clone()).filter(|_| self.is_still()) {
            self.head_for(cx, routing, to);
        }
        let in_the_way = self.is_still() && !self.held && !wanting.is_empty();
        if in_the_way && cx.may_move() && !cx.is_set(&Timer::Seek) && !cx.is_set(&Timer::Settle) {
            self.make_way(cx, wanting);
        }
    }

    fn head_for(&mut self, cx: &Cx<Params>, routing: &Routing, dock: String) {
        let Some(route) = routing.routes(cx, &self.at).remove(&dock) else {
            return self.end_trip(cx, Err(Failure::failed(no_route(cx, &dock))));
        };
        match (route.via.split_first(), cx.params.docks.get(&dock)) {
            (None, Some(eye)) if *eye != self.at => self.goal = Some(eye.clone()),
            (None, Some(eye)) if cx.is_on(EYE.at(eye)) && !cx.is_set(&Timer::Settle) => {
                self.held = self.trip.as_ref().is_some_and(|trip| trip.hold);
                self.end_trip(cx, Ok(encode(&Docked { section: cx.name().to_owned(), dock })));
            }
            (Some((next, rest)), _) if !cx.is_set(&Timer::Replan) => {
                let onward = cx.new_job(next);
                cx.schedule_job(&onward, &self.pass(cx, next, Some(rest.to_vec())), self.priority());
                self.leg = Leg::Reserving(onward);
            }
            _ => {}
        }
    }

    fn make_way(&mut self, cx: &Cx<Params>, wanting: &[&str]) {
        let layout = Layout::of(cx);
        let open = |next: &&str| cx.is_available(next) && layout.time(&self.at, &layout.exit(next).from).is_some();
        let mut exits: Vec<&str> = cx.peers(NEXT).iter().map(String::as_str).filter(open).collect();
        // In a dead end the only way out is through the section that waits, which then has to make way itself.
        if exits.iter().any(|next| !wanting.contains(next)) {
            exits.retain(|next| !wanting.contains(next));
        }
        self.leg = Leg::Seeking(Tender::call(cx, &exits, &self.pass(cx, "", None), 0, &Timer::Seek, RETRY));
    }

    fn priority(&self) -> i32 {
        self.trip.as_ref().map_or(0, |trip| trip.priority)
    }

    fn pass(&self, cx: &Cx<Params>, next: &str, route: Option<Vec<String>>) -> Transport {
        let (to, hold) = self.trip.as_ref().map_or((None, false), |trip| (trip.to.clone(), trip.hold));
        Transport::Pass(Pass { carrier: self.carrier.clone(), onto: Layout::of(cx).exit(next).onto, to, hold, route })
    }

    /// Asks the next section for its block, and moves up to the exit meanwhile.
    fn leave(&mut self, cx: &Cx<Params>, onward: Job, making_way: bool) {
        let layout = Layout::of(cx);
        self.goal = layout.eye_at(&layout.exit(&onward.peer).from).filter(|eye| *eye != self.at).map(str::to_owned);
        cx.operate_job(&onward, &self.pass(cx, &onward.peer, None), self.priority());
        self.trip.iter_mut().for_each(|trip| trip.announced = true);
        self.leg = Leg::Waiting { onward, making_way };
    }

    pub(crate) fn reported(&mut self, cx: &Cx<Params>, job: &Job, answer: &Result<Offer, String>) {
        match &mut self.leg {
            Leg::Seeking(tender) => drop(tender.report(job, answer)),
            Leg::Reserving(onward) if onward == job && answer.is_ok() => self.leave(cx, job.clone(), false),
            Leg::Reserving(onward) if onward == job => self.back_off(cx, 1),
            _ => {}
        }
    }

    pub(crate) fn finished(&mut self, cx: &Cx<Params>, job: &Job, outcome: &Outcome) {
        match &self.leg {
            // Longer than after a refusal, so that whoever was kept out by this route gets in first.
            Leg::Waiting { onward, .. } if onward == job => self.back_off(cx, 3),
            Leg::Crossing(onward) if onward == job => self.end_trip(cx, outcome.clone()),
            _ => {}
        }
    }

    fn back_off(&mut self, cx: &Context, rounds: u64) {
        self.leg = Leg::Resting;
        // Two carriers that refused each other must not try again together. The more urgent tries sooner.
        let jitter = cx.name().bytes().fold(0, |sum: u64, byte| (sum * 31 + u64::from(byte) * 7) % 97);
        let delay = RETRY.as_micros() * rounds + jitter * 1_000;
        cx.set_timeout(&Timer::Replan, Span::micros(if self.priority() > 0 { delay / 2 } else { delay }));
    }

    pub(crate) fn timer(&mut self, cx: &Context, timer: &Timer) {
        let Self { carrier, at, .. } = self;
        match (timer, &mut self.leg) {
            (Timer::Jam, Leg::Crossing(onward)) => {
                cx.raise(JAM, &format!("{carrier} is stuck between {} and {}", cx.name(), onward.peer));
                cx.note(&onward.peer, &Signalling::Stuck { stuck: true });
            }
            (Timer::Jam, _) => cx.raise(JAM, &format!("{carrier} is stuck on {} after `{at}`", cx.name())),
            (Timer::Missing, _) => cx.raise(MISSING, &format!("{carrier} is gone from `{at}` on {}", cx.name())),
            (Timer::Patience, Leg::Waiting { onward, .. }) => cx.note(&onward.peer, &Signalling::Withdraw),
            (Timer::Seek, Leg::Seeking(tender)) => tender.close(cx),
            _ => {}
        }
    }

    pub(crate) fn drive(&self, layout: &Layout) -> Option<Drive<'_>> {
        match (&self.goal, &self.leg) {
            _ if self.stuck => None,
            // Its diverter puts it right in front of the eye.
            (Some(goal), _) if *goal == self.at => None,
            (Some(goal), _) if layout.position(goal) > layout.position(&self.at) => Some(Drive::Forward),
            (Some(_), _) => Some(Drive::Reverse),
            (None, Leg::Crossing(onward)) => Some(match layout.exit(&onward.peer).from.as_str() {
                END => Drive::Forward,
                START => Drive::Reverse,
                _ => Drive::Divert(&onward.peer),
            }),
            (None, _) => None,
        }
    }
}

pub(crate) fn no_route(cx: &Context, dock: &str) -> String {
    cx.in_service().err().unwrap_or_else(|| format!("there is no route from {} to the dock `{dock}`", cx.name()))
}
