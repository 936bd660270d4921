//! Carrying out what Raft asks for: entries into the tip and onto disk, messages out, commits into the image.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use raft::eraftpb::{self, ConfChange, ConfChangeType, Message, MessageType};

use super::Member;
use crate::op::{Batch, Op};
use crate::replica::Context;
use crate::store::{Entry, Meta};
use crate::wire::Body;
use crate::{Checkpoint, Output, Write};

/// A write that is not yet synced, and what waits for it.
pub(super) struct Pending {
    ticket: u64,
    /// The number of Raft's last `Ready` that it completes.
    ready: u64,
    messages: Vec<Message>,
}

impl Member {
    /// Does all that Raft has asked for so far.
    pub(crate) fn advance(&mut self, cx: &mut Context, now: Duration) {
        loop {
            self.commit_early();
            self.apply_committed();
            if !self.raft.has_ready() {
                break;
            }
            self.handle_ready(cx, now);
        }
        let applied = self.raft.raft.raft_log.applied;
        if let Some(base) = self.raft.mut_store().compact(&self.image, applied, cx.history).filter(|_| self.durable) {
            self.store(cx, 0, false, Some(base), Vec::new(), Vec::new());
        }
    }

    fn handle_ready(&mut self, cx: &mut Context, now: Duration) {
        let mut ready = self.raft.ready();
        let checkpoint = self.incoming.take().filter(|_| !ready.snapshot().is_empty());
        if let Some(checkpoint) = &checkpoint {
            self.raft.mut_store().start_over(checkpoint.clone());
            self.restore(checkpoint);
        }
        self.raft.mut_store().append(ready.entries());
        if let Some(hard) = ready.hs() {
            self.raft.mut_store().hard = hard.clone();
        }
        let entries = ready.take_entries();
        let mut messages = ready.take_messages();
        let (number, must_sync) = (ready.number(), ready.must_sync());
        // What promises nothing need not wait for the disk, which would pass for a silent node.
        let promises = |message: &Message| {
            use MessageType::{MsgHeartbeatResponse, MsgRequestPreVote, MsgRequestPreVoteResponse};
            !matches!(message.msg_type, MsgHeartbeatResponse | MsgRequestPreVote | MsgRequestPreVoteResponse)
        };
        let (mut promised, others): (Vec<_>, Vec<_>) = ready.take_persisted_messages().into_iter().partition(promises);
        messages.extend(others);
        let applied = ready.committed_entries().last().map(|entry| entry.index);
        self.raft.advance_append_async(ready);

        if must_sync && self.durable {
            let stored = |entry: &eraftpb::Entry| Entry { term: entry.term, data: entry.data.clone() }.encode();
            let stored = entries.iter().map(|entry| (entry.index, stored(entry))).collect();
            self.store(cx, number, checkpoint.is_some(), checkpoint, stored, promised);
        } else if let Some(last) = self.writes.back_mut() {
            last.ready = number;
            last.messages.append(&mut promised);
        } else {
            self.persisted(number);
            messages.append(&mut promised);
        }
        // An output is waiting for what goes to an I/O owner.
        messages.sort_by_key(|message| !self.is_io_owner(message.to));
        for message in &messages {
            self.transmit(cx, now, message);
        }
        if let Err(error) = self.extend_tip(&entries) {
            cx.out.push_back(Output::Fatal(format!("the leader sent an entry that cannot be read: {error}")));
        }
        self.apply_committed();
        if let Some(applied) = applied {
            self.raft.advance_apply_to(applied);
        }
    }

    /// Raft does not count a snapshot as applied by itself, and would look for the entries before it.
    fn persisted(&mut self, ready: u64) {
        self.raft.on_persist_ready(ready);
        let (log, base) = (&self.raft.raft.raft_log, self.raft.store().base.index());
        if log.applied < base && base <= log.persisted {
            self.raft.advance_apply_to(base);
        }
    }

    /// Replaces the images, and tells watchers of the history that they have missed.
    fn restore(&mut self, checkpoint: &Checkpoint) {
        let seen = self.image.history(0).next_back().and_then(|note| note.seq).unwrap_or(0);
        let mut notes = self.image.take_news().notes;
        self.image = checkpoint.image().afresh(false);
        notes.extend(self.image.history(seen).cloned());
        self.image.news.notes = notes;
        self.ahead.clear();
        self.rebuild_tip();
    }

