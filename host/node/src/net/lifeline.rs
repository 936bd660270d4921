//! Notices a connection that carries rosters and no packets.
//!
//! Two followers send each other nothing until their leader is lost, and that is too late to find that
//! they cannot. So an empty packet goes with each roster.

use std::sync::atomic::{AtomicU32, Ordering};

/// Rosters that may come with no packet between them.
const MOST_ALONE: u32 = 4;

/// Counts one session's rosters since its last packet.
#[derive(Default)]
pub(super) struct Lifeline(AtomicU32);

impl Lifeline {
    pub(super) fn packet(&self) {
        self.0.store(0, Ordering::Relaxed);
    }

    /// Counts a roster, and tells whether packets still come too.
    pub(super) fn roster(&self) -> bool {
        self.0.fetch_add(1, Ordering::Relaxed) < MOST_ALONE
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rosters_count_only_while_packets_come_too() {
        let lifeline = Lifeline::default();
        assert_eq!([(); 6].map(|()| lifeline.roster()), [true, true, true, true, false, false]);
        lifeline.packet();
        assert!(lifeline.roster());
    }
}
