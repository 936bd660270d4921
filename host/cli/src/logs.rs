//! The log of a long-running process, on stderr.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, SyncSender};
use std::thread;
use std::time::Duration;

use anyhow::Context;
use tracing_subscriber::EnvFilter;

use crate::output;

/// Lines that may wait for stderr. Beyond these they are dropped, so that a reader that has stopped
/// cannot stop a machine.
const BACKLOG: usize = 1024;

/// How long the end of the process waits for stderr.
const FLUSH: Duration = Duration::from_secs(1);

/// The options of a verb that logs.
#[derive(clap::Args)]
pub(crate) struct LogArgs {
    /// What to log: a level, then any TARGET=LEVEL
    #[arg(long, env = "IMC_LOG", value_name = "FILTER", default_value = "info")]
    log: String,
    /// Log one JSON object a line
    #[arg(long, env = "IMC_LOG_JSON")]
    log_json: bool,
}

enum Item {
    Line(Vec<u8>),
    Flush(SyncSender<()>),
}

/// Writes what is still waiting when it is dropped.
pub(crate) struct Log(Queue);

#[derive(Clone)]
struct Queue {
    items: SyncSender<Item>,
    dropped: Arc<AtomicU64>,
}

impl LogArgs {
    pub(crate) fn start(&self) -> anyhow::Result<Log> {
        // zenoh reports every refused connection, which a node that redials makes five times a second.
        let filter = EnvFilter::try_new(format!("zenoh=off,cranelift=warn,wasmtime=warn,{}", self.log));
        let filter =
            filter.with_context(|| format!("`{}` is no log filter, such as `info,machine=debug`", self.log))?;
        let (items, waiting) = mpsc::sync_channel(BACKLOG);
        let queue = Queue { items, dropped: Arc::default() };
        let (json, dropped) = (self.log_json, queue.dropped.clone());
        thread::Builder::new().name("log".to_owned()).spawn(move || {
            for item in waiting {
                match item {
                    Item::Line(line) if json => drop(io::stderr().write_all(&line)),
                    Item::Line(line) => {
                        output::note(&String::from_utf8_lossy(&line).trim_end().replace('\n', "\n    "))
                    }
                    Item::Flush(done) => drop(done),
                }
                if let lines @ 1.. = dropped.swap(0, Ordering::Relaxed) {
                    tracing::warn!(lines, "the log was not read in time, and lost lines");
                }
            }
        })?;
        let writer = queue.clone();
        let subscriber = tracing_subscriber::fmt().with_env_filter(filter).with_writer(move || writer.clone());
        if json {
            subscriber.json().flatten_event(true).init()
        } else {
            subscriber.with_ansi(false).init()
        }
        Ok(Log(queue))
    }
}

impl Write for Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if self.items.try_send(Item::Line(line.to_vec())).is_err() {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        let (done, flushed) = mpsc::sync_channel(0);
        if self.0.items.try_send(Item::Flush(done)).is_ok() {
            let _ = flushed.recv_timeout(FLUSH);
        }
    }
}
