//! The thread that drafts shorter journals, and does whatever else to a journal commits must not wait for.
//!
//! It lives as long as the store. glibc gives each new thread another of its heaps, so a thread for
//! each draft would in time leave a draft's worth of freed memory resident in every one of them.

use std::io::{self, Read};
use std::sync::Arc;

use bytes::Bytes;
use cap_std::fs::Dir;
use imc_replica::{Checkpoint, Stored};

use super::journal::{self, Contents, Edit, Journal, Tail};
use crate::{Error, os, spawn};

/// The store's end of the thread, which ends with it.
pub(super) struct Compactor {
    jobs: flume::Sender<Job>,
    drafts: flume::Receiver<io::Result<Journal>>,
}

enum Job {
    Draft { checkpoint: Checkpoint, end: u64 },
    Close(Journal),
}

impl Compactor {
    pub(super) fn start(dir: Arc<Dir>) -> Result<Self, Error> {
        let ((jobs, queue), (finished, drafts)) = (flume::unbounded(), flume::unbounded());
        spawn("compact", move || {
            os::make_humble();
            for job in queue {
                match job {
                    Job::Draft { checkpoint, end } => drop(finished.send(draft(&dir, &checkpoint, end))),
                    Job::Close(journal) => drop(journal),
                }
            }
        })?;
        Ok(Self { jobs, drafts })
    }

    /// Begins a draft of what the journal holds up to the offset `end`, with `checkpoint` for the entries it sums up.
    pub(super) fn begin(&self, checkpoint: Checkpoint, end: u64) {
        // If the thread has gone, `finish` says so.
        let _ = self.jobs.send(Job::Draft { checkpoint, end });
    }

    /// Whether [`finish`](Self::finish) would return at once.
    pub(super) fn is_finished(&self) -> bool {
        !self.drafts.is_empty() || self.drafts.is_disconnected()
    }

    /// Waits for the draft that was begun.
    pub(super) fn finish(&self) -> io::Result<Journal> {
        self.drafts.recv().map_err(|_| io::Error::other("compaction panicked"))?
    }

    /// Closes a journal that has been replaced, which takes as long as freeing its blocks does.
    pub(super) fn close(&self, journal: Journal) {
        let _ = self.jobs.send(Job::Close(journal));
    }
}

fn draft(dir: &Dir, checkpoint: &Checkpoint, end: u64) -> io::Result<Journal> {
    let mut stored = read_until(dir, end)?;
    stored.entries.retain(|index, _| *index > checkpoint.index());
    stored.checkpoint = Some(checkpoint.encode().into());
    // The next journal will likely grow as long as this one.
    Journal::draft(dir, Edit::making(stored), end)
}

fn read_until(dir: &Dir, end: u64) -> io::Result<Stored> {
    let mut bytes = Vec::with_capacity(end as usize);
    dir.open(journal::FILE)?.take(end).read_to_end(&mut bytes)?;
    let bytes = Bytes::from(bytes);
    // One large block goes back to the system when it is freed, and thousands of small copies would not.
    match journal::parse_with(&bytes, |part| bytes.slice_ref(part)) {
        contents if contents.end == end => Ok(contents.stored),
        Contents { tail: Tail::Damaged(cause), .. } => Err(io::Error::other(cause)),
        contents => Err(io::Error::other(format!("the journal cannot be read past byte {}", contents.end))),
    }
}
