//! The block: who has reserved it, who waits for it, and who is let in.

use imc_sdk::prelude::*;
use std_kit::transport::{Dispatch, Docked, Pass, Report, Transport};

use crate::layout::{Layout, START};
use crate::load::{Drive, JAM, Leg, Load, MISSING, Trip, no_route};
use crate::routing::Routing;
use crate::{CLEAR, DIVERTER, EYE, FORWARD, Params, REVERSE, Signalling, Timer};

/// How long a photo eye of an empty section must be on before that is a carrier.
const SETTLE: Span = Span::millis(200);

/// The saved state.
#[data]
#[derive(Default)]
pub struct Conveyor {
    pub(crate) routing: Routing,
    pub(crate) load: Option<Load>,
    /// Reserved routes: the job with the section before, and that with the section after.
    claims: Vec<(Job, Option<Job>)>,
    /// Carriers that wait for the block.
    waiting: Queue<Transport>,
    /// Trips that have moved on: the job with the client, and that with the next section.
    relays: Vec<(Job, Job)>,
    watchers: Vec<String>,
    /// The carrier and the revision of the routes that the watchers know.
    pub(crate) reported: Option<(Option<String>, u32)>,
    adopted: u32,
}

impl Conveyor {
    pub(crate) fn is_in_use(&self) -> bool {
        !self.claims.is_empty() || self.load.as_ref().is_some_and(|load| load.held || !load.is_still())
    }

    /// Answers a request for an offer, now or once the rest of its route has.
    pub(crate) fn quote(&mut self, cx: &Cx<Params>, request: &Request<Transport>) -> Result<(), String> {
        cx.in_service()?;
        let offer = match &request.skill {
            Transport::Carry { to, carrier, .. } => self.route_offer(cx, to, carrier.as_deref())?,
            Transport::Place { at, .. } => dock(cx, at).map(|_| Offer::default())?,
            // Room for a carrier that makes way: best where it is in nobody else's.
            Transport::Pass(Pass { route: None, .. }) => {
                let crowding = u8::from(self.is_in_use()) + 2 * u8::from(self.load.is_some());
                Offer { cost: crowding.into(), ..Offer::default() }
            }
            Transport::Pass(_) if cx.params.reversible && self.is_in_use() => {
                return Err(format!("{} is reserved", cx.name()));
            }
            Transport::Pass(pass @ Pass { route: Some(route), .. }) => {
                let onward = route.split_first().map(|(next, rest)| {
                    let (onward, onto) = (cx.new_job(next), Layout::of(cx).exit(next).onto);
                    let pass = Pass { onto, route: Some(rest.to_vec()), ..pass.clone() };
                    cx.schedule_job(&onward, &Transport::Pass(pass), request.priority);
                    onward
                });
                self.claims.push((request.job.clone(), onward));
                if !route.is_empty() {
                    return Ok(());
                }
                Offer::default()
            }
        };
        cx.report(&request.job, Ok(offer));
        Ok(())
    }

    fn route_offer(&self, cx: &Cx<Params>, to: &str, carrier: Option<&str>) -> Result<Offer, String> {
        let load = self.load.as_ref().filter(|load| carrier.is_none_or(|carrier| carrier == load.carrier));
        let load = load.ok_or_else(|| format!("{} is not on {}", carrier.unwrap_or("a carrier"), cx.name()))?;
        let route = self.routing.routes(cx, &load.at).remove(to).ok_or_else(|| no_route(cx, to))?;
        Ok(Offer { detail: json!({ "route": route.via }), ..Offer::taking(route.time) })
    }

    pub(crate) fn confirm_claim(&mut self, cx: &Context, onward: &Job, answer: Result<Offer, String>) {
        let Some(at) = self.claims.iter().position(|claim| claim.1.as_ref() == Some(onward)) else { return };
        let job = if answer.is_ok() { self.claims[at].0.clone() } else { self.claims.remove(at).0 };
        cx.report(&job, answer);
    }

    /// Takes a claim off the books, and returns its reservation with the section after.
    fn take_claim(&mut self, job: &Job) -> Option<Job> {
        self.claims.iter().position(|claim| claim.0 == *job).and_then(|at| self.claims.remove(at).1)
    }