    fn extend_tip(&mut self, entries: &[eraftpb::Entry]) -> Result<(), crate::FormatError> {
        for entry in entries {
            let position = entry.index.saturating_sub(self.image.index + 1) as usize;
            match self.ahead.get(position) {
                _ if entry.index <= self.image.index => continue,
                Some((term, _)) if *term == entry.term => continue,
                Some(_) => {
                    self.ahead.truncate(position);
                    self.rebuild_tip();
                }
                None => {}
            }
            let batch = Batch::decode(&entry.data)?;
            if let Some(tip) = &mut self.tip {
                tip.apply_entry(entry.term, &batch);
            }
            self.ahead.push_back((entry.term, Arc::new(batch)));
        }
        Ok(())
    }

    /// With up to three voters, the leader and this node are a majority. So an entry of this term that
    /// both have stored is committed, and the leader's notice of it would only cost a round trip.
    fn commit_early(&mut self) {
        let (term, stored) = self.leader_stored;
        let log = &self.raft.raft.raft_log;
        let index = stored.min(log.persisted);
        if self.is_leader() || term != self.term() || index <= log.committed || !log.match_term(index, term) {
            return;
        }
        let voter = self.image.seats.values().any(|seat| seat.id == self.id && seat.voter);
        let mut pending = self.ahead.iter().take(index.saturating_sub(self.image.index) as usize);
        if voter && self.has_few_voters() && !pending.any(|(_, batch)| batch.changes_members()) {
            self.raft.raft.raft_log.commit_to(index);
        }
    }

    pub(super) fn has_few_voters(&self) -> bool {
        self.image.seats.values().filter(|seat| seat.voter).count() <= 3
    }

    /// An entry that a majority has stored is applied without waiting for this node's own disk.
    fn apply_committed(&mut self) {
        while let Some((term, batch)) = self.ahead.front().cloned() {
            let (log, index) = (&self.raft.raft.raft_log, self.image.index + 1);
            // Raft may have replaced entries that the tip has not yet been told of.
            let replaced = log.unstable.snapshot.is_some() || !log.match_term(index, term);
            if index > log.committed || replaced || (batch.changes_members() && index > log.persisted) {
                break;
            }
            self.ahead.pop_front();
            self.reseat(&batch);
            self.image.apply_entry(term, &batch);
        }
    }

    fn reseat(&mut self, batch: &Batch) {
        for op in &batch.ops {
            let Op::Member { node, seat } = op else { continue };
            let (change_type, node_id) = match (seat, self.image.seats.get(node)) {
                (Some(seat), _) if seat.voter => (ConfChangeType::AddNode, seat.id),
                (Some(seat), _) => (ConfChangeType::AddLearnerNode, seat.id),
                (None, Some(old)) => (ConfChangeType::RemoveNode, old.id),
                (None, None) => continue,
            };
            // The leader changes one seat at a time and never the last voter's, which is all that Raft refuses.
            let _ = self.raft.apply_conf_change(&ConfChange { change_type, node_id, ..Default::default() });
        }
    }

    pub(super) fn store(
        &mut self,
        cx: &mut Context,
        ready: u64,
        clear: bool,
        checkpoint: Option<Checkpoint>,
        entries: Vec<(u64, Bytes)>,
        messages: Vec<Message>,
    ) {
        if self.durable {
            let eraftpb::HardState { term, vote, commit, .. } = self.raft.store().hard;
            let meta = Meta { node: cx.node.clone(), member: Some(self.id), recover: false, term, vote, commit };
            let ticket = cx.next_ticket();
            cx.out.push_back(Output::Store(Write { ticket, clear, checkpoint, entries, meta: meta.encode() }));
            self.writes.push_back(Pending { ticket, ready, messages });
        }
    }

    pub(crate) fn stored(&mut self, cx: &mut Context, now: Duration, ticket: u64) {
        let before = self.raft.raft.raft_log.persisted;
        while let Some(write) = self.writes.pop_front_if(|write| write.ticket <= ticket) {
            self.persisted(write.ready);
            for message in &write.messages {
                self.transmit(cx, now, message);
            }
        }
        let index = self.raft.raft.raft_log.persisted;
        if self.is_leader() && index > before && self.has_few_voters() {
            for (node, _) in self.image.seats.iter().filter(|(_, seat)| seat.voter) {
                self.send(cx, node, Body::Stored { term: self.term(), index });
            }
        }
    }
}
