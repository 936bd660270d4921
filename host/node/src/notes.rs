//! Passes what is committed on to its readers, and wakes none that has no use for it.

use std::sync::Arc;

use imc_replica::{Happening, Note};
use tokio::sync::broadcast::Sender;

/// Notes that a reader may fall behind by before it is told that it lagged.
const BACKLOG: usize = 4096;

/// Two streams of notes. Clones share them.
#[derive(Clone)]
pub(crate) struct Notes {
    pub(crate) all: Sender<Arc<Note>>,
    /// All but the signals, messages and statuses, which come with every step.
    pub(crate) rare: Sender<Arc<Note>>,
}

impl Notes {
    pub(crate) fn new() -> Self {
        Self { all: Sender::new(BACKLOG), rare: Sender::new(BACKLOG) }
    }

    pub(crate) fn send(&self, note: Note) {
        let common =
            matches!(note.what, Happening::Signal { .. } | Happening::Message { .. } | Happening::Status { .. });
        if common && self.all.receiver_count() == 0 {
            return;
        }
        let note = Arc::new(note);
        // Nobody need be reading.
        if !common {
            let _ = self.rare.send(note.clone());
        }
        let _ = self.all.send(note);
    }
}
