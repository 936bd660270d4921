//! The thread that writes the log. Whatever arrives during one sync shares the next.

use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use cap_std::fs::Dir;
use imc_replica::{Stored, Write};

use super::compactor::Compactor;
use super::journal::{Edit, Journal};
use crate::inputs::{Input, Inputs};
use crate::{Error, Folder, Metrics, spawn};

/// A sync that takes this long is a good part of the default `hold`, and may explain a held machine.
const SLOW: Duration = Duration::from_millis(100);

/// The control thread's end of the store.
pub(crate) struct Store {
    writes: flume::Sender<Write>,
    thread: JoinHandle<()>,
}

impl Store {
    /// Starts the thread. Each synced ticket, or a failure, comes back through `inputs`.
    pub(crate) fn start(folder: &Folder, inputs: Inputs, metrics: Metrics) -> Result<Self, Error> {
        let (dir, journal) = (folder.dir().clone(), folder.journal()?);
        let mut writer = Writer { compactor: Compactor::start(dir.clone())?, dir, journal, since_draft: None };
        let what = format!("write the log in {}", folder.path().display());
        let (writes, queue) = flume::unbounded::<Write>();
        let thread = spawn("store", move || {
            while let Ok(first) = queue.recv() {
                let group: Vec<Write> = std::iter::once(first).chain(queue.drain()).collect();
                let ticket = group[group.len() - 1].ticket;
                let began = Instant::now();
                let written = writer.write(group).and_then(|()| {
                    let took = began.elapsed();
                    inputs.bring(Input::Stored(ticket));
                    metrics.sync.observe(took.as_secs_f64());
                    if took > SLOW {
                        tracing::warn!("the disk took {} ms to sync the log", took.as_millis());
                    }
                    writer.finish_compaction(false)
                });
                if let Err(cause) = written {
                    // After a failed sync nothing is known of the file, so there is no retry.
                    return inputs.bring(Input::DiskFailed(Error::Io { what, cause }));
                }
            }
            if let Err(error) = writer.finish_compaction(true) {
                tracing::error!("cannot {what}: {error}");
            }
        })?;
        Ok(Self { writes, thread })
    }

    pub(crate) fn write(&self, write: Write) {
        // If the thread has gone, its failure is on its way to the control thread.
        let _ = self.writes.send(write);
    }

    /// Waits until all that was written is on the disk.
    pub(crate) fn close(self) {
        drop(self.writes);
        let _ = self.thread.join();
    }
}

struct Writer {
    dir: Arc<Dir>,
    journal: Journal,
    compactor: Compactor,
    /// While a shorter journal is in the making, what has gone to the old one since it was begun.
    since_draft: Option<Vec<Edit>>,
}

impl Writer {
    fn write(&mut self, group: Vec<Write>) -> io::Result<()> {
        let mut edits = Vec::new();
        let mut shortening = None;
        for mut write in group {
            if write.clear {
                // Nothing before it counts, and it cannot wait: the old journal lacks what it holds.
                self.finish_compaction(true)?;
                let mut stored = Stored::default();
                Edit::of(write).apply(&mut stored);
                self.journal = Journal::draft(&self.dir, Edit::making(stored), 0)?;
                Journal::adopt(&self.dir)?;
                (edits, shortening) = (Vec::new(), None);
            } else {
                // This checkpoint only sums up entries that are on the disk, so commits need not wait for it.
                if let Some(checkpoint) = write.checkpoint.take() {
                    shortening = Some(checkpoint);
                }
                edits.push(Edit::of(write));
            }
        }
        if !edits.is_empty() {
            self.journal.append(&edits)?;
        }
        match (&mut self.since_draft, shortening) {
            (Some(since), _) => since.extend(edits),
            (None, Some(checkpoint)) => {
                self.compactor.begin(checkpoint, self.journal.end());
                self.since_draft = Some(Vec::new());
            }
            (None, None) => {}
        }
        Ok(())
    }

    fn finish_compaction(&mut self, wait: bool) -> io::Result<()> {
        let Some(since) = self.since_draft.take_if(|_| wait || self.compactor.is_finished()) else { return Ok(()) };
        let mut journal = self.compactor.finish()?;
        journal.append(&since)?;
        Journal::adopt(&self.dir)?;
        self.compactor.close(std::mem::replace(&mut self.journal, journal));
        Ok(())
    }
}
