//! `std/conveyor`: one section of a conveyor network.

mod layout;
mod load;
mod model;
mod routing;
mod section;
#[cfg(test)]
mod tests;

use imc_sdk::Verbs;
use imc_sdk::prelude::*;
pub use section::Conveyor;
use std_kit::transport::{Dispatch, Transport};

ports! {
    /// The photo eyes, each on while a carrier is in front of it. A section needs at least one.
    #[imc(many)]
    input EYE: bool;
    /// Conditions for the belt to run, such as the tool of a station being up.
    #[imc(many, optional)]
    input CLEAR: bool;
    /// Runs the belt from its start to its end.
    output FORWARD: bool;
    /// Runs it the other way.
    #[imc(optional, required_when(reversible = true))]
    output REVERSE: bool;
    /// The diverters, each named after the section onto which it pushes the carrier.
    #[imc(many, optional)]
    output DIVERTER: bool;
    /// The sections onto which this one can pass a carrier.
    #[imc(many, optional, skills = ["pass"])]
    link NEXT;
}

/// What the machine file sets.
#[schema]
pub struct Params {
    /// How long the belt takes from its start to its end.
    #[imc(default = "1s")]
    travel: Span,
    /// Whether the belt also runs backwards.
    #[imc(default = false)]
    reversible: bool,
    /// Where each photo eye is along the belt. If left out, they are evenly spaced in the order of their names.
    #[imc(unit = "%", min = 1, max = 99, default = {})]
    eyes: Table<u8>,
    /// The photo eye of each dock. A dock's name is unique in the network.
    #[imc(default = {})]
    docks: Table<String>,
    /// How the belt joins each section under `next`. One that is left out begins where this one ends.
    #[imc(default = {})]
    exits: Table<Exit>,
    /// How much longer than `travel` a carrier may take to reach a photo eye before that is a jam.
    #[imc(default = "3s")]
    timeout: Span,
    /// How long a carrier must have stood at a dock before a station may work on it.
    #[imc(default = "50ms")]
    settle: Span,
    /// How long a carrier waits for the next section before it gives up its route and plans again.
    #[imc(default = "5s")]
    patience: Span,
}

/// Where a carrier crosses to another section.
#[schema]
pub struct Exit {
    /// Where it leaves this section: `end`, `start`, or the photo eye at a diverter.
    #[imc(default = "end")]
    from: String,
    /// Where it lands on the other: `start`, `end`, or a photo eye.
    #[imc(default = "start")]
    onto: String,
}

/// What an operator can do in manual mode.
#[schema]
pub enum Jog {
    /// Runs the belt forwards.
    #[imc(jog)]
    Forward,
    /// Runs it backwards.
    #[imc(jog)]
    Reverse,
    /// Works a diverter.
    #[imc(jog)]
    Divert {
        /// The section that it pushes onto.
        onto: String,
    },
}

/// The section's timers.
#[data]
pub enum Timer {
    /// A carrier has not reached its photo eye.
    Jam,
    /// A carrier has come to rest at a photo eye.
    Settle,
    /// A carrier has stood at a photo eye of a section that was empty.
    Found,
    /// A resting carrier's photo eye has been off for long.
    Missing,
    /// The next section has not let the carrier in.
    Patience,
    /// It is time to try for a route again.
    Replan,
    /// The neighbours have had time to offer room, or it is time to ask them again.
    Seek,
}

/// What neighbouring sections tell each other.
#[data]
pub enum Signalling {
    /// To the next section: carriers from here land at `onto`. It answers with its routes, now and on every change.
    Joins {
        /// `start`, `end` or a photo eye.
        onto: String,
    },
    /// The fastest way to each dock from where the asker's carriers land.
    Routes(Table<routing::Route>),
    /// The block is free: send the carrier.
    Permit,
    /// The carrier is stuck on its way over, or is moving again: the belt that awaits it stops, or runs.
    Stuck {
        /// Which.
        stuck: bool,
    },
    /// The carrier has arrived.
    Taken,
    /// The carrier no longer waits, unless it has been permitted already.
    Withdraw,
}

