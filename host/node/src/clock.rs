//! The node's own clock.

use std::time::Duration;

use nix::time::{ClockId, clock_gettime};

/// The time since the computer booted.
///
/// `Instant` stands still while a computer is suspended, and a lease must run out meanwhile.
pub(crate) fn now() -> Duration {
    clock_gettime(ClockId::CLOCK_BOOTTIME).expect("Linux has had this clock since 2.6.39").into()
}
