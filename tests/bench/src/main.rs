//! Measures imc, Erlang/OTP and the floor under both, in one run and with one probe.
//!
//! The probe stands for the plant. It toggles inputs over a loopback connection to each system's I/O
//! node, and times the outputs that come back. `docs/figures.md` has the method and the results.

mod cut;
mod floor;
mod idle;
mod imc;
mod measures;
mod otp;
mod probe;
mod process;
mod swaps;
mod system;
mod traffic;

use std::path::PathBuf;
use std::thread;

use anyhow::Result;
use clap::{Parser, ValueEnum};
use nix::sys::signal::Signal;

use crate::system::Loss;

#[derive(Parser)]
struct Args {
    /// A release build of imc
    #[arg(long)]
    imc: PathBuf,
    /// The package bench/ballast
    #[arg(long)]
    ballast: PathBuf,
    /// How long each of the idle runs lasts
    #[arg(long, default_value_t = 600)]
    idle_seconds: u64,
    /// Failures for each median of outages
    #[arg(long, default_value_t = 30)]
    failures: usize,
    /// Thousands of swaps, after the thousand that fill a new node's log and history
    #[arg(long, default_value_t = 1)]
    thousand_swaps: usize,
    /// What to measure; all if none is named
    measures: Vec<Measure>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Measure {
    Reaction,
    Killed,
    Frozen,
    Cut,
    Throughput,
    Scaling,
    Swaps,
    Traffic,
    Idle,
    Busy,
}

fn main() -> Result<()> {
    if let Some(role) = floor::Role::of_this_process() {
        return role.play();
    }
    let mut args = Args::parse();
    (args.imc, args.ballast) = (args.imc.canonicalize()?, args.ballast.canonicalize()?);
    let chosen = match &args.measures[..] {
        _ if cut::is_inside() => &[Measure::Cut],
        [] => Measure::value_variants(),
        named => named,
    };
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        for measure in chosen {
            match measure {
                Measure::Reaction => measures::reaction(&args).await?,
                Measure::Killed => measures::outage(&args, Loss::Signal(Signal::SIGKILL), "killed").await?,
                Measure::Frozen => measures::outage(&args, Loss::Signal(Signal::SIGSTOP), "frozen").await?,
                Measure::Cut if cut::is_inside() => measures::outage(&args, Loss::Cut, "cut off").await?,
                Measure::Cut => cut::run_inside()?,
                Measure::Throughput => measures::throughput(&args).await?,
                Measure::Scaling => measures::scaling(&args).await?,
                Measure::Swaps => swaps::measure(&args).await?,
                // zenoh refuses to be called from this runtime.
                Measure::Traffic => thread::scope(|scope| scope.spawn(|| traffic::measure(&args)).join())
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic))?,
                Measure::Idle => idle::measure(&args, false)?,
                Measure::Busy => idle::measure(&args, true)?,
            }
        }
        Ok(())
    })
}
