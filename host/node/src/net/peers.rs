//! The thread that keeps one session open to each other node of the running definition.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use imc_contract::Name;
use imc_replica::Packet;
use tokio::sync::watch;
use zenoh::qos::{CongestionControl, Priority};
use zenoh::sample::{Sample, SampleKind};
use zenoh::session::{LinkEvent, TransportEvent};
use zenoh::{Session, Wait};

use super::keys::ANY_ROSTER;
use super::roster::{self, Members, Pulse, Rivals, Roster};
use super::{Keys, is_loopback, session};
use crate::inputs::{Input, Inputs};
use crate::{Credentials, Error, lock, os};

const ROSTER_PERIOD: Duration = Duration::from_millis(500);

/// How soon a change of the definition is followed.
const RECHECK: Duration = Duration::from_millis(100);

/// How long a node may be out of reach before the log says so.
const PATIENCE: Duration = Duration::from_secs(3);

/// How long a node that is no longer wanted is still heard: its vote may be needed to remove it.
const FAREWELL: Duration = Duration::from_secs(5);

/// Rosters that a node may miss before it is dialled on a new session. zenoh redials by itself, but it
/// begins to while it is still closing the old connection, and can close the new one with it for good.
const MOST_MISSED: u32 = 10;

/// Inputs that may wait for the control thread. Beyond this packets are dropped, as a network might.
const BACKLOG: usize = 8192;

/// A node's name, and an address at which it may be.
type Place = (Name, String);

/// What the thread needs.
pub(crate) struct Peers {
    pub(crate) name: Name,
    pub(crate) boot: u64,
    pub(crate) keys: Keys,
    pub(crate) listener: Session,
    pub(crate) credentials: Option<Credentials>,
    pub(crate) insecure: bool,
    pub(crate) realtime: Option<u8>,
    /// The addresses in the file that the node was started with.
    pub(crate) filed: BTreeMap<Name, String>,
    pub(crate) members: watch::Receiver<Members>,
    pub(crate) inputs: Inputs,
    /// The sessions that are connected now, for fetching packages.
    pub(crate) connected: Arc<Mutex<Vec<(Name, Session)>>>,
    /// Set while the machine runs without this node. It then hears nobody, or else new nodes that
    /// wait for `imc apply` could be a majority of their file, and found a second machine.
    pub(crate) outsider: Arc<AtomicBool>,
}

enum Event {
    Accepted,
    Link(Place, bool),
    Roster(Place, Box<Roster>),
}

struct Link {
    /// None if it may not be dialled.
    session: Option<Session>,
    up: bool,
    /// Since when it has been down, until that is logged.
    quiet_since: Option<Instant>,
    last_wanted: Instant,
    roster: Option<Roster>,
    /// Rosters that have not come since the last news of it; none if this session has had no connection.
    missed: Option<u32>,
    complained: bool,
}

impl Peers {
    /// Runs until the control thread has ended.
    pub(crate) fn run(self) {
        if let Err(error) = self.keep() {
            let _ = self.inputs.send(Input::Fail(error));
        }
        lock(&self.connected).clear();
    }

    fn keep(&self) -> Result<(), Error> {
        let (events, news) = flume::unbounded();
        let accepted = events.clone();
        let info = self.listener.info();
        let on_transport = move |event: TransportEvent| {
            if event.kind() == SampleKind::Put {
                let _ = accepted.send(Event::Accepted);
            }
        };
        let listening = info.transport_events_listener().history(true);
        let _listening = listening.callback(on_transport).wait().map_err(Error::Zenoh)?;

        let mut links = BTreeMap::new();
        let mut rivals = Rivals::default();
        let mut pulse = Pulse { boot: self.boot, count: 0 };
        let mut next_roster = Instant::now();
        while self.members.has_changed().is_ok() {
            let members = self.members.borrow().clone();
            self.follow(&members, &mut links, &events)?;
            if Instant::now() >= next_roster {
                next_roster = Instant::now() + ROSTER_PERIOD;
                pulse.count += 1;
                self.announce(pulse, members, &links);
                self.redial_the_silent(&mut links, &events)?;
                // A thread takes its name a moment after its connection is reported. A failure was logged then.
                let _ = self.realtime.map(os::make_realtime);
            }
            match news.recv_timeout(RECHECK) {
                Ok(Event::Accepted) => self.tune(),
                Ok(Event::Link(place, up)) => {
                    if up {
                        self.tune();
                    }
                    if let Some(link) = links.get_mut(&place) {
                        tracing::info!(peer = %place.0, address = place.1, "{}", if up { "connected" } else { "disconnected" });
                        (link.up, link.quiet_since, link.roster) = (up, (!up).then(Instant::now), None);
                        link.missed = Some(0);
                    }
                }
                Ok(Event::Roster(place, roster)) => {
                    if let Some(link) = links.get_mut(&place) {
                        link.missed = Some(0);
                        self.heard(&place, link, *roster, &mut rivals)?;
                    }
                }
                Err(_) => {}
            }
        }
        Ok(())
    }

