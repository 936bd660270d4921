//! What a person waiting for a registry should be told meanwhile.

use std::fmt;
use std::time::{Duration, Instant};

/// A transfer shorter than this is not worth a word, and a longer one gets a line this often.
const PROGRESS_EVERY: Duration = Duration::from_secs(1);

/// Takes notices as they arise.
pub type Notify = fn(&Notice<'_>);

/// News that is no failure.
#[derive(Debug)]
pub enum Notice<'a> {
    /// Something that deserves a look.
    Warning(&'a str),
    /// A long transfer goes on.
    Progress {
        /// Such as `fetching acme/valve 1.0.0`.
        what: &'a str,
        /// Bytes so far.
        done: u64,
        /// Bytes in all.
        total: u64,
    },
}

impl fmt::Display for Notice<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Warning(text) => write!(f, "warning: {text}"),
            Self::Progress { what, done, total } => {
                write!(f, "{what}: {} of {} KiB", done.div_ceil(1024), total.div_ceil(1024))
            }
        }
    }
}

/// Reports the progress of one transfer, once it proves long.
pub(crate) struct Meter {
    what: String,
    total: u64,
    notify: Notify,
    last: Instant,
}

impl Meter {
    pub(crate) fn new(what: String, total: u64, notify: Notify) -> Self {
        Self { what, total, notify, last: Instant::now() }
    }

    pub(crate) fn reached(&mut self, done: u64) {
        if self.last.elapsed() >= PROGRESS_EVERY {
            self.last = Instant::now();
            (self.notify)(&Notice::Progress { what: &self.what, done, total: self.total });
        }
    }
}
