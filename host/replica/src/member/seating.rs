//! The leader brings the Raft group in line with the definition, one seat at a time, and gives the
//! lead away when another node is better placed.

use std::time::Duration;

use imc_contract::Name;
use raft::{ProgressState, SnapshotStatus};

use super::Member;
use crate::Checkpoint;
use crate::op::{Op, Seat};
use crate::replica::Context;
use crate::wire::{Body, Rejection};

/// How long an image that was sent is given to arrive, before it is sent again.
const IMAGE_PATIENCE: Duration = Duration::from_millis(500);
/// Entries that a learner may be behind and still be given a vote.
const NEARLY_CAUGHT_UP: u64 = 32;

impl Member {
    pub(super) fn tend_seats(&mut self, cx: &mut Context, now: Duration) {
        self.retry_snapshots(now);
        let settled = self.image.term == self.term() && !self.ahead.iter().any(|(_, batch)| batch.changes_members());
        if settled && let Some((node, seat)) = self.next_seat_change(cx, now) {
            if let (Some(seat), Some(leading)) = (seat, &mut self.leading) {
                leading.heard(now, seat.id);
            }
            self.propose(now, Op::Member { node, seat });
        }
    }

    fn next_seat_change(&self, cx: &mut Context, now: Duration) -> Option<(Name, Option<Seat>)> {
        let (definition, seats, suspect) = (&self.image.definition, &self.image.seats, self.timing().suspect);
        for (node, applicant) in self.applicants.iter().filter(|(node, _)| definition.nodes.contains_key(*node)) {
            // One hello may be a late one from a process that has ended since.
            let insistence = applicant.last.saturating_sub(applicant.first);
            match seats.get(node) {
                _ if applicant.recover || insistence < suspect => {}
                None => return Some((node.clone(), Some(Seat { id: applicant.id, voter: false }))),
                Some(seat) if seat.id == applicant.id => {}
                Some(_) if !self.is_alive(cx, now, node, suspect * 2) => return Some((node.clone(), None)),
                Some(_) if applicant.duplicate => {
                    self.send(
                        cx,
                        node,
                        Body::Refused { id: applicant.id, index: self.image.index, why: Rejection::Taken },
                    );
                }
                Some(_) => {}
            }
        }
        let voters = definition.voters();
        // In a young log even a node that has stored nothing is not far behind.
        let nearly = NEARLY_CAUGHT_UP.min(self.last_index().saturating_sub(1));
        let fit = |node: &Name, seat: &Seat| self.is_alive(cx, now, node, suspect) && self.lag(seat.id) <= nearly;
        let promoted = seats.iter().find(|(node, seat)| !seat.voter && voters.contains(node) && fit(node, seat));
        if let Some((node, seat)) = promoted {
            return Some((node.clone(), Some(Seat { voter: true, ..*seat })));
        }
        // A vote is taken away only if those that remain have a majority without it.
        let dispensable = |leaving: &Name| {
            let others = || seats.iter().filter(|(node, seat)| seat.voter && *node != leaving);
            *leaving != cx.node && others().filter(|(node, seat)| fit(node, seat)).count() > others().count() / 2
        };
        seats.iter().find_map(|(node, seat)| match definition.nodes.contains_key(node) {
            false if !seat.voter || dispensable(node) => Some((node.clone(), None)),
            true if seat.voter && !voters.contains(&node) && dispensable(node) => {
                Some((node.clone(), Some(Seat { voter: false, ..*seat })))
            }
            _ => None,
        })
    }

    /// Sends the image to a node that has a seat and does not know it yet.
    pub(super) fn welcome(&mut self, cx: &mut Context, now: Duration, node: &Name, id: u64) {
        let applicant = self.applicants.get_mut(node);
        let Some(applicant) = applicant.filter(|it| it.welcomed.is_none_or(|at| now >= at + IMAGE_PATIENCE)) else {
            return;
        };
        applicant.welcomed = Some(now);
        if let Some(leading) = &mut self.leading {
            leading.heard(now, id);
        }
        self.send(cx, node, Body::Welcome(Checkpoint::of(&self.image)));
    }

    fn retry_snapshots(&mut self, now: Duration) {
        let Some(leading) = &mut self.leading else { return };
        for Seat { id, .. } in self.image.seats.values() {
            if self.raft.raft.prs().get(*id).is_none_or(|progress| progress.state != ProgressState::Snapshot) {
                leading.imaged.remove(id);
            } else if now >= *leading.imaged.entry(*id).or_insert(now) + IMAGE_PATIENCE {
                leading.imaged.remove(id);
                self.raft.report_snapshot(*id, SnapshotStatus::Failure);
            }
        }
    }

    /// The voter that is best placed to lead instead of this node.
    pub(crate) fn heir(&self, cx: &Context, now: Duration) -> Option<(&Name, u64)> {
        let voters = self.tip().definition.voters();
        let fit = voters.into_iter().rev().filter_map(|node| {
            let seat = self.image.seats.get(node).filter(|seat| seat.voter && seat.id != self.id)?;
            let well = self.is_alive(cx, now, node, self.timing().suspect) && self.lag(seat.id) <= NEARLY_CAUGHT_UP;
            (well && self.tip().nodes.get(node)?.up).then_some((node, seat.id))
        });
        fit.max_by_key(|(node, _)| self.tip().owned_by(node).count())
    }

    pub(super) fn consider_handover(&mut self, cx: &Context, now: Duration) {
        let timing = self.timing();
        let Some(leading) = &mut self.leading else { return };
        if self.raft.raft.lead_transferee.is_some() {
            if now >= *leading.transfer_since.get_or_insert(now) + timing.suspect {
                (leading.transfer_since, leading.since) = (None, now);
                self.raft.raft.abort_leader_transfer();
            }
            return;
        }
        let led_for = now.saturating_sub(leading.since);
        let must = cx.retiring || !self.image.definition.voters().contains(&&cx.node);
        // Each hand-over in a row waits twice as long, in case the heir has a link that this node has not.
        let may = led_for >= (timing.failback / 5).saturating_mul(1 << self.election.handovers.min(8));
        if led_for > timing.failback.saturating_mul(64) {
            self.election.handovers = 0;
        }
        if !(must && led_for >= timing.suspect || may && self.tip().owned_by(&cx.node).next().is_none()) {
            return;
        }
        let better = |(node, _): &(&Name, u64)| {
            must || (self.tip().is_steady(node) && self.tip().owned_by(node).next().is_some())
        };
        if let Some((_, id)) = self.heir(cx, now).filter(better) {
            self.election.handovers += 1;
            self.raft.transfer_leader(id);
        }
    }
}
