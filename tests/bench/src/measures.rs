//! The measures that compare systems.

use std::time::Duration;

use anyhow::Result;
use nix::sys::signal::Signal;

use crate::system::{Loss, System, Work};
use crate::{Args, floor, imc, otp};

const ONE_RELAY: Work = Work { components: 1, state_bytes: 256, durable: false };
const SATURATE_FOR: Duration = Duration::from_secs(5);

/// Durations in order, for their percentiles in milliseconds.
pub(crate) struct Times(Vec<Duration>);

impl Times {
    pub(crate) fn of(mut times: Vec<Duration>) -> Self {
        times.sort();
        Self(times)
    }

    pub(crate) fn at(&self, share: f64) -> f64 {
        self.0[((self.0.len() - 1) as f64 * share).round() as usize].as_secs_f64() * 1e3
    }

    pub(crate) fn print(&self, what: &str, ratios: &[(&str, &Self)]) {
        let ratio = |(name, other): &(&str, &Self)| format!("  {:.3} x {name}", self.at(0.5) / other.at(0.5));
        let ratios: String = ratios.iter().map(ratio).collect();
        println!("  {what:<36}median {:>8.3} ms   p99 {:>8.3} ms{ratios}", self.at(0.5), self.at(0.99));
    }
}

pub(crate) async fn reaction(args: &Args) -> Result<()> {
    let on_disk = Work { durable: true, ..ONE_RELAY };
    let mut times: [Vec<Duration>; 7] = Default::default();
    // In turns, so that a slow spell of the computer falls on all alike.
    for _ in 0..3 {
        for (which, times) in times.iter_mut().enumerate() {
            let mut system = match which {
                0 | 1 => floor::start(which == 1).await,
                2 | 3 => otp::start(ONE_RELAY, which == 3).await,
                4 => imc::start(args, ONE_RELAY).await,
                5 => otp::start(on_disk, false).await,
                _ => imc::start(args, on_disk).await,
            }?;
            times.extend(&system.probe.reactions(|count| count < 1200).await?[200..]);
        }
    }
    let [link, floor, otp, dirty, imc, otp_disk, imc_disk] = times.map(Times::of);
    println!("Input to committed output, one component with 256 bytes of state; every row includes the first");
    link.print("the probe's own link", &[]);
    floor.print("floor: one zenoh round trip", &[]);
    otp.print("OTP, memory", &[]);
    dirty.print("OTP, memory, no transaction", &[]);
    imc.print("imc, memory", &[("OTP", &otp), ("floor", &floor)]);
    otp_disk.print("OTP, disk", &[]);
    imc_disk.print("imc, disk", &[("OTP", &otp_disk)]);
    Ok(())
}

/// Each failure hits a system that is started anew.
async fn outages(count: usize, loss: Loss, start: impl AsyncFn() -> Result<System>) -> Result<Times> {
    let mut times = Vec::new();
    for trial in 0..count {
        // The failure falls at different points between two heartbeats.
        times.push(start().await?.outage(loss, 100 + trial * 37 % 100).await?);
    }
    Ok(Times::of(times))
}

pub(crate) async fn outage(args: &Args, loss: Loss, what: &str) -> Result<()> {
    println!("Outage when the controller that owns the component and leads is {what}, {} times", args.failures);
    let mut peer = None;
    for (durable, mode) in [(false, "memory"), (true, "disk")] {
        let work = Work { durable, ..ONE_RELAY };
        // Beside the second that OTP takes to notice a silence, its disk makes no difference.
        let otp = match peer.take().filter(|_| !matches!(loss, Loss::Signal(Signal::SIGKILL))) {
            Some(otp) => otp,
            None => {
                let otp = outages(args.failures, loss, async || otp::start(work, false).await).await?;
                otp.print(&format!("OTP, {mode}"), &[]);
                otp
            }
        };
        let imc = outages(args.failures, loss, async || imc::start(args, work).await).await?;
        imc.print(&format!("imc, {mode}"), &[("OTP", &otp)]);
        peer = Some(otp);
    }
    Ok(())
}

async fn steps_a_second(mut system: System) -> Result<f64> {
    system.saturate(SATURATE_FOR / 5).await?;
    system.saturate(SATURATE_FOR).await
}

pub(crate) async fn throughput(args: &Args) -> Result<()> {
    println!("Committed steps a second, 1,000 components with 256 bytes of state");
    for (durable, mode) in [(false, "memory"), (true, "disk")] {
        let work = Work { components: 1000, durable, ..ONE_RELAY };
        let otp = steps_a_second(otp::start(work, false).await?).await?;
        println!("  {:<36}{otp:>8.0}", format!("OTP, {mode}"));
        if !durable {
            let dirty = steps_a_second(otp::start(work, true).await?).await?;
            println!("  {:<36}{dirty:>8.0}", "OTP, memory, no transaction");
        }
        let imc = steps_a_second(imc::start(args, work).await?).await?;
        println!("  {:<36}{imc:>8.0}  {:.1} x OTP", format!("imc, {mode}"), imc / otp);
    }
    Ok(())
}

pub(crate) async fn scaling(args: &Args) -> Result<()> {
    println!("Scaling of imc, in memory: the time for one step of every component, the owner's memory, and the outage");
    for (components, state_bytes) in [(100, 1 << 10), (1000, 1 << 10), (100, 10 << 10), (1000, 10 << 10)] {
        let start = async || imc::start(args, Work { components, state_bytes, durable: false }).await;
        let mut system = start().await?;
        let round = components as f64 / system.saturate(SATURATE_FOR).await? * 1e3;
        let memory = system.processes[0].memory()?;
        drop(system);
        let mut outages = Vec::new();
        for _ in 0..5 {
            outages.push(start().await?.outage(Loss::Signal(Signal::SIGKILL), 5).await?);
        }
        let (outage, size) = (Times::of(outages).at(0.5), state_bytes >> 10);
        println!("  {components:>5} components x {size:>2} KB   {round:>7.1} ms   {memory}   {outage:>6.1} ms");
    }
    Ok(())
}
