//! A system under measurement, and the ways in which its first controller is lost.

use std::fs;
use std::time::{Duration, Instant};

use anyhow::{Error, Result};
use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::cut;
use crate::probe::Probe;
use crate::process::Process;

/// What a system is given to do.
#[derive(Clone, Copy)]
pub(crate) struct Work {
    pub(crate) components: usize,
    pub(crate) state_bytes: usize,
    /// Whether a step counts only once it is synced to two disks.
    pub(crate) durable: bool,
}

/// What befalls the controller that runs the components.
#[derive(Clone, Copy)]
pub(crate) enum Loss {
    Signal(Signal),
    Cut,
}

/// A running system, with the probe connected.
pub(crate) struct System {
    pub(crate) probe: Probe,
    /// The first runs the components.
    pub(crate) processes: Vec<Process>,
    pub(crate) folder: TempDir,
}

impl System {
    /// The time from a loss until every output follows its input again.
    pub(crate) async fn outage(&mut self, loss: Loss, warm_up: usize) -> Result<Duration> {
        self.probe.reactions(|count| count < warm_up).await?;
        let Loss::Signal(signal) = loss else { return self.cut_off().await };
        let start = Instant::now();
        self.processes[0].signal(signal)?;
        // A signal takes a moment to land, and a reaction may still slip through ahead of it.
        let mut outage = (Duration::ZERO, Duration::ZERO);
        for _ in 0..3 {
            outage = outage.max((self.probe.react().await.map_err(|error| self.explain(error))?, start.elapsed()));
        }
        Ok(outage.1)
    }

    /// The moment of the cut is not known, so one reaction follows another at once, and the slowest is the outage.
    async fn cut_off(&mut self) -> Result<Duration> {
        let victim = self.processes[0].0.id();
        let cutting = tokio::task::spawn_blocking(move || cut::isolate(victim));
        let (mut slowest, mut done) = (Duration::ZERO, false);
        while !done {
            done = cutting.is_finished();
            slowest = slowest.max(self.probe.react().await.map_err(|error| self.explain(error))?);
        }
        cutting.await??;
        cut::heal().map(|()| slowest)
    }

    /// The outputs a second, with every input toggled as soon as its output has followed.
    pub(crate) async fn saturate(&mut self, span: Duration) -> Result<f64> {
        self.probe.saturate(span).await.map_err(|error| self.explain(error))
    }

    /// Adds what the nodes have warned of.
    pub(crate) fn explain(&self, error: Error) -> Error {
        let files = fs::read_dir(&self.folder).into_iter().flatten().flatten().map(|file| file.path());
        let logs = files.filter(|file| file.extension() == Some("log".as_ref())).flat_map(fs::read_to_string);
        let logs: String = logs.collect();
        let warnings: Vec<&str> = logs.lines().filter(|line| line.contains("WARN") || line.contains("held")).collect();
        error.context(format!("the nodes said:\n{}", warnings.join("\n")))
    }
}
