//! The guard's state: this node's devices, its contact with a majority, and what it has to report.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use imc_contract::{Name, Reading, Value};
use imc_machine::{Binding, Definition, Demand, Device, Interlock};

use super::outbox::Outbox;
use super::port::{Phase, Port};
use super::{Wake, lease, margin, renew_every};
use crate::Image;
use crate::image::News;
use crate::op::Item;

pub(crate) struct Watch {
    node: Name,
    pub(super) definition: Arc<Definition>,
    pub(super) ports: BTreeMap<Name, Port>,
    pub(super) outbox: Outbox,
    /// Whether the committed image knows this process. Until then its targets are from an earlier life.
    joined: bool,
    /// Whether nothing has been committed for `hold`.
    pub(super) lapsed: bool,
    /// The number of the item that reports a trip, until it is followed by one that ends it.
    pub(super) trip: Option<u64>,
    pub(super) shut: bool,
    /// For each safety input, the number of the last item that reported it unsafe.
    pub(super) latches: BTreeMap<Name, u64>,
    /// The committed state of the signals on other nodes that interlocks depend on.
    pub(super) elsewhere: Vec<(Binding, Option<bool>)>,
    /// The interlocks that keep an output off, and those of them that have been reported.
    pub(super) blocking: BTreeSet<Name>,
    reported_blocking: BTreeSet<Name>,
    /// The image's count of the times that it doubted our inputs.
    doubted: u64,
    /// Whether the image may have an input wrong, so that all must be reported again.
    stale: bool,
    /// Devices whose demand has changed since their drivers were last woken.
    pub(super) changed: BTreeSet<Name>,
}

impl Watch {
    /// Demands safe values at once for the devices that no other node can own.
    pub(crate) fn new(now: Duration, node: Name, definition: Arc<Definition>) -> Self {
        let own = definition.devices.iter().filter(|(_, device)| device.nodes[..] == [node.clone()]);
        let ports = own.map(|(name, device)| (name.clone(), Port::new(now, device.clone(), None, Phase::Driving)));
        let ports: BTreeMap<Name, Port> = ports.collect();
        let mut watch = Self {
            node,
            changed: ports.keys().cloned().collect(),
            ports,
            definition,
            outbox: Outbox::default(),
            joined: false,
            lapsed: false,
            // Joining counts as a trip.
            trip: Some(0),
            shut: false,
            latches: BTreeMap::new(),
            elsewhere: Vec::new(),
            blocking: BTreeSet::new(),
            reported_blocking: BTreeSet::new(),
            doubted: 0,
            stale: false,
        };
        watch.refresh();
        watch
    }

    /// Becomes the guard of a new process, but for the outputs that stay as they are.
    pub(crate) fn start_over(&mut self, now: Duration) {
        let mut fresh = Self::new(now, self.node.clone(), self.definition.clone());
        for (name, old) in std::mem::take(&mut self.ports) {
            if let Some(port) = fresh.ports.get_mut(&name).filter(|port| port.device == old.device) {
                *port = Port { epoch: None, phase: Phase::Driving, targets: std::mem::take(&mut port.targets), ..old };
            }
            fresh.changed.insert(name);
        }
        fresh.shut = self.shut;
        fresh.refresh();
        *self = fresh;
    }

    fn hold(&self) -> Duration {
        self.definition.timing.hold
    }

    /// Since when nothing shows that this node still owns a device.
    fn vouched(&self, port: &Port) -> Duration {
        self.outbox.contact.map_or(port.granted, |contact| contact.max(port.granted))
    }

    /// When the outputs go safe, unless something is committed first.
    fn lapses_at(&self) -> Option<Duration> {
        self.ports.values().map(|port| self.vouched(port) + self.hold()).min().filter(|_| self.joined)
    }

