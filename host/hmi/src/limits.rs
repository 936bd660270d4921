//! What one node takes from its clients. `docs/api.md` states these figures.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use axum::body::{Body, HttpBody};
use bytes::Bytes;

use crate::{Problem, ProblemKind};

/// In bytes.
pub(crate) const LARGEST_COMMAND: usize = 64 << 10;
/// In bytes. The definition of 1,000 components takes about 1 MiB.
pub(crate) const LARGEST_DEFINITION: usize = 32 << 20;
/// In bytes.
pub(crate) const LARGEST_PACKAGE: usize = imc_registry::LARGEST_PACKAGE as usize;

/// Well under the usual limit of 1,024 open files, which peers and devices share.
pub(crate) const MOST_CONNECTIONS: usize = 256;
/// Leaves connections for commands however many people watch.
pub(crate) const MOST_STREAMS: usize = 128;
/// Longer than any command waits, and than the pause between two pulses of a stream.
pub(crate) const LONGEST_SILENCE: Duration = Duration::from_secs(60);

const ORDERS_A_SECOND: u32 = 2_000;

/// A pause of the process that is longer than this may have outlasted a client's patience.
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// Time enough to answer the requests that piled up during a pause.
const AFTER_A_PAUSE: Duration = Duration::from_millis(500);

/// Reads a body of at most `limit` bytes.
pub(crate) async fn read(body: Body, limit: usize) -> Result<Bytes, Problem> {
    let too_large = || ProblemKind::TooLarge.because(format!("the request is over the limit of {} KiB", limit >> 10));
    if body.size_hint().lower() > limit as u64 {
        return Err(too_large());
    }
    // The only other failure is a broken connection, and then nobody reads the answer.
    axum::body::to_bytes(body, limit).await.map_err(|_| too_large())
}

/// Admits [`ORDERS_A_SECOND`], in bursts of as many.
pub(crate) struct OrderRate {
    /// When the orders so far would have ended, had they come evenly.
    paid_until: Mutex<Instant>,
}

impl OrderRate {
    pub(crate) fn new(now: Instant) -> Self {
        Self { paid_until: Mutex::new(now) }
    }

    pub(crate) fn admit(&self, now: Instant) -> Result<(), Problem> {
        const SECOND: Duration = Duration::from_secs(1);
        let mut paid_until = lock(&self.paid_until);
        let next = now.max(*paid_until) + SECOND / ORDERS_A_SECOND;
        if next > now + SECOND {
            let error = format!("a node takes at most {ORDERS_A_SECOND} orders a second; send this one again later");
            return Err(ProblemKind::Full.because(error));
        }
        *paid_until = next;
        Ok(())
    }
}

/// Notices that the process has been frozen.
///
/// The kernel goes on accepting requests for a frozen node. A `start` among them, long given up by
/// its sender, must not move the machine when the node thaws.
pub(crate) struct Pauses {
    /// The last look at the clock, and the time until which requests may be old.
    seen: Mutex<(Instant, Instant)>,
}

impl Pauses {
    /// How often [`just_thawed`](Self::just_thawed) must be called.
    pub(crate) const WATCH: Duration = Duration::from_millis(200);

    pub(crate) fn new(now: Instant) -> Self {
        Self { seen: Mutex::new((now, now)) }
    }

    pub(crate) fn just_thawed(&self, now: Instant) -> bool {
        let (last, until) = &mut *lock(&self.seen);
        if now > *last + LONGEST_PAUSE {
            *until = now + AFTER_A_PAUSE;
        }
        *last = now.max(*last);
        *last < *until
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_of_orders_is_admitted_up_to_the_limit_and_more_follow_in_time() {
        let now = Instant::now();
        let rate = OrderRate::new(now);
        let admitted = |at| (0..10_000).filter(|_| rate.admit(at).is_ok()).count();
        assert_eq!(admitted(now), 2_000);
        assert_eq!(rate.admit(now).unwrap_err().kind, ProblemKind::Full);
        assert_eq!(admitted(now + Duration::from_millis(100)), 200);
        assert_eq!(admitted(now + Duration::from_secs(3600)), 2_000);
    }

    #[test]
    fn requests_are_suspect_for_a_moment_after_a_pause_and_only_then() {
        let start = Instant::now();
        let pauses = Pauses::new(start);
        let thawed = |millis| pauses.just_thawed(start + Duration::from_millis(millis));
        assert_eq!([200, 900, 5_000, 5_400, 5_600].map(thawed), [false, false, true, true, false]);
    }
}
