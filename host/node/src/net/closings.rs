//! Keeps puts on a plain key apart from the closing of a connection.
//!
//! When zenoh 1.10 checks a put against the access rules, and the subscriber has named that very key, it
//! reads that connection's cached verdict without a lock. Closing the connection frees it, and the process
//! crashes. Nodes subscribe to patterns, which have no cached verdict, but a watcher may name any key.

use std::collections::HashMap;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use zenoh::sample::SampleKind;
use zenoh::session::{LinkEvent, TransportEvent, ZenohId};
use zenoh::{Session, Wait};

use crate::{Error, lock};

/// How long a closing is waited for. It takes about a millisecond, but its end can be reported before its start.
const LONGEST: Duration = Duration::from_millis(200);

/// The connections of one session that are being closed.
#[derive(Default)]
pub(super) struct Closings {
    begun: Mutex<HashMap<ZenohId, Instant>>,
    ended: Condvar,
}

impl Closings {
    /// zenoh reports a link closed before it frees anything, and the transport afterwards.
    pub(super) fn of(session: &Session) -> Result<Arc<Self>, Error> {
        let closings = Arc::new(Self::default());
        let (links, transports) = (closings.clone(), closings.clone());
        let on_link = move |event: LinkEvent| {
            if event.kind() == SampleKind::Delete {
                links.begin(*event.link().zid());
            }
        };
        let on_transport = move |event: TransportEvent| {
            if event.kind() == SampleKind::Delete {
                transports.end(event.transport().zid());
            }
        };
        let info = session.info();
        info.link_events_listener().callback(on_link).background().wait().map_err(Error::Zenoh)?;
        info.transport_events_listener().callback(on_transport).background().wait().map_err(Error::Zenoh)?;
        Ok(closings)
    }

    fn begin(&self, peer: ZenohId) {
        let mut begun = lock(&self.begun);
        begun.retain(|_, since| since.elapsed() < LONGEST);
        begun.insert(peer, Instant::now());
    }

    fn end(&self, peer: &ZenohId) {
        lock(&self.begun).remove(peer);
        self.ended.notify_all();
    }

    /// Runs `put` once no connection is being closed. None begins to be until it returns.
    pub(super) fn between<T>(&self, put: impl FnOnce() -> T) -> T {
        let closing = |begun: &mut HashMap<_, Instant>| begun.values().any(|since| since.elapsed() < LONGEST);
        let waited = self.ended.wait_timeout_while(lock(&self.begun), LONGEST, closing);
        let _none_begins = waited.unwrap_or_else(PoisonError::into_inner);
        put()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_put_waits_for_a_closing_and_keeps_the_next_from_beginning() {
        let (closings, peer, start) = (Closings::default(), ZenohId::default(), Instant::now());
        closings.begin(peer);
        closings.between(|| assert!(start.elapsed() >= LONGEST && closings.begun.try_lock().is_err()));
        closings.end(&peer);
        assert!(lock(&closings.begun).is_empty());
    }
}
