//! The thread that fetches and compiles packages while the machine runs.
//!
//! There is one, which lives as long as its sandbox. That leaves the other cores to the machine, and
//! keeps what compiling leaves behind in one of the allocator's heaps.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, OnceLock, Weak};
use std::thread;
use std::time::Duration;

use bytes::Bytes;
use imc_contract::Digest;

use crate::package::Compiled;
use crate::{Compiler, compile};

/// How long to wait before asking a source again for a package that it does not have yet.
const ASK_AGAIN: Duration = Duration::from_millis(20);

/// How far below the control thread compiling runs. Not the lowest, so that a busy node still finishes.
const NICENESS: i32 = 10;

type Source = dyn Fn(Digest) -> Result<Option<Bytes>, String> + Send;

/// Empty while the package is fetched and compiled.
pub(crate) type Slot = OnceLock<Result<Arc<Compiled>, String>>;

/// The way to the thread, which ends with the last clone.
#[derive(Clone)]
pub(crate) struct Background(Result<Sender<Job>, String>);

struct Job {
    digest: Digest,
    compiler: Compiler,
    wanted: Weak<Slot>,
}

impl Background {
    pub(crate) fn start(source: Box<Source>) -> Self {
        let (jobs, queue) = mpsc::channel();
        let thread = thread::Builder::new().name("compile".to_owned()).spawn(move || work(&queue, &*source));
        Self(thread.map(|_| jobs).map_err(|error| format!("cannot start a thread to compile the package: {error}")))
    }

    /// Has a package fetched and compiled, unless the slot is dropped first.
    pub(crate) fn fetch(&self, digest: Digest, compiler: Compiler) -> Result<Arc<Slot>, String> {
        let slot = Arc::new(Slot::new());
        let job = Job { digest, compiler, wanted: Arc::downgrade(&slot) };
        self.0.as_ref()?.send(job).map_err(|_| "the thread that compiles packages has ended")?;
        Ok(slot)
    }
}

fn work(queue: &Receiver<Job>, source: &Source) {
    // Linux keeps a niceness for each thread. Elsewhere this would slow the whole process.
    if cfg!(target_os = "linux") {
        // At its old priority the thread still does its work.
        let _ = rustix::process::nice(NICENESS);
    }
    let mut waiting = Vec::new();
    loop {
        match queue.recv_timeout(if waiting.is_empty() { Duration::MAX } else { ASK_AGAIN }) {
            Ok(job) => waiting.push(job),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
        waiting.retain(|job| !job.settle(source));
    }
}

impl Job {
    /// Does the job if its package is here, and tells whether it is over.
    fn settle(&self, source: &Source) -> bool {
        let Some(slot) = self.wanted.upgrade() else { return true };
        let attempt = catch_unwind(AssertUnwindSafe(|| self.attempt(source)));
        // One package must not take the thread from all that come after it.
        let result = attempt.unwrap_or_else(|_| Err(format!("the package {} made its compiler panic", self.digest)));
        result.transpose().map(|result| slot.get_or_init(|| result)).is_some()
    }

    fn attempt(&self, source: &Source) -> Result<Option<Arc<Compiled>>, String> {
        let Self { digest, compiler, .. } = *self;
        let Some(wasm) = source(digest)? else { return Ok(None) };
        let found = Digest::of(&wasm);
        if found != digest {
            return Err(format!("the package {digest} is altered: its bytes have the digest {found}"));
        }
        compile(digest, &wasm, compiler).map(Some).map_err(|error| format!("the package {error}"))
    }
}