    pub(super) fn demand(&mut self, now: Duration, name: &Name) -> Demand {
        self.notice_time(now);
        let Some(port) = self.ports.get(name) else { return Demand::Release };
        // A node thawed after its lease may already have a successor, and safe values from us would
        // then interrupt a healthy machine.
        let leased = !port.is_shared() || now < self.vouched(port) + lease(self.hold());
        let confirmed = !port.is_shared() || self.outbox.contact.is_some_and(|contact| contact >= port.granted);
        let demand = match port.phase {
            Phase::Driving if leased && confirmed => Demand::Drive(port.device.clone(), port.driven.clone()),
            Phase::Driving | Phase::Probing { .. } if leased => Demand::Probe(port.device.clone()),
            _ => Demand::Release,
        };
        if let (Demand::Drive(_, values), Some(port)) = (&demand, self.ports.get_mut(name)) {
            port.given = port.health.as_ref().is_none_or(Option::is_none).then(|| values.clone());
        }
        if self.lapsed && matches!(demand, Demand::Drive(..)) {
            self.trip_for_lapse(now);
        }
        demand
    }

    /// Acts on what the passing of time alone has changed.
    fn notice_time(&mut self, now: Duration) {
        let lapsed = self.lapses_at().is_some_and(|at| now >= at);
        if lapsed && self.ports.values().any(|port| !port.is_shared()) {
            self.trip_for_lapse(now);
        }
        if std::mem::replace(&mut self.lapsed, lapsed) != lapsed {
            self.changed.extend(self.ports.keys().cloned());
            self.refresh();
        }
        let overdue = |name: &&Name| self.blind_at(name).is_some_and(|at| now >= at);
        for name in self.ports.keys().filter(overdue).cloned().collect::<Vec<_>>() {
            let port = &self.ports[&name];
            let last = port.device.inputs.values().zip(&port.readings);
            let bad =
                last.map(|(point, last)| Reading::bad(last.as_ref().map_or(point.kind.zero(), |it| it.value.clone())));
            let (device, bad): (_, Vec<Reading>) = (port.device.clone(), bad.collect());
            let fault = format!("the device `{name}` has safety inputs, and has not been read for {:?}", self.hold());
            self.sampled(now, &name, &device, &bad, Some(&fault));
        }
    }

    /// When a device's safety inputs are too old to be believed.
    fn blind_at(&self, name: &Name) -> Option<Duration> {
        let port = self.ports.get(name).filter(|port| port.phase == Phase::Driving && port.health == Some(None))?;
        let guards = self.definition.safety.values().any(|input| input.signal.device == *name);
        guards.then(|| port.sampled + port.device.poll + self.hold())
    }

    fn trip_for_lapse(&mut self, now: Duration) {
        if self.trip.is_none() {
            self.trip(now, format!("{} could commit nothing for {:?}, and drove safe values", self.node, self.hold()));
        }
    }

    fn trip(&mut self, now: Duration, why: String) {
        self.trip = Some(self.outbox.push(now, Item::Trip { why }));
        self.refresh();
    }

    pub(super) fn shut(&mut self) {
        self.shut = true;
        self.refresh();
    }

    /// Shuts, and has the machine held if that leaves a device unattended.
    pub(crate) fn retire(&mut self, now: Duration) {
        self.shut();
        if self.ports.values().any(|port| port.phase != Phase::Left) {
            self.trip(now, format!("{} was stopped, and no other node could take its devices", self.node));
        }
    }

    pub(super) fn probed(&mut self, now: Duration, name: &Name, outputs: &[Option<Value>]) {
        let Some(Port { phase: Phase::Probing { expected }, device, .. }) = self.ports.get(name) else { return };
        let dropped = device.outputs.iter().zip(outputs).find(|((address, point), found)| {
            expected.contains(*address) && found.is_some() && **found == point.safe_value()
        });
        if let Some(((address, _), _)) = dropped {
            let why = format!("{address} had gone to its safe value before {} took the device over", self.node);
            self.trip(now, why);
        }
    }

