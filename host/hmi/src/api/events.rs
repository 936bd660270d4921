//! The stream of events, as server-sent events.
//!
//! An entry of the history comes once and in order. A reader that falls behind loses only detail,
//! and delays nobody: it is filled in from the history when it reads again.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::sse::{Event, Sse};
use futures_util::{Stream, stream};
use imc_node::Handle;
use imc_replica::{Note, Signal, Status};
use serde::{Deserialize, Serialize};
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::{OwnedSemaphorePermit, broadcast};
use tokio::time::{Interval, MissedTickBehavior, interval};

use super::{Params, Shared};
use crate::access::Caller;
use crate::limits::MOST_STREAMS;
use crate::server::App;
use crate::wire::Pulse;
use crate::{Problem, ProblemKind};

const PULSE: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Wanted {
    after: Option<u64>,
    detail: bool,
    snapshots: bool,
}

impl Wanted {
    fn notes(self, node: &Handle) -> broadcast::Receiver<Arc<Note>> {
        if self.detail { node.notes() } else { node.rare_notes() }
    }
}

#[derive(Serialize)]
struct Snapshot {
    status: Status,
    signals: Vec<Signal>,
}

struct Watcher {
    app: Arc<App>,
    caller: Caller,
    /// `after` is the last entry of the history that has been queued.
    wanted: Wanted,
    notes: broadcast::Receiver<Arc<Note>>,
    pulse: Interval,
    queue: VecDeque<Event>,
    _place: OwnedSemaphorePermit,
}

pub(super) async fn serve(
    State(app): Shared,
    Extension(caller): Extension<Caller>,
    Params(mut wanted): Params<Wanted>,
    headers: HeaderMap,
) -> Result<Sse<impl Stream<Item = Result<Event, Infallible>>>, Problem> {
    let place = app.streams.clone().try_acquire_owned().map_err(|_| {
        ProblemKind::Full.because(format!("this node serves {MOST_STREAMS} streams already; use another, or zenoh"))
    })?;
    wanted.after = headers.get("last-event-id").and_then(|id| id.to_str().ok()?.parse().ok()).or(wanted.after);
    let mut pulse = interval(PULSE);
    pulse.set_missed_tick_behavior(MissedTickBehavior::Delay);
    pulse.reset();
    let notes = wanted.notes(&app.node);
    let mut watcher = Watcher { app, caller, wanted, notes, pulse, queue: VecDeque::new(), _place: place };
    watcher.catch_up().await?;
    Ok(Sse::new(stream::unfold(watcher, |mut watcher| async { Some((Ok(watcher.next().await?), watcher)) })))
}

impl Watcher {
    async fn next(&mut self) -> Option<Event> {
        while self.queue.is_empty() {
            tokio::select! {
                _ = self.pulse.tick() => {
                    self.caller.is_still_known(&self.app).then_some(())?;
                    self.catch_up().await.ok()?;
                }
                note = self.notes.recv() => match note {
                    Ok(note) => self.push(&note),
                    Err(RecvError::Lagged(_)) => {}
                    Err(RecvError::Closed) => return None,
                },
            }
        }
        self.queue.pop_front()
    }

    /// Queues a note. One that would leave a gap in the history waits for the next pulse.
    fn push(&mut self, note: &Note) {
        match note.seq {
            None if self.wanted.detail => self.queue.push_back(event(note)),
            Some(seq) if self.wanted.after == Some(seq.saturating_sub(1)) => self.push_entry(note, seq),
            _ => {}
        }
    }

    fn push_entry(&mut self, note: &Note, seq: u64) {
        self.queue.push_back(event(note).id(seq.to_string()));
        self.wanted.after = Some(seq);
    }

    /// Queues all that has happened so far, and then a pulse.
    async fn catch_up(&mut self) -> Result<(), Problem> {
        let wanted @ Wanted { after, snapshots, .. } = self.wanted;
        let node = self.app.node.clone();
        let look = self.app.node.with(move |replica, now| {
            let image = replica.image();
            let missed: Vec<Note> = image.history(after.unwrap_or(u64::MAX)).cloned().collect();
            let seq = image.history(0).next_back().and_then(|note| note.seq).unwrap_or_default();
            let pulse = Pulse { live: replica.is_live(now), time: image.time(), seq };
            let snapshot = snapshots.then(|| Snapshot { status: replica.status(now), signals: image.signals() });
            (missed, pulse, snapshot, wanted.notes(&node))
        });
        let (missed, pulse, snapshot, later) = look.await?;
        // Only the notes from before the look may come before the snapshot.
        let mut earlier = std::mem::replace(&mut self.notes, later);
        let sent = earlier.len();
        for _ in 0..sent.saturating_sub(self.notes.len()) {
            if let Ok(note) = earlier.try_recv() {
                self.push(&note);
            }
        }
        for note in &missed {
            if let Some(seq) = note.seq.filter(|seq| Some(*seq) > self.wanted.after) {
                self.push_entry(note, seq);
            }
        }
        self.wanted.after.get_or_insert(pulse.seq);
        self.queue.extend(snapshot.map(|snapshot| event(&snapshot).event("snapshot")));
        self.queue.push_back(event(&pulse).event("pulse"));
        Ok(())
    }
}

fn event(value: &impl Serialize) -> Event {
    Event::default().data(serde_json::to_string(value).unwrap_or_default())
}
