//! The log in memory, as Raft reads it: a checkpoint and the entries after it.

use std::collections::VecDeque;

use raft::eraftpb::{ConfState, Entry, HardState, Snapshot};
use raft::{GetEntriesContext, RaftState, StorageError};

use super::blocks::Blocks;
use crate::{Checkpoint, Image};

/// The log is cut once it has grown by this many bytes, or by a few checkpoints' worth if that is more.
const BYTES_BETWEEN_CUTS: usize = 2 << 20;

pub(super) struct Log {
    pub(super) base: Checkpoint,
    entries: VecDeque<Entry>,
    blocks: Blocks,
    pub(super) hard: HardState,
    /// The seats at the index that Raft starts from.
    conf: ConfState,
    /// What the next cut will make the base. Cutting one checkpoint behind leaves a recent history to
    /// replay, and lets a node that lags a little catch up from entries.
    next_base: Option<Checkpoint>,
    bytes_since: usize,
    bytes_allowed: usize,
}

impl Log {
    pub(super) fn new(base: Checkpoint, entries: VecDeque<Entry>, hard: HardState, conf: ConfState) -> Self {
        Self {
            base,
            entries,
            blocks: Blocks::default(),
            hard,
            conf,
            next_base: None,
            bytes_since: 0,
            bytes_allowed: BYTES_BETWEEN_CUTS,
        }
    }

    pub(super) fn start_over(&mut self, base: Checkpoint) {
        (self.base, self.next_base, self.bytes_since) = (base, None, 0);
        self.entries.clear();
    }

    pub(super) fn append(&mut self, entries: &[Entry]) {
        if let Some(first) = entries.first() {
            self.entries.truncate(self.position(first.index));
            let packed = |entry: &Entry| Entry { data: self.blocks.pack(&entry.data), ..entry.clone() };
            self.entries.extend(entries.iter().map(packed));
            self.bytes_since += entries.iter().map(|entry| entry.data.len()).sum::<usize>();
        }
    }

    /// Cuts the log if it has grown enough, and then returns its new base.
    pub(super) fn compact(&mut self, image: &Image, applied: u64, most_entries: u64) -> Option<Checkpoint> {
        let last = self.next_base.as_ref().unwrap_or(&self.base).index();
        let grown = image.index >= last + most_entries || (image.index > last && self.bytes_since > self.bytes_allowed);
        if !grown || last > applied {
            return None;
        }
        let states = image.slots.values().map(|slot| 1024 + slot.state.as_ref().map_or(0, |state| state.bytes.len()));
        (self.bytes_since, self.bytes_allowed) = (0, BYTES_BETWEEN_CUTS.max(4 * states.sum::<usize>()));
        let base = self.next_base.replace(Checkpoint::of(image))?;
        self.entries.drain(..self.position(base.index() + 1));
        self.base = base.clone();
        Some(base)
    }

    /// The entries with an index above `after` and up to `until`.
    pub(super) fn between(&self, after: u64, until: u64) -> impl Iterator<Item = &Entry> {
        self.entries.range(self.position(after + 1)..).take_while(move |entry| entry.index <= until)
    }

    fn position(&self, index: u64) -> usize {
        (index.saturating_sub(self.base.index() + 1) as usize).min(self.entries.len())
    }
}

impl raft::Storage for Log {
    fn initial_state(&self) -> raft::Result<RaftState> {
        Ok(RaftState::new(self.hard.clone(), self.conf.clone()))
    }

    fn entries(
        &self,
        low: u64,
        high: u64,
        most: impl Into<Option<u64>>,
        _: GetEntriesContext,
    ) -> raft::Result<Vec<Entry>> {
        if low <= self.base.index() {
            return Err(StorageError::Compacted.into());
        }
        let (most, mut bytes) = (most.into().unwrap_or(u64::MAX), 0);
        let fits = |entry: &&Entry| {
            let first = bytes == 0;
            bytes += entry.data.len() as u64 + 16;
            first || bytes <= most
        };
        Ok(self.between(low - 1, high - 1).take_while(fits).cloned().collect())
    }

    fn term(&self, index: u64) -> raft::Result<u64> {
        match index.cmp(&self.base.index()) {
            std::cmp::Ordering::Less => Err(StorageError::Compacted.into()),
            std::cmp::Ordering::Equal => Ok(self.base.0.term),
            std::cmp::Ordering::Greater => {
                self.entries.get(self.position(index)).map(|entry| entry.term).ok_or(StorageError::Unavailable.into())
            }
        }
    }

    fn first_index(&self) -> raft::Result<u64> {
        Ok(self.base.index() + 1)
    }

    fn last_index(&self) -> raft::Result<u64> {
        Ok(self.base.index() + self.entries.len() as u64)
    }

    /// What is sent in its place is the committed image, which is at least as new.
    fn snapshot(&self, _: u64, _: u64) -> raft::Result<Snapshot> {
        Ok(self.base.to_raft())
    }
}