    /// Opens and closes sessions until there is one for each place where a node may be.
    fn follow(
        &self,
        members: &Members,
        links: &mut BTreeMap<Place, Link>,
        events: &flume::Sender<Event>,
    ) -> Result<(), Error> {
        let mut wanted: BTreeSet<Place> = members.all();
        for roster in links.values().filter_map(|link| link.roster.as_ref()) {
            if roster.members.revision > members.revision {
                wanted.extend(roster.members.all());
            }
        }
        // The file's address serves while a node is not found at the running definition's.
        let found = |name: &Name, at: &String| links.get(&(name.clone(), at.clone())).is_some_and(|link| link.up);
        let lost = |name: &Name| members.running.get(name).is_some_and(|at| !found(name, at));
        wanted.extend(self.filed.iter().filter(|(name, _)| lost(name)).map(|(name, at)| (name.clone(), at.clone())));
        wanted.retain(|(name, _)| *name != self.name);

        for (_, link) in
            links.extract_if(.., |place, link| !wanted.contains(place) && link.last_wanted.elapsed() > FAREWELL)
        {
            link.session.inspect(|session| drop(session.close().wait()));
        }
        for place in wanted {
            let now = Instant::now();
            if let Some(link) = links.get_mut(&place) {
                link.last_wanted = now;
            } else {
                let session = self.dial(&place, events)?;
                let link = Link {
                    session,
                    up: false,
                    quiet_since: Some(now),
                    last_wanted: now,
                    roster: None,
                    missed: None,
                    complained: false,
                };
                links.insert(place, link);
            }
        }
        for ((peer, address), link) in links.iter_mut() {
            if link.quiet_since.take_if(|since| since.elapsed() > PATIENCE).is_some() {
                let tls = if self.credentials.is_some() { "a certificate of this machine" } else { "no certificate" };
                tracing::warn!(%peer, address, "out of reach: is it running, and with {tls} as this node is?");
            }
        }
        let newest = links.values().filter_map(|link| link.roster.as_ref()).max_by_key(|it| it.members.revision);
        let without_me = |it: &Members| !it.running.contains_key(&self.name) && !it.staged.contains_key(&self.name);
        let outsider = members.revision.is_none()
            && newest.is_some_and(|it| it.members.revision.is_some() && without_me(&it.members));
        if !self.outsider.swap(outsider, Ordering::Relaxed) && outsider {
            tracing::warn!("the machine runs without a node `{}`; this one waits for `imc apply` to add it", self.name);
        }
        let up = links.iter().filter(|(_, link)| link.up);
        *lock(&self.connected) =
            up.filter_map(|((name, _), link)| Some((name.clone(), link.session.clone()?))).collect();
        Ok(())
    }

    /// Once in each silence: a new session keeps dialling until it connects.
    fn redial_the_silent(&self, links: &mut BTreeMap<Place, Link>, events: &flume::Sender<Event>) -> Result<(), Error> {
        for (place, link) in links {
            link.missed = link.missed.map(|missed| missed + 1);
            if link.missed.take_if(|missed| *missed > MOST_MISSED).is_some() {
                link.session.take().inspect(|session| drop(session.close().wait()));
                (link.session, link.up) = (self.dial(place, events)?, false);
            }
        }
        Ok(())
    }

