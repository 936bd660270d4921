//! A member's dealings with nodes outside its cluster, and the cases in which it leaves that cluster.

use std::time::Duration;

use imc_contract::Name;

use super::Member;
use crate::Output;
use crate::founding::HELLO_LASTS;
use crate::replica::Context;
use crate::wire::{Body, Packet, Rejection, Standing};

const KNOCK_EVERY: Duration = Duration::from_millis(100);
/// How long a member goes without a leader before it takes its cluster for lost.
const HOPELESS_AFTER: Duration = Duration::from_secs(1);
/// How long a founding is given to elect its first leader.
const STILLBORN_AFTER: Duration = Duration::from_secs(4);
/// How long two processes must both answer to one name before the newcomer is refused.
const DUPLICATE_AFTER: Duration = Duration::from_secs(1);

/// A node that is in no cluster, and has said hello.
pub(super) struct Applicant {
    pub(super) id: u64,
    pub(super) recover: bool,
    pub(super) first: Duration,
    pub(super) last: Duration,
    pub(super) welcomed: Option<Duration>,
    /// Whether a member of its name has been heard for long after it came. Not having missed one is no proof.
    pub(super) duplicate: bool,
}

impl Member {
    fn standing(&self, now: Duration) -> Standing {
        let cluster = self.image.cluster;
        Standing {
            cluster,
            established: self.image.index > cluster.genesis,
            led: self.is_led(now, self.timing().suspect),
        }
    }

    pub(super) fn heard_member(&mut self, now: Duration, node: &Name, id: u64) {
        if let Some(applicant) = self.applicants.get_mut(node).filter(|applicant| applicant.id != id) {
            applicant.duplicate |= now >= applicant.first + DUPLICATE_AFTER;
        }
    }

    pub(super) fn meet_stranger(&mut self, cx: &mut Context, now: Duration, packet: Packet) {
        let Packet { from, id, cluster, body } = packet;
        let ours = cluster == self.image.cluster.id;
        let seated = self.image.seats.get(&from).is_some_and(|seat| seat.id == id);
        match body {
            Body::Known(theirs) => self.meet_rival(cx, now, theirs),
            Body::Knock if ours => {
                if self.is_leader() && !seated {
                    let why = if self.image.definition.nodes.contains_key(&from) {
                        Rejection::Taken
                    } else {
                        Rejection::Unknown
                    };
                    self.send(cx, &from, Body::Refused { id, index: self.image.index, why });
                }
            }
            // A leader that knows less than this node does may be one that was frozen.
            Body::Refused { id, index, why } if ours && id == self.id && index >= self.image.index => {
                cx.out.push_back(match why {
                    Rejection::Unknown => Output::Retired,
                    Rejection::Taken => Output::Fatal(format!(
                        "another process has taken the place of the node `{}`; to rejoin, stop that one and start this one on an empty data folder",
                        cx.node
                    )),
                });
            }
            Body::Refused { .. } | Body::Welcome(_) => {}
            Body::Hello(claim) if self.image.definition.nodes.contains_key(&from) => {
                let new =
                    Applicant { id, recover: claim.recover, first: now, last: now, welcomed: None, duplicate: false };
                match self.applicants.get_mut(&from).filter(|applicant| applicant.id == id) {
                    Some(applicant) => (applicant.last, applicant.recover) = (now, claim.recover),
                    None => drop(self.applicants.insert(from.clone(), new)),
                }
                self.send(cx, &from, Body::Known(self.standing(now)));
                if seated && (self.is_leader() || !self.standing(now).led) {
                    self.welcome(cx, now, &from, id);
                }
            }
            _ => self.send(cx, &from, Body::Known(self.standing(now))),
        }
    }

    fn meet_rival(&mut self, cx: &mut Context, now: Duration, theirs: Standing) {
        let ours = self.standing(now);
        if !theirs.established {
            return;
        }
        let related = theirs.cluster.lineage == ours.cluster.lineage;
        let superseded = related && theirs.cluster.generation > ours.cluster.generation;
        let outlived = theirs.led && self.unled_for(now) > HOPELESS_AFTER;
        if superseded || (!ours.established && !ours.led) || (outlived && !self.durable) {
            self.dissolved = true;
        } else if outlived {
            cx.out.push_back(Output::Fatal(format!(
                "this data folder is from another life of the machine `{}` than the one that its peers are running; \
                 start the node on an empty folder to join them",
                self.image.definition.name
            )));
        }
    }

    /// Makes a member with no leader known to the others, and leaves a cluster that can never elect one.
    pub(super) fn watch_strangers(&mut self, cx: &mut Context, now: Duration) -> Duration {
        self.applicants.retain(|_, applicant| now < applicant.last + HELLO_LASTS);
        let unled = self.unled_for(now);
        if unled < KNOCK_EVERY {
            return Duration::MAX;
        }
        if now >= cx.next_knock {
            cx.next_knock = now + KNOCK_EVERY;
            for node in self.image.definition.nodes.keys() {
                self.send(cx, node, Body::Knock);
            }
        }
        let voters = || self.image.seats.iter().filter(|(_, seat)| seat.voter);
        let replaced = voters().filter(|(node, seat)| {
            self.applicants.get(*node).is_some_and(|it| it.id != seat.id && it.last >= it.first + HELLO_LASTS)
        });
        let hopeless = voters().count() - replaced.count() <= voters().count() / 2;
        let stillborn = self.last_index() == self.image.cluster.genesis && unled > STILLBORN_AFTER;
        // With a log on disk, giving up entries that a majority had is for an operator to decide.
        let expendable = !self.durable || !self.standing(now).established;
        self.dissolved |= stillborn || (hopeless && expendable && unled > HOPELESS_AFTER);
        cx.next_knock
    }
}
