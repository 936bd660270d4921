//! Cuts a process off from all others, with nftables, in a network namespace that is made for it.

use std::env;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::process::output;

/// Set for the run of this program that is inside the namespace.
const INSIDE: &str = "IMC_BENCH_NAMESPACE";

/// Whether this process may cut links.
pub(crate) fn is_inside() -> bool {
    env::var_os(INSIDE).is_some()
}

/// Runs this program again, with the same arguments, on a loopback of its own.
pub(crate) fn run_inside() -> Result<()> {
    let mut unshare = Command::new("unshare");
    unshare.args(["--map-root-user", "--net", "sh", "-c", r#"ip link set lo up && exec "$@""#, "sh"]);
    let status = unshare.arg(env::current_exe()?).args(env::args_os().skip(1)).env(INSIDE, "1").status();
    ensure!(status.context("cannot run unshare")?.success(), "the run in a network namespace failed");
    Ok(())
}

/// Drops every packet of a process's connections, and lets nobody make a new one.
pub(crate) fn isolate(process: u32) -> Result<()> {
    let sockets = output("ss", &["-Htnp"])?;
    let own = sockets.lines().filter(|line| line.contains(&format!("pid={process},")));
    let ports = own.filter_map(|line| Some(line.split_whitespace().nth(3)?.rsplit_once(':')?.1));
    let ports = ports.collect::<Vec<_>>().join(", ");
    // On the way in, so that the sender notices no more than it would of a pulled cable.
    let rules = format!("tcp sport {{ {ports} }} drop; tcp dport {{ {ports} }} drop; tcp flags syn drop;");
    nft(&format!("table ip cut {{ chain in {{ type filter hook input priority 0; {rules} }}; }}"))
}

pub(crate) fn heal() -> Result<()> {
    nft("delete table ip cut")
}

fn nft(script: &str) -> Result<()> {
    ensure!(is_inside(), "links are cut only in a network namespace of the benchmark's own");
    output("nft", &[script]).map(drop)
}
