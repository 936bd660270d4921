//! A node's background tasks. Each ends when the node does.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use cap_std::fs::Dir;
use imc_contract::{Digest, Level};
use imc_replica::{Happening, Note, Replica};
use sd_notify::NotifyState;
use tokio::sync::broadcast::{self, error::RecvError};
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};

use crate::drivers::Drivers;
use crate::packages::Packages;
use crate::{Ended, Error, Folder, Handle, os};

/// How soon a package that no peer had is asked for again.
const ASK_AGAIN: Duration = Duration::from_millis(100);

/// How often the stored packages are checked for one that has gone.
const STOCKTAKING: Duration = Duration::from_secs(2);

/// How long the definition must have stood before packages that it does not name are removed.
const SETTLED: Duration = Duration::from_secs(60);

/// Tells systemd, if it started this process.
pub(crate) fn notify(state: NotifyState<'_>) {
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::warn!("cannot notify systemd: {error}");
    }
}

/// Tells systemd that the node is well for as long as control and the drivers both answer.
pub(crate) async fn feed_watchdog(node: Handle, drivers: Arc<Drivers>) -> Result<(), Error> {
    let Some(limit) = sd_notify::watchdog_enabled() else { return Ok(()) };
    loop {
        node.with(|_, _| ()).await?;
        drivers.ping().await;
        notify(NotifyState::Watchdog);
        sleep(limit / 4).await;
    }
}

/// Gives back the memory that a burst of work or a change leaves free. A node that has neither is left alone.
///
/// A change passes packages through short-lived threads, and the heap of each keeps what it has freed.
pub(crate) async fn release_memory(node: Handle) -> Result<(), Error> {
    /// Growth that calls for it.
    const PAGES: u64 = 1024;
    /// Rounds for which it goes on after that, since whatever began may not have finished.
    const ROUNDS: u32 = 15;
    let (mut changes, mut floor, mut rounds) = (node.definition(), 0, 0);
    loop {
        sleep(STOCKTAKING).await;
        if changes.has_changed().map_err(|_| Ended)? || os::resident_pages() > floor + PAGES {
            changes.mark_unchanged();
            rounds = ROUNDS;
        }
        if rounds > 0 {
            rounds -= 1;
            os::release_memory();
            floor = os::resident_pages();
        }
    }
}

/// Writes the machine's history, and what its components say, to the log.
pub(crate) fn log_notes(node: &Handle) -> impl Future<Output = Result<(), Error>> + use<> {
    let detailed = tracing::enabled!(target: "machine", tracing::Level::DEBUG);
    log(if detailed { node.notes() } else { node.rare_notes() })
}

async fn log(mut notes: broadcast::Receiver<Arc<Note>>) -> Result<(), Error> {
    loop {
        let note = match notes.recv().await {
            Ok(note) => note,
            Err(RecvError::Lagged(_)) => continue,
            Err(RecvError::Closed) => return Ok(()),
        };
        let (seq, what) = (note.seq, &note.what);
        match what {
            Happening::Log { level: Level::Error | Level::Warning, .. } => {
                tracing::warn!(target: "component", "{what}")
            }
            Happening::Log { level: Level::Info, .. } => tracing::info!(target: "component", "{what}"),
            Happening::Alarm { alarm } if alarm.active && !alarm.acknowledged => {
                tracing::warn!(target: "machine", seq, "{what}");
            }
            _ if seq.is_some() => tracing::info!(target: "machine", seq, "{what}"),
            _ => tracing::debug!(target: "machine", "{what}"),
        }
    }
}

/// Keeps a copy of the definition in force in the data folder.
pub(crate) async fn keep_definition(node: Handle, dir: Arc<Dir>) -> Result<(), Error> {
    let mut changes = node.definition();
    loop {
        // Until then it may be that of a file which no machine was founded on, and which is then mended.
        while !node.with(Replica::is_live).await? {
            sleep(ASK_AGAIN).await;
        }
        let (definition, dir) = (changes.borrow_and_update().clone(), dir.clone());
        let kept = definition.clone();
        if let Ok(Err(error)) = spawn_blocking(move || Folder::remember(&dir, &definition)).await {
            tracing::error!("cannot keep a copy of the definition: {error}");
        }
        changes.wait_for(|running| !Arc::ptr_eq(running, &kept)).await.map_err(|_| Ended)?;
    }
}

/// Fetches the packages that the machine wants, and removes the rest.
pub(crate) async fn keep_packages(
    node: Handle,
    packages: Arc<Packages>,
    fetch: Arc<dyn Fn(Digest) -> Option<Bytes> + Send + Sync>,
) -> Result<(), Error> {
    let mut changes = node.definition();
    let mut since = Instant::now();
    loop {
        let (shelf, fetch) = (packages.clone(), fetch.clone());
        let complete = spawn_blocking(move || shelf.complete(&*fetch)).await.map_err(|_| Ended)?;
        let complete = complete.inspect_err(|error| tracing::error!("{error}")).unwrap_or(true);
        if let Ok(changed) = timeout(if complete { STOCKTAKING } else { ASK_AGAIN }, changes.changed()).await {
            changed.map_err(|_| Ended)?;
            since = Instant::now();
        } else if since.elapsed() > SETTLED {
            since = Instant::now();
            if node.with(Replica::is_live).await? {
                let packages = packages.clone();
                let _ = spawn_blocking(move || packages.tidy()).await;
            }
        }
    }
}
