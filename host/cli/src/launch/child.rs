//! The side of a process that a launcher started, and the signals that end any of them.
//!
//! The launcher holds the child's stdin open, so the child sees the launcher end however it does.
//! The child's stdout carries its requests, one JSON value a line.

use std::io;
use std::thread;

use imc_contract::Name;
use imc_node::{Disturbance, Launcher};
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::Signal;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::oneshot;

use crate::output;

/// The hidden option of a verb that a launcher may start.
#[derive(Clone, Copy, clap::Args)]
pub(crate) struct Launched {
    /// End when stdin closes
    #[arg(long, hide = true)]
    pub(crate) launched: bool,
}

impl Launched {
    /// Completes on SIGTERM, SIGINT or SIGHUP, or when the launcher has gone. It listens from this
    /// call on, which must be within a tokio runtime.
    pub(crate) fn told_to_end(self) -> io::Result<impl Future<Output = ()> + use<>> {
        let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let mut hangup = signal(if is_under_nohup() { SignalKind::terminate() } else { SignalKind::hangup() })?;
        let (closed, orphaned) = oneshot::channel();
        if self.launched {
            // A frozen process must thaw to see its stdin close.
            set_pdeathsig(Signal::SIGCONT)?;
            thread::Builder::new().name("launcher".to_owned()).spawn(move || {
                let _ = io::copy(&mut io::stdin(), &mut io::sink());
                closed.send(())
            })?;
        }
        Ok(async move {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
                _ = hangup.recv() => {}
                Ok(()) = orphaned => {}
            }
        })
    }
}

/// Whether the process was started with SIGHUP ignored, which a handler would undo.
fn is_under_nohup() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    ignored.is_some_and(|signals| signals & (1 << (Signal::SIGHUP as u64 - 1)) != 0)
}

impl Launcher for Launched {
    fn disturb(&self, node: &Name, what: Disturbance) {
        output::say(&serde_json::json!([node, what]).to_string());
    }
}