    pub(crate) fn unclaim(&mut self, cx: &Context, job: &Job) {
        self.take_claim(job).iter().for_each(|onward| cx.release(onward));
        cx.report(job, Err("released".to_owned()));
    }

    pub(crate) fn accept(&mut self, cx: &Cx<Params>, request: Request<Transport>) -> Result<(), String> {
        cx.in_service()?;
        match &request.skill {
            Transport::Carry { to, carrier, hold } => {
                self.route_offer(cx, to, carrier.as_deref())?;
                let load =
                    self.load.as_mut().filter(|load| load.trip.is_none() && !matches!(load.leg, Leg::Entering { .. }));
                let load = load.ok_or_else(|| format!("the carrier on {} is being moved", cx.name()))?;
                load.trip = Some(Trip {
                    job: request.job,
                    to: Some(to.clone()),
                    hold: *hold,
                    priority: request.priority,
                    announced: false,
                });
                load.held = false;
                return Ok(());
            }
            Transport::Place { at, .. } => drop(dock(cx, at)?),
            Transport::Pass(Pass { onto, .. }) => {
                Layout::of(cx)
                    .landing(onto)
                    .ok_or_else(|| format!("no carrier can enter {} at `{onto}`", cx.name()))?;
            }
        }
        self.waiting.push(request);
        Ok(())
    }

    /// Ends a job that has not been let in.
    pub(crate) fn refuse(&mut self, cx: &Context, job: &Job, failure: Failure) {
        self.waiting.remove(job);
        self.unclaim(cx, job);
        cx.fail(job, failure);
    }

    fn turn_away(&mut self, cx: &Context, peer: Option<&str>, failure: &Failure) {
        for request in self.waiting.clone().iter().filter(|request| peer.is_none_or(|peer| request.job.peer == peer)) {
            self.refuse(cx, &request.job, failure.clone());
        }
    }

    pub(crate) fn call_off(&mut self, cx: &Context, job: &Job) {
        let rides = |load: &&mut Load| load.trip.as_ref().is_some_and(|trip| trip.job == *job);
        if let Some(load) = self.load.as_mut().filter(rides) {
            load.end_trip(cx, Err(Failure::cancelled()));
        } else if let Some((_, onward)) = self.relays.iter().find(|relay| relay.0 == *job) {
            cx.cancel(onward);
        } else {
            self.refuse(cx, job, Failure::cancelled());
        }
    }

    pub(crate) fn relay(&mut self, cx: &Context, onward: &Job, outcome: Outcome) {
        if let Some(at) = self.relays.iter().position(|relay| relay.1 == *onward) {
            cx.finish(&self.relays.remove(at).0, outcome);
        }
    }

    pub(crate) fn hear_neighbour(&mut self, cx: &Cx<Params>, peer: &str, note: Signalling) {
        match (note, self.load.as_ref().map(|load| load.leg.clone())) {
            (Signalling::Joins { onto }, _) => self.routing.joins(cx, peer, &onto),
            (Signalling::Routes(routes), _) => self.routing.hear(cx, peer, &routes),
            (Signalling::Withdraw, _) => self.turn_away(cx, Some(peer), &Failure::cancelled()),
            (Signalling::Permit, Some(Leg::Waiting { onward, .. })) if onward.peer == peer => {
                self.load.iter_mut().for_each(|load| load.leg = Leg::Crossing(onward.clone()));
            }
            (Signalling::Stuck { stuck }, Some(Leg::Entering { from, .. })) if from == peer => {
                self.load.iter_mut().for_each(|load| load.stuck = stuck);
            }
            (Signalling::Taken, Some(Leg::Crossing(onward))) if onward.peer == peer => {
                let Some(Load { carrier, trip: Some(trip), .. }) = self.load.take() else { return };
                let onward = match trip.to.filter(|_| !trip.announced) {
                    Some(to) => cx.operate(peer, &Transport::Carry { to, carrier: Some(carrier), hold: trip.hold }),
                    None => onward,
                };
                self.relays.push((trip.job, onward));
            }
            _ => {}
        }
    }