    fn dial(&self, place: &Place, events: &flume::Sender<Event>) -> Result<Option<Session>, Error> {
        let (peer, address) = place;
        if self.credentials.is_none() && !self.insecure && !is_loopback(address) {
            tracing::error!(%peer, address, "not dialled: off loopback, this node must be restarted with certificates");
            return Ok(None);
        }
        let session = match session::dial(address, self.credentials.as_ref()) {
            Ok(session) => session,
            Err(error) => {
                tracing::error!(%peer, address, "not dialled: {error}");
                return Ok(None);
            }
        };

        let (inputs, from, warned) = (self.inputs.clone(), peer.clone(), AtomicBool::new(false));
        let outsider = self.outsider.clone();
        let on_packet = move |sample: Sample| match Packet::decode(&sample.payload().to_bytes()) {
            Ok(_) if outsider.load(Ordering::Relaxed) || inputs.len() >= BACKLOG => {}
            Ok(packet) if *packet.sender() == from => inputs.bring(Input::Packet(packet)),
            Err(error) if !warned.swap(true, Ordering::Relaxed) => tracing::error!(peer = %from, "bad packet: {error}"),
            _ => {}
        };
        let (news, at) = (events.clone(), place.clone());
        let on_roster = move |sample: Sample| {
            if let Ok(roster) = serde_json::from_slice(&sample.payload().to_bytes()) {
                let _ = news.send(Event::Roster(at.clone(), roster));
            }
        };
        let (news, at, inputs) = (events.clone(), place.clone(), self.inputs.clone());
        // A link is reported closed a millisecond before its transport is.
        let on_link = move |event: LinkEvent| {
            let up = event.kind() == SampleKind::Put;
            if !up {
                inputs.bring(Input::LinkDown(at.0.clone()));
            }
            let _ = news.send(Event::Link(at.clone(), up));
        };
        let declare = || {
            session.declare_subscriber(self.keys.logs_to(&self.name)).callback(on_packet).background().wait()?;
            session.declare_subscriber(ANY_ROSTER).callback(on_roster).background().wait()?;
            session.info().link_events_listener().history(true).callback(on_link).background().wait()
        };
        declare().map_err(Error::Zenoh)?;
        Ok(Some(session))
    }

    fn announce(&self, pulse: Pulse, members: Members, links: &BTreeMap<Place, Link>) {
        let pulse_of = |(name, address): (&Name, &String)| {
            Some((name.clone(), links.get(&(name.clone(), address.clone()))?.roster.as_ref()?.pulse))
        };
        let hears = members.running.iter().filter_map(pulse_of).collect();
        let (machine, node) = (self.keys.machine.clone(), self.name.clone());
        let roster = Roster { format: roster::FORMAT, machine, node, pulse, members, hears };
        let put = self.listener.put(self.keys.roster(&self.name), serde_json::to_vec(&roster).unwrap_or_default());
        let _ = put.priority(Priority::InteractiveLow).congestion_control(CongestionControl::Drop).wait();
    }

    fn heard(
        &self,
        (peer, address): &Place,
        link: &mut Link,
        roster: Roster,
        rivals: &mut Rivals,
    ) -> Result<(), Error> {
        if roster.format > roster::FORMAT || roster.machine != self.keys.machine || roster.node != *peer {
            if !std::mem::replace(&mut link.complained, true) {
                let Roster { format, machine, node, .. } = roster;
                tracing::error!(%peer, address, "what answers is the node `{node}` of `{machine}`, in format {format}");
            }
            return Ok(());
        }
        if roster.hears.get(&self.name).is_some_and(|heard| rivals.is_alive(self.boot, *heard)) {
            let address = roster.members.running.get(&self.name).cloned().unwrap_or_default();
            return Err(Error::Duplicate { name: self.name.clone(), address, witness: peer.clone() });
        }
        link.roster = Some(roster);
        Ok(())
    }

    /// zenoh makes its sockets and its threads as connections come.
    fn tune(&self) {
        os::stop_lingering();
        if let Some(Err(error)) = self.realtime.map(os::make_realtime) {
            tracing::warn!("cannot set a real-time priority: {error}");
        }
    }
}
