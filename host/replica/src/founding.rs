//! A node that is in no cluster: it is admitted to the running one, or founds one with its peers.
//!
//! A node takes one seat under one id, and a founding names the ids that it seats. So of two rival
//! foundings only one can ever have a majority, and the other's members come back here.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use imc_contract::Name;

use crate::op::Seat;
use crate::replica::Context;
use crate::wire::{Body, Claim, Packet, Rejection};
use crate::{Checkpoint, Image, Output};

pub(crate) const HELLO_EVERY: Duration = Duration::from_millis(20);
/// How long a hello counts for.
pub(crate) const HELLO_LASTS: Duration = Duration::from_millis(300);
/// How long a majority waits for the other nodes, and a recovery for signs of a running machine.
const PATIENCE: Duration = Duration::from_secs(2);

pub(crate) struct Founding {
    pub(crate) id: u64,
    /// What this node would found the machine on.
    pub(crate) seed: Image,
    recover: bool,
    peers: BTreeMap<Name, Peer>,
    /// When a cluster that this node must not rival was last heard of.
    cluster_heard: Option<Duration>,
    /// Since when enough nodes have been here.
    enough_since: Option<Duration>,
    next_hello: Duration,
    welcome: Option<Checkpoint>,
}

struct Peer {
    id: u64,
    claim: Claim,
    heard: Duration,
}

impl Founding {
    pub(crate) fn new(cx: &mut Context, seed: Image, recover: bool) -> Self {
        Self {
            id: cx.random_id(),
            seed,
            recover,
            peers: BTreeMap::new(),
            cluster_heard: None,
            enough_since: None,
            next_hello: Duration::ZERO,
            welcome: None,
        }
    }

    fn claim(&self) -> Claim {
        let Image { cluster, term, index, .. } = self.seed;
        Claim { recover: self.recover, generation: cluster.generation, term, index }
    }

    pub(crate) fn receive(&mut self, cx: &mut Context, now: Duration, packet: Packet) {
        match packet.body {
            Body::Hello(claim) if self.seed.definition.nodes.contains_key(&packet.from) => {
                self.peers.insert(packet.from, Peer { id: packet.id, claim, heard: now });
            }
            Body::Known(standing) if standing.established => {
                self.recover &= !standing.led;
                self.cluster_heard = Some(now).filter(|_| !self.recover);
            }
            Body::Welcome(checkpoint) if checkpoint.0.seats.get(&cx.node).is_some_and(|seat| seat.id == self.id) => {
                self.welcome.get_or_insert(checkpoint);
            }
            Body::Refused { id, why, .. } if id == self.id && why == Rejection::Taken => {
                cx.out
                    .push_back(Output::Fatal(format!("another process is already running as the node `{}`", cx.node)));
            }
            _ => {}
        }
    }

    /// Returns the image to start from once this node has a seat, or else when to call again.
    pub(crate) fn turn(&mut self, cx: &mut Context, now: Duration) -> Result<Checkpoint, Duration> {
        if let Some(checkpoint) = self.welcome.take() {
            return Ok(checkpoint);
        }
        self.peers.retain(|_, peer| now < peer.heard + HELLO_LASTS);
        if self.is_founder(cx, now) {
            return Ok(self.found(cx));
        }
        if now >= self.next_hello {
            self.next_hello = now + HELLO_EVERY;
            for node in self.seed.definition.nodes.keys() {
                cx.send(node, self.id, 0, Body::Hello(self.claim()));
            }
        }
        Err(self.next_hello)
    }

    fn is_founder(&mut self, cx: &Context, now: Duration) -> bool {
        let definition = &self.seed.definition;
        let here = |node: &&Name| **node == cx.node || self.peers.contains_key(*node);
        let voters = definition.voters();
        let majority = voters.iter().copied().filter(here).count() > voters.len() / 2;
        let rivalled = self.cluster_heard.is_some_and(|heard| now < heard + HELLO_LASTS);
        if rivalled || !(majority || self.recover) {
            self.enough_since = None;
            return false;
        }
        let waited = now >= *self.enough_since.get_or_insert(now) + PATIENCE;
        let rank = |node: &Name, claim: Claim| (claim, Reverse(definition.nodes.get_index_of(node)));
        let best = self.peers.iter().all(|(node, peer)| rank(node, peer.claim) < rank(&cx.node, self.claim()));
        best && (waited || definition.nodes.keys().all(|node| here(&node)))
    }

    fn found(&mut self, cx: &mut Context) -> Checkpoint {
        let definition = self.seed.definition.clone();
        let voters = definition.voters();
        let mut seats = BTreeMap::new();
        for node in definition.nodes.keys() {
            let voter = if self.recover { *node == cx.node } else { voters.contains(&node) };
            let id = if *node == cx.node { Some(self.id) } else { self.peers.get(node).map(|peer| peer.id) };
            // An absent voter gets a seat that nobody will take, so that a majority means what it should.
            if let Some(id) = id.or_else(|| voter.then(|| cx.random_id())) {
                seats.insert(node.clone(), Seat { id, voter });
            }
        }
        let genesis = Checkpoint::of(&self.seed.clone().founded(cx.random_id(), seats));
        for node in self.peers.keys() {
            cx.send(node, self.id, genesis.0.cluster.id, Body::Welcome(genesis.clone()));
        }
        genesis
    }
}