    pub(super) fn sampled(
        &mut self,
        now: Duration,
        name: &Name,
        device: &Arc<Device>,
        readings: &[Reading],
        fault: Option<&str>,
    ) -> Wake {
        let current = |port: &&mut Port| {
            Arc::ptr_eq(&port.device, device) && matches!(port.phase, Phase::Driving | Phase::Probing { .. })
        };
        let Some(port) = self.ports.get_mut(name).filter(current) else { return Wake::default() };
        let woken = self.changed.len();
        port.sampled = now;
        if port.phase != Phase::Driving && fault.is_none() {
            port.phase = Phase::Driving;
            self.changed.insert(name.clone());
        }
        let mut news = Vec::new();
        for ((address, last), reading) in device.inputs.keys().zip(&mut port.readings).zip(readings) {
            if last.as_ref() != Some(reading) {
                *last = Some(reading.clone());
                news.push((address.clone(), reading.clone()));
            }
        }
        let same_health = port.health.as_ref().is_some_and(|last| last.as_deref() == fault);
        if news.is_empty() && same_health {
            return Wake { replica: false, drivers: self.changed.len() > woken };
        }
        port.health = Some(fault.map(str::to_owned));
        let forgot = port.given.take_if(|_| fault.is_some()).is_some();
        if !self.outbox.is_full() && !self.stale {
            self.outbox
                .push(now, Item::Sample { device: name.clone(), readings: news, fault: fault.map(str::to_owned) });
        } else if !std::mem::replace(&mut self.stale, true) {
            self.trip(now, format!("{} had more input changes waiting than it can keep", self.node));
        }
        let mut drivers = self.changed.len() > woken;
        if forgot || !self.definition.safety.is_empty() || !self.definition.interlocks.is_empty() {
            self.latch_unsafe();
            let waiting = std::mem::take(&mut self.changed);
            self.refresh();
            drivers |= !self.changed.is_empty();
            self.changed.extend(waiting);
        }
        Wake { replica: true, drivers }
    }

    fn latch_unsafe(&mut self) {
        for (name, input) in &self.definition.safety {
            if self.reads_unsafe(input) {
                self.latches.insert(name.clone(), self.outbox.last());
            }
        }
    }

    /// Takes what is newly committed, and tells whether that has left something to report.
    pub(crate) fn follow(&mut self, now: Duration, image: &Image, boot: u64, news: &News) -> bool {
        let queued = self.outbox.last();
        // A lapse that has ended by this very commit still counts.
        self.notice_time(now);
        let node = image.nodes.get(&self.node).filter(|node| node.boot == boot);
        let Some(node) = node else {
            if std::mem::take(&mut self.joined) {
                self.shut();
            }
            return false;
        };
        let confirmed =
            |watch: &Self| watch.ports.values().filter(|port| watch.outbox.contact >= Some(port.granted)).count();
        let was_confirmed = confirmed(self);
        self.outbox.commit(node.reported);
        if confirmed(self) != was_confirmed {
            self.changed.extend(self.ports.keys().cloned());
        }
        self.stale |= std::mem::replace(&mut self.doubted, node.doubted) != node.doubted;
        let farewell_over = self.ports.values().any(|port| port.farewell.is_some_and(|until| now >= until));
        if !std::mem::replace(&mut self.joined, true) || news.regranted || farewell_over {
            self.rewire(now, image);
        }
        // Until it is known that this node has obeyed, a successor must take a safe value for a sign that it gave up.
        let rests = |port: &Port| port.is_shared() && news.outputs.iter().any(|address| port.rests(address, image));
        if self.ports.values().any(rests) && !self.outbox.is_backed_up() {
            self.outbox.push(now, Item::Renew);
        }
        for (name, port) in &mut self.ports {
            if port.farewell.is_some() || news.outputs.len() > port.targets.len() {
                port.aim(name, image);
                continue;
            }
            for address in &news.outputs {
                if let Some(at) = port.device.outputs.get_index_of(address) {
                    port.targets[at] = image.target(address);
                }
            }
        }
        for (signal, known) in &mut self.elsewhere {
            *known = image.is_on(signal);
        }
        self.notice_time(now);
        self.refresh();
        self.outbox.last() > queued
    }

