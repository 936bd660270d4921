//! An owner's reports, kept and numbered until they are committed.

use std::collections::VecDeque;
use std::time::Duration;

use imc_contract::Value;

use crate::op::Item;

/// What may wait for a majority. The machine has long been held when this fills.
const MOST_BYTES: usize = 16 << 20;
/// What goes into one proposal, past its first item.
const BYTES_AT_ONCE: usize = 128 << 10;

#[derive(Default)]
pub(super) struct Outbox {
    /// Each with the time at which it was queued.
    waiting: VecDeque<(Duration, Item)>,
    bytes: usize,
    /// The number of the last item that is committed. Items count from 1.
    pub(super) committed: u64,
    /// When that item was queued. A majority has heard from this node since then.
    pub(super) contact: Option<Duration>,
    pub(super) last_queued: Option<Duration>,
}

impl Outbox {
    /// Returns the item's number.
    pub(super) fn push(&mut self, now: Duration, item: Item) -> u64 {
        self.bytes += size(&item);
        self.waiting.push_back((now, item));
        self.last_queued = Some(now);
        self.last()
    }

    pub(super) fn last(&self) -> u64 {
        self.committed + self.waiting.len() as u64
    }

    pub(super) fn is_full(&self) -> bool {
        self.bytes > MOST_BYTES
    }

    /// Whether so much is waiting that one more renewal would show nothing.
    pub(super) fn is_backed_up(&self) -> bool {
        self.waiting.len() > 16
    }

    pub(super) fn commit(&mut self, number: u64) {
        while self.committed < number
            && let Some((queued, item)) = self.waiting.pop_front()
        {
            self.committed += 1;
            self.bytes -= size(&item);
            self.contact = Some(queued);
        }
    }

    /// The items after this number, with the number of the first.
    pub(super) fn after(&self, number: u64) -> (u64, Vec<Item>) {
        let skipped = number.saturating_sub(self.committed).min(self.waiting.len() as u64);
        let mut bytes = 0;
        let fits = |item: &&Item| {
            let before = bytes;
            bytes += size(item);
            before < BYTES_AT_ONCE
        };
        let items = self.waiting.range(skipped as usize..).map(|(_, item)| item).take_while(fits);
        (self.committed + skipped + 1, items.cloned().collect())
    }
}

fn size(item: &Item) -> usize {
    const EACH: usize = 64;
    let Item::Sample { readings, .. } = item else { return EACH };
    let block = |value: &Value| if let Value::Bytes(bytes) = value { bytes.len() } else { 0 };
    EACH + readings.iter().map(|(_, reading)| EACH + block(&reading.value)).sum::<usize>()
}