    pub(crate) fn hear_client(&mut self, peer: &str, note: &Dispatch) {
        match note {
            Dispatch::Watch => {
                self.watchers.retain(|watcher| watcher != peer);
                self.watchers.push(peer.to_owned());
                self.reported = None;
            }
            Dispatch::Park => self.load.iter_mut().for_each(|load| load.held = false),
            Dispatch::Remove => drop(self.load.take_if(|load| load.held)),
            Dispatch::Report(_) => {}
        }
    }

    /// Drops what a lost peer had reserved or held.
    pub(crate) fn forget(&mut self, cx: &Context, peer: &str) {
        for (job, _) in self.claims.clone().iter().filter(|claim| claim.0.peer == peer) {
            self.unclaim(cx, job);
        }
        if let Some(at) = self.watchers.iter().position(|watcher| watcher == peer) {
            self.watchers.remove(at);
            self.hear_client(peer, &Dispatch::Park);
        }
    }

    pub(crate) fn adopt(&mut self, cx: &Context) {
        self.adopted += 1;
        let eye = cx.members(EYE).find(|eye| cx.is_on(EYE.at(eye)));
        self.load = eye.map(|eye| Load::new(format!("{}#{}", cx.name(), self.adopted), eye));
    }

    /// After an acknowledgement the belt tries again, unless there is no carrier left to wait for.
    pub(crate) fn recover(&mut self, cx: &Context, alarm: &str) {
        if let Some(Load { leg: Leg::Crossing(onward), .. }) = &self.load {
            cx.note(&onward.peer, &Signalling::Stuck { stuck: false });
        }
        let is_gone = |load: &mut Load| match &load.leg {
            Leg::Entering { from: other, .. } | Leg::Crossing(Job { peer: other, .. }) => !cx.is_available(other),
            _ => alarm == MISSING,
        };
        if let Some(mut load) = self.load.take_if(is_gone) {
            load.end_trip(cx, Err(Failure::failed(format!("{} was lost on {}", load.carrier, cx.name()))));
        }
    }

    /// Gives the block to the first in line, if it is free. A loader waits for reserved routes to pass.
    fn admit(&mut self, cx: &Cx<Params>, layout: &Layout) {
        let may_enter =
            |request: &&Request<Transport>| matches!(request.skill, Transport::Pass(_)) || self.claims.is_empty();
        let Some(Request { job, skill, priority }) = self.waiting.iter().find(may_enter).cloned() else { return };
        self.waiting.remove(&job);
        match skill {
            Transport::Pass(Pass { carrier, onto, to, hold, .. }) => {
                cx.note(&job.peer, &Signalling::Permit);
                let leg = Leg::Entering { from: job.peer.clone(), onward: self.take_claim(&job) };
                let (goal, trip) = (
                    layout.landing(&onto).map(str::to_owned),
                    Some(Trip { job, to, hold, priority, announced: false }),
                );
                self.load = Some(Load { goal, trip, leg, ..Load::new(carrier, &onto) });
            }
            Transport::Place { at, carrier } => {
                self.load = Some(Load { held: true, ..Load::new(carrier, dock(cx, &at).unwrap_or_default()) });
                cx.done(&job, encode(&Docked { section: cx.name().to_owned(), dock: at }));
            }
            Transport::Carry { .. } => {}
        }
    }

    pub(crate) fn advance(&mut self, cx: &Cx<Params>) {
        let layout = Layout::of(cx);
        self.routing.follow_service(cx);
        if let Err(why) = cx.in_service() {
            self.turn_away(cx, None, &Failure::infeasible(&why));
            self.load.iter_mut().for_each(|load| load.end_trip(cx, Err(Failure::failed(&why))));
        }
        let empty = cx.members(EYE).all(|eye| cx.is_off(EYE.at(eye)));
        if self.load.is_none() && empty && cx.may_move() {
            self.admit(cx, &layout);
        }
        if let Some(load) = &mut self.load {
            load.track(cx);
            let coming =
                self.waiting.iter().map(|request| &request.job).chain(self.claims.iter().map(|claim| &claim.0));
            let wanting: Vec<&str> = coming.map(|job| job.peer.as_str()).collect();
            load.decide(cx, &self.routing, &wanting);
        }
        if self.load.is_none() {
            cx.clear(JAM);
        }
        if self.load.is_none() || !empty {
            cx.clear(MISSING);
        }
        let drive = self.drive(cx, &layout);
        cx.set(FORWARD, drive == Some(Drive::Forward));
        cx.set(REVERSE, drive == Some(Drive::Reverse));
        cx.members(DIVERTER).for_each(|next| cx.set(DIVERTER.at(next), drive == Some(Drive::Divert(next))));
        self.supervise(cx, empty);
        self.tell_watchers(cx);
    }

