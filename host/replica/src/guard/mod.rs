//! What stands between the committed image and the outputs of one node.
//!
//! Drivers ask the guard before every write, from their own tasks. It answers from committed targets,
//! the node's own readings and the time, so a safety input, a lapsed lease and `hold` all take effect
//! without the control thread, the log or any component.

mod outbox;
mod port;
mod rules;
mod watch;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use imc_contract::{Name, Reading, Value};
use imc_machine::{Demand, Device};

pub(crate) use self::watch::Watch;

/// How often an owner with nothing to report shows that it is in touch.
pub(crate) fn renew_every(hold: Duration) -> Duration {
    hold / 6
}

/// How long after its last committed report the owner of a shared device may write to it. The part
/// beyond `hold` is its time to drive safe values.
fn lease(hold: Duration) -> Duration {
    hold + hold / 4
}

/// The time that a write already under way is given to land. It also covers the drift between two clocks.
fn margin(hold: Duration) -> Duration {
    hold / 8
}

/// How long the leader waits before it gives a silent owner's device to another.
pub(crate) fn takeover_after(hold: Duration) -> Duration {
    lease(hold) + margin(hold)
}

/// A handle on one node's guard. Its calls are short, and wait for nothing but each other.
#[derive(Clone)]
pub struct Guard(Arc<Mutex<Watch>>);

/// Who has something to do after a call.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Wake {
    /// The replica has something to report: give it a turn.
    pub replica: bool,
    /// A demand has changed: wake this node's drivers.
    pub drivers: bool,
}

impl Guard {
    pub(crate) fn new(watch: Watch) -> Self {
        Self(Arc::new(Mutex::new(watch)))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, Watch> {
        // After a panic elsewhere, safe values matter more than ever.
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What a device's driver is to do at this instant.
    pub fn demand(&self, now: Duration, device: &Name) -> Demand {
        self.lock().demand(now, device)
    }

    /// Takes one poll of a device as it was demanded: a reading for each input in order, and what is wrong.
    pub fn sampled(
        &self,
        now: Duration,
        name: &Name,
        device: &Arc<Device>,
        readings: &[Reading],
        fault: Option<&str>,
    ) -> Wake {
        self.lock().sampled(now, name, device, readings, fault)
    }

    /// Takes the outputs that were read back under [`Demand::Probe`], before the first sample.
    pub fn probed(&self, now: Duration, device: &Name, outputs: &[Option<Value>]) {
        self.lock().probed(now, device, outputs);
    }

    /// Demands safe values from now on, for a node that is about to end.
    pub fn shut(&self) {
        self.lock().shut();
    }
}
