//! Erlang/OTP, as `pair.erl` sets it up.

use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use tokio::net::TcpListener;

use crate::probe::Probe;
use crate::process::{self, Process, free_ports};
use crate::system::{System, Work};

/// Schedulers that spin would starve the other nodes on a small machine, and 1 s is the shortest tick.
const FLAGS: &str = "-noshell -start_epmd false -setcookie bench +sbwt none +sbwtdcpu none +sbwtdio none \
    -kernel logger_level none -kernel inet_dist_use_interface {127,0,0,1} -kernel net_ticktime 1 \
    -kernel prevent_overlapping_partitions false";
const PAIR: &str = "-kernel distributed [{pair,0,['a@127.0.0.1','b@127.0.0.1']}] -kernel sync_nodes_timeout 10000 \
    -kernel sync_nodes_mandatory ['a@127.0.0.1','b@127.0.0.1']";

/// With `dirty`, state is copied without a transaction: mnesia's fastest way that still waits for the standby.
pub(crate) async fn start(work: Work, dirty: bool) -> Result<System> {
    let folder = process::folder()?;
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/pair.erl");
    let compiled = Command::new("erlc").arg(source).current_dir(&folder).status();
    ensure!(compiled.context("cannot run erlc: install erlang-base and erlang-mnesia")?.success(), "erlc failed");

    let [mapper_port] = free_ports()?;
    let command = |program: &str| {
        let mut command = Command::new(program);
        command.env("ERL_EPMD_ADDRESS", "127.0.0.1").env("ERL_EPMD_PORT", mapper_port.to_string());
        command.current_dir(&folder).stdout(Stdio::null());
        command
    };
    let mapper = Process::start(&mut command("epmd"))?;
    let node = |name: &str, flags: String| {
        Process::start(command("erl").args(format!("-name {name}@127.0.0.1 {FLAGS} {flags}").split_whitespace()))
    };
    let mode = if work.durable {
        "disk"
    } else if dirty {
        "dirty"
    } else {
        "memory"
    };
    let controller = || format!("{PAIR} -run pair controller {mode} {} {}", work.components, work.state_bytes);
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let field = format!("-hidden -run pair field {} {}", listener.local_addr()?.port(), work.components);
    let processes = vec![node("a", controller())?, node("b", controller())?, node("io", field)?, mapper];
    Ok(System { probe: Probe::plain(&listener, work.components).await?, processes, folder })
}