    fn is_clear(cx: &Context) -> bool {
        cx.alarm(JAM).is_none() && cx.members(CLEAR).all(|condition| cx.is_on(CLEAR.at(condition)))
    }

    fn drive(&self, cx: &Context, layout: &Layout) -> Option<Drive<'_>> {
        self.load.as_ref().filter(|_| cx.may_move() && Self::is_clear(cx))?.drive(layout)
    }

    fn supervise(&self, cx: &Cx<Params>, empty: bool) {
        let Params { travel, timeout, patience, .. } = cx.params;
        let load = self.load.as_ref();
        // A crossing is the sender's to watch: only it knows when the carrier sets off.
        let moving = load.is_some_and(|load| match &load.leg {
            Leg::Entering { from, .. } => !cx.is_available(from),
            leg => load.goal.is_some() || matches!(leg, Leg::Crossing(_)),
        });
        cx.timeout_while(moving && Self::is_clear(cx), &Timer::Jam, travel + timeout);
        let missing = empty && load.is_some_and(|load| load.is_still() && !load.held);
        cx.timeout_while(missing && cx.alarm(MISSING).is_none(), &Timer::Missing, timeout + SETTLE);
        let stranger = load.is_none() && cx.members(EYE).any(|eye| cx.is_on(EYE.at(eye)));
        cx.timeout_while(stranger, &Timer::Found, SETTLE);
        // One that makes way outwaits the one that it makes way for, which may have to move first.
        let rounds = match load.map(|load| &load.leg) {
            Some(Leg::Waiting { making_way, .. }) => Some(if *making_way { 3.0 } else { 1.0 }),
            _ => None,
        };
        cx.timeout_while(rounds.is_some(), &Timer::Patience, (travel + patience).times(rounds.unwrap_or_default()));
    }

    fn tell_watchers(&mut self, cx: &Cx<Params>) {
        let arrived = self.load.as_ref().filter(|load| !matches!(load.leg, Leg::Entering { .. }));
        let carrier = arrived.map(|load| load.carrier.clone());
        let news = Some((carrier.clone(), self.routing.revision));
        // A watcher may have asked before this section knew that it was there.
        if self.reported == news || !self.watchers.iter().all(|watcher| cx.is_available(watcher)) {
            return;
        }
        self.reported = news;
        let reach = self.routing.routes(cx, START).iter().map(|(dock, route)| (dock, route.time)).collect();
        let docks = cx.params.docks.keys().filter(|_| cx.is_enabled()).map(str::to_owned).collect();
        let report = Dispatch::Report(Report { carrier, docks, reach });
        self.watchers.iter().for_each(|watcher| cx.note(watcher, &report));
    }

    pub(crate) fn show(&self, cx: &Cx<Params>) -> Value {
        let layout = Layout::of(cx);
        let (load, drive) = (self.load.as_ref(), self.drive(cx, &layout));
        let place = |load: &Load| match &load.leg {
            Leg::Crossing(onward) if load.goal.is_none() => layout.position(&layout.exit(&onward.peer).from),
            _ => layout.position(&load.at),
        };
        json!({
            "carrier": load.filter(|load| !matches!(load.leg, Leg::Entering { .. })).map(|load| &load.carrier),
            "position": load.and_then(place).unwrap_or(0),
            "to": load.and_then(|load| load.trip.as_ref()?.to.as_ref()),
            "belt": match drive {
                Some(Drive::Forward) => "forward",
                Some(Drive::Reverse) => "reverse",
                Some(Drive::Divert(_)) => "diverting",
                None => "stopped",
            },
            "reserved": !self.claims.is_empty(),
        })
    }
}

/// The photo eye of one of this section's docks.
fn dock<'a>(cx: &'a Cx<Params>, name: &str) -> Result<&'a str, String> {
    cx.params.docks.get(name).map(String::as_str).ok_or_else(|| format!("{} has no dock `{name}`", cx.name()))
}
