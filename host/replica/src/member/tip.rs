//! The tip, and the proposals that are worked out on it.
//!
//! The tip is a second image, which also has the entries that are not yet committed. Components run
//! against it, so that an input and the steps that follow from it commit in one round trip. Work on the
//! tip counts only under the leader whose log it was. A node that neither leads nor owns a component
//! does without one, and so applies each entry once.

use std::sync::Arc;
use std::time::Duration;

use imc_contract::Name;

use super::{Member, blocks};
use crate::Image;
use crate::codec::{self, Kind};
use crate::image::News;
use crate::op::{Batch, Op};
use crate::replica::Context;
use crate::wire::Body;

impl Member {
    /// The newest image that this node has.
    pub(crate) fn tip(&self) -> &Image {
        self.tip.as_ref().unwrap_or(&self.image)
    }

    /// The index of the last entry, committed or not.
    pub(crate) fn last_index(&self) -> u64 {
        self.image.index + self.ahead.len() as u64
    }

    /// The components that may have been given work since the last call.
    pub(crate) fn take_woken(&mut self) -> Vec<Name> {
        self.tip.as_mut().map(|tip| tip.take_news().woken).unwrap_or_default()
    }

    /// Makes the tip or drops it, as what is newly committed calls for. Returns whether it did either.
    pub(crate) fn review_tip(&mut self, node: &Name, news: &News) -> bool {
        if news.placed || news.redefined {
            self.owns_any = self.image.owned_by(node).next().is_some();
        }
        let (had, needs) = (self.tip.is_some(), self.owns_any || self.is_leader());
        if had != needs {
            self.tip = needs.then(|| self.build_tip());
        }
        had != needs
    }

    pub(super) fn build_tip(&self) -> Image {
        let mut tip = self.image.afresh(true);
        self.ahead.iter().for_each(|(term, batch)| tip.apply_entry(*term, batch));
        tip
    }

    pub(super) fn rebuild_tip(&mut self) {
        self.tip = self.tip.take().map(|_| self.build_tip());
    }

    /// Whether proposals made now have a leader to go to, and are worked out on that leader's log.
    pub(crate) fn is_current(&self) -> bool {
        let (raft, term) = (&self.raft.raft, self.ahead.back().map_or(self.image.term, |(term, _)| *term));
        raft.leader_id != raft::INVALID_ID && raft.lead_transferee.is_none() && term == raft.term
    }

    /// Proposes an operation. The leader applies it to the tip at once, and knows whether it fits.
    pub(crate) fn propose(&mut self, now: Duration, op: Op) -> bool {
        if self.is_leader() {
            self.open_entry(now);
        }
        let fits = !self.is_leader() || self.tip.as_mut().is_some_and(|tip| tip.apply(&op));
        if fits {
            self.proposals.push(op);
        }
        fits
    }

    pub(super) fn open_entry(&mut self, now: Duration) {
        let time = self.machine_time(now);
        if let (None, Some(tip)) = (self.opened, &mut self.tip) {
            self.opened = Some((tip.time, tip.next_due().is_some_and(|due| due <= time)));
            tip.advance(time);
        }
    }

    /// Ends the turn's proposals: the leader appends them as one entry, and any other node sends them to it.
    pub(crate) fn flush(&mut self, cx: &mut Context) {
        let ops = std::mem::take(&mut self.proposals);
        match self.opened.take().zip(self.tip.as_mut()) {
            Some(((before, false), tip)) if ops.is_empty() => tip.time = before,
            Some((_, tip)) => {
                let batch = Batch { time: tip.time, ops };
                if self.raft.propose(Vec::new(), blocks::fitted(codec::encode(Kind::Entry, &batch))).is_err() {
                    return self.rebuild_tip();
                }
                tip.index += 1;
                if batch.changes_members() {
                    self.raft.raft.pending_conf_index = tip.index;
                }
                self.ahead.push_back((self.term(), Arc::new(batch)));
            }
            None => {
                if let Some(leader) = self.leader().filter(|_| !ops.is_empty()) {
                    self.send(cx, leader, Body::Propose { term: self.term(), ops });
                }
            }
        }
    }
}
