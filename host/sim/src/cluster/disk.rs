//! A node's disk.

use imc_replica::{Stored, Write};

/// The synced writes that may wait to be made.
const BACKLOG: usize = 4096;

/// What would survive a power cut. Writes are made only when somebody looks, because most
/// checkpoints are replaced before then, and encoding one is slow.
#[derive(Clone, Default)]
pub(super) struct Disk {
    stored: Stored,
    synced: Vec<Write>,
}

impl Disk {
    pub(super) fn write(&mut self, write: Write) {
        if write.checkpoint.is_some() {
            self.synced.iter_mut().for_each(|earlier| earlier.checkpoint = None);
        }
        self.synced.push(write);
        if self.synced.len() >= BACKLOG {
            self.contents();
        }
    }

    pub(super) fn contents(&mut self) -> &mut Stored {
        self.synced.drain(..).for_each(|write| self.stored.apply(&write));
        &mut self.stored
    }
}
