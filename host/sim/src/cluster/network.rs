//! The links between the nodes.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::Duration;

use fastrand::Rng;
use imc_contract::MachineTime;
use imc_replica::Packet;

use super::node::Mail;
use super::{Cluster, NEVER, draw};
use crate::audit::Guarantee;

/// One packet in this many travels as bytes. The rest are passed as they are, which is much quicker.
const ENCODE_ONE_IN: u32 = 32;
/// The same for those that hold a whole image, which are few.
const ENCODE_BULK_ONE_IN: u32 = 4;

/// How the network and the disks behave.
#[derive(Clone, Debug, PartialEq)]
pub struct Weather {
    /// How long a packet takes.
    pub latency: Range<Duration>,
    /// The share of packets that are lost.
    pub loss: f64,
    /// The share that arrive twice.
    pub duplication: f64,
    /// The share that are late, and so overtaken by others.
    pub lateness: f64,
    /// How much later a late packet arrives, or the second of two.
    pub delay: Range<Duration>,
    /// How long a disk takes to sync.
    pub sync: Range<Duration>,
}

impl Default for Weather {
    /// A sound switch and solid-state disks.
    fn default() -> Self {
        Self {
            latency: Duration::from_micros(80)..Duration::from_micros(300),
            loss: 0.0,
            duplication: 0.0,
            lateness: 0.0,
            delay: Duration::ZERO..Duration::ZERO,
            sync: Duration::from_micros(200)..Duration::from_micros(1000),
        }
    }
}

#[derive(Default)]
pub(super) struct Network {
    pub(super) weather: Weather,
    /// The links that carry nothing, each from one node to another.
    pub(super) cut: BTreeSet<(usize, usize)>,
    /// By time of arrival, and then of sending.
    in_flight: BTreeMap<(u64, u64), (usize, Mail)>,
    sent: u64,
    /// The latest arrival on each link, which a packet that is not late does not overtake.
    latest: BTreeMap<(usize, usize), MachineTime>,
}

impl Network {
    pub(super) fn next_arrival(&self) -> MachineTime {
        self.in_flight.first_key_value().map_or(NEVER, |((time, _), _)| MachineTime(*time))
    }

    /// How many links to and from a node are cut.
    pub(super) fn cuts(&self, node: usize) -> usize {
        self.cut.iter().filter(|(from, to)| *from == node || *to == node).count()
    }

    pub(super) fn carry(&mut self, now: MachineTime, rng: &mut Rng, link: (usize, usize), mail: Mail) {
        if self.cut.contains(&link) || rng.f64() < self.weather.loss {
            return;
        }
        let latest = self.latest.entry(link).or_default();
        *latest = (now + draw(rng, &self.weather.latency)).max(*latest);
        let mut arrival = *latest;
        if let (Mail::Packet(packet), true) = (&mail, rng.f64() < self.weather.duplication) {
            self.enqueue(arrival + draw(rng, &self.weather.delay), link.1, Mail::Packet(packet.clone()));
        }
        if rng.f64() < self.weather.lateness {
            arrival = arrival + draw(rng, &self.weather.delay);
        }
        self.enqueue(arrival, link.1, mail);
    }

    fn enqueue(&mut self, arrival: MachineTime, to: usize, mail: Mail) {
        self.sent += 1;
        self.in_flight.insert((arrival.0, self.sent), (to, mail));
    }
}

impl Cluster {
    pub(super) fn send(&mut self, from: usize, to: &str, mut packet: Packet) {
        let Some(to) = self.nodes.iter().position(|node| node.name == to) else { return };
        if self.rng.u32(..if packet.is_bulk() { ENCODE_BULK_ONE_IN } else { ENCODE_ONE_IN }) == 0 {
            match Packet::decode(&packet.encode()) {
                Ok(decoded) => packet = decoded,
                Err(error) => {
                    self.audit.breach(self.now, Guarantee::Running, format!("a packet does not decode: {error}"))
                }
            }
        }
        self.network.carry(self.now, &mut self.rng, (from, to), Mail::Packet(Box::new(packet)));
    }

    pub(super) fn arrive(&mut self) {
        if let Some((_, (to, mail))) = self.network.in_flight.pop_first()
            && let Some(process) = &mut self.nodes[to].process
        {
            process.post(self.now, mail);
        }
    }
}
