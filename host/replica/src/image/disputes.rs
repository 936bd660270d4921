//! The jobs on which a component and its shadow disagree.
//!
//! A shadow that takes over would wait for answers to requests that were never sent, and its clients for
//! answers that it believes it has given. So a rollback ends those jobs on both sides.

use std::collections::BTreeSet;

use imc_contract::{Event, Message, Name, OPERATOR};
use serde::{Deserialize, Serialize};

use super::Image;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Disputes {
    /// The peers that the two have not told the same.
    peers: BTreeSet<Name>,
    /// The orders that only one of the two has ended.
    orders: BTreeSet<Name>,
}

impl Disputes {
    /// Takes what each of the two sent in one step.
    pub(super) fn compare(&mut self, shadow: &[(&Name, &Message)], live: &[(&Name, &Message)]) {
        for sent @ &(to, message) in shadow.iter().chain(live) {
            if *to != OPERATOR {
                if !(shadow.contains(sent) && live.contains(sent)) {
                    self.peers.insert(to.clone());
                }
            } else if let Message::Done { job, .. } | Message::Failed { job, .. } = message
                && !self.orders.remove(job)
            {
                self.orders.insert(job.clone());
            }
        }
    }
}

impl Image {
    /// Ends the disputed jobs of a component that has been rolled back.
    pub(super) fn break_off(&mut self, name: &Name, disputes: Disputes) {
        for order in &disputes.orders {
            self.withdraw_order(name, order, &format!("`{name}` was rolled back"));
        }
        let wiring = self.wiring.clone();
        for peer in disputes.peers.iter().filter(|peer| wiring.are_linked(name, peer)) {
            for (other, listener) in [(peer, name), (name, peer)] {
                if self.slots.get(other).is_some_and(|slot| slot.announced) {
                    self.tell(listener, Event::PeerUnavailable { peer: other.clone() });
                    self.introduce(other, listener);
                }
            }
        }
    }
}