    /// Brings the ports in line with the definition and the grants.
    fn rewire(&mut self, now: Duration, image: &Image) {
        self.definition = image.definition.clone();
        let (hold, mut old) = (self.hold(), std::mem::take(&mut self.ports));
        self.changed.extend(old.keys().cloned());
        for (name, state) in image.devices.iter().filter(|(name, _)| image.owns(&self.node, name)) {
            let Some(device) = image.definition.devices.get(name) else { continue };
            let mut port = match old.remove(name) {
                Some(port) if port.epoch.is_none_or(|epoch| epoch == state.epoch) => port,
                _ => {
                    self.outbox.push(now, Item::Renew);
                    Port::new(now, device.clone(), None, Phase::Probing { expected: state.expected.clone() })
                }
            };
            if port.epoch.replace(state.epoch).is_none() {
                port.granted = now;
                self.stale = true;
            }
            if state.leaving && matches!(port.phase, Phase::Driving | Phase::Probing { .. }) {
                port.phase = Phase::Leaving(now + margin(hold));
            }
            self.ports.insert(name.clone(), port);
        }
        // A device that has gone to another node is not touched again. One that is removed is made safe.
        self.ports.extend(old.into_iter().filter(|(name, _)| !image.devices.contains_key(name)));
        self.ports.retain(|name, port| {
            let next = image.definition.devices.get(name);
            let done = !port.would_abandon(next) || now >= *port.farewell.get_or_insert(now + hold / 4);
            match next {
                Some(next) if done && *next != port.device => port.redefine(now, next.clone()),
                Some(_) if done => port.farewell = None,
                _ => {}
            }
            port.aim(name, image);
            next.is_some() || !done
        });
        self.changed.extend(self.ports.keys().cloned());
        let conditions = self.definition.interlocks.values().flat_map(|interlock| match interlock {
            Interlock::OnlyWhile { conditions, .. } => &conditions[..],
            Interlock::NeverBoth(_) => &[],
        });
        let remote = conditions.filter(|condition| !self.ports.contains_key(&condition.signal.device));
        self.elsewhere = remote.map(|condition| (condition.signal.clone(), None)).collect();
    }

    /// Queues the reports that are due, and returns when to call again.
    pub(crate) fn tick(&mut self, now: Duration) -> Duration {
        self.notice_time(now);
        if !self.joined {
            return Duration::MAX;
        }
        if self.stale && !self.outbox.is_full() {
            self.stale = false;
            for (name, port) in self.ports.iter().filter(|(_, port)| port.phase != Phase::Left) {
                if let Some(fault) = port.health.clone() {
                    self.outbox
                        .push(now, Item::Sample { device: name.clone(), readings: port.known_readings(), fault });
                }
            }
            self.latch_unsafe();
        }
        if !self.lapsed && !self.shut && self.trip.take_if(|number| *number <= self.outbox.committed).is_some() {
            self.outbox.push(now, Item::Resume);
        }
        if self.blocking != self.reported_blocking && !self.outbox.is_backed_up() {
            for name in self.blocking.symmetric_difference(&self.reported_blocking) {
                self.outbox.push(now, Item::Interlock { name: name.clone(), blocking: self.blocking.contains(name) });
            }
            self.reported_blocking.clone_from(&self.blocking);
        }
        for (name, port) in &mut self.ports {
            if matches!(port.phase, Phase::Leaving(at) if now >= at) {
                port.phase = Phase::Left;
                self.outbox.push(now, Item::Released { device: name.clone() });
            }
        }
        let renew_at = |watch: &Self| {
            let due = watch.outbox.last_queued.map_or(now, |last| last + renew_every(watch.hold()));
            Some(due).filter(|_| !watch.ports.is_empty() && !watch.outbox.is_backed_up())
        };
        if renew_at(self).is_some_and(|at| now >= at) {
            self.outbox.push(now, Item::Renew);
        }
        let of_ports = self.ports.iter().flat_map(|(name, port)| {
            [self.blind_at(name), if let Phase::Leaving(at) = port.phase { Some(at) } else { None }]
        });
        of_ports
            .chain([renew_at(self), self.lapses_at()])
            .flatten()
            .filter(|at| *at > now)
            .min()
            .unwrap_or(Duration::MAX)
    }

    /// The reports after this number, with the number of the first.
    pub(crate) fn reports_after(&self, number: u64) -> (u64, Vec<Item>) {
        self.outbox.after(number)
    }

    /// Whether the machine knows of any trip of this node.
    pub(crate) fn has_reported_trip(&self) -> bool {
        self.trip.is_none_or(|number| number <= self.outbox.committed)
    }

    pub(crate) fn take_changed(&mut self) -> BTreeSet<Name> {
        std::mem::take(&mut self.changed)
    }
}