/// A section of belt with photo eyes, and any number of diverters and docks. It holds one carrier at a time.
///
/// Sections work out the fastest routes among themselves, and route around one that is disabled or
/// lost. A route is reserved before the carrier sets off: a reversible section for one carrier at a
/// time, a one-way section for any that follow each other. A section admits a carrier only when it
/// is free. A carrier that is in the way and not held makes room. Every one-way loop must have more
/// sections than carriers.
///
/// A carrier found on an empty section is adopted. A jam stops the belt until its alarm is acknowledged.
#[component(name = "std/conveyor", picture = "picture.svg", model = model::Belt)]
impl Component for Conveyor {
    type Params = Params;
    type Skill = Transport;
    type Command = Jog;
    type Timer = Timer;
    type Note = Call;

    fn check(cx: &Cx<Params>) -> Result<(), String> {
        layout::Layout::of(cx).check()
    }

    fn started(&mut self, cx: &Cx<Params>, reason: Reason) {
        if reason == Reason::Reconfigure {
            self.routing.introduce(cx);
            self.reported = None;
        }
    }

    fn peer(&mut self, cx: &Cx<Params>, peer: &str, available: bool) {
        self.routing.peer(cx, peer, available);
        if !available {
            self.forget(cx, peer);
        }
    }

    fn note(&mut self, cx: &Cx<Params>, peer: &str, note: Call) {
        if let Ok(note) = Signalling::from_call(&note) {
            self.hear_neighbour(cx, peer, note);
        } else if let Ok(note) = Dispatch::from_call(&note) {
            self.hear_client(peer, &note);
        }
    }

    fn schedule(&mut self, cx: &Cx<Params>, request: Request<Transport>) {
        self.quote(cx, &request).unwrap_or_else(|why| cx.report(&request.job, Err(why)));
    }

    fn release(&mut self, cx: &Cx<Params>, job: Job) {
        self.unclaim(cx, &job);
    }

    fn operate(&mut self, cx: &Cx<Params>, request: Request<Transport>) {
        let job = request.job.clone();
        self.accept(cx, request).unwrap_or_else(|why| self.refuse(cx, &job, Failure::infeasible(why)));
    }

    fn cancel(&mut self, cx: &Cx<Params>, job: Job) {
        self.call_off(cx, &job);
    }

    fn reported(&mut self, cx: &Cx<Params>, job: Job, answer: Result<Offer, String>) {
        if let Some(load) = &mut self.load {
            load.reported(cx, &job, &answer);
        }
        self.confirm_claim(cx, &job, answer);
    }

    fn finished(&mut self, cx: &Cx<Params>, job: Job, outcome: Outcome) {
        if let Some(load) = &mut self.load {
            load.finished(cx, &job, &outcome);
        }
        self.relay(cx, &job, outcome);
    }

    fn timer(&mut self, cx: &Cx<Params>, timer: Timer) {
        match &mut self.load {
            Some(load) => load.timer(cx, &timer),
            None if timer == Timer::Found => self.adopt(cx),
            None => {}
        }
    }

    fn acknowledged(&mut self, cx: &Cx<Params>, alarm: &str) {
        if cx.alarm(alarm).is_some() {
            cx.clear(alarm);
            self.recover(cx, alarm);
        }
    }

    fn jog(&mut self, cx: &Cx<Params>, jog: Jog) {
        cx.set(FORWARD, jog == Jog::Forward);
        cx.set(REVERSE, jog == Jog::Reverse && cx.params.reversible);
        if let Jog::Divert { onto } = jog {
            cx.set(DIVERTER.at(&onto), true);
        }
    }

    fn update(&mut self, cx: &Cx<Params>) {
        self.advance(cx);
    }

    fn status(&self, cx: &Cx<Params>) -> Value {
        self.show(cx)
    }

    fn busy(&self) -> bool {
        self.is_in_use()
    }
}

export!(Conveyor);
