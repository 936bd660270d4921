//! imc, as two controllers and an I/O node with default timing.

use std::fmt::Write;
use std::fs::{self, File};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use tempfile::TempDir;
use tokio::net::TcpListener;

use crate::Args;
use crate::probe::Probe;
use crate::process::{self, Process, free_ports};
use crate::system::{System, Work};

pub(crate) const NODES: [&str; 3] = ["plc-a", "plc-b", "rtu"];

pub(crate) async fn start(args: &Args, work: Work) -> Result<System> {
    let folder = process::folder()?;
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    fs::copy(&args.ballast, folder.path().join("ballast.wasm"))?;
    fs::write(folder.path().join("machine.toml"), machine_file(work, listener.local_addr()?.port())?)?;
    let processes = start_nodes(&args.imc, folder.path())?;
    let mut probe = Probe::plant(&listener, work.components).await?;
    let (imc, home) = (args.imc.clone(), folder.path().to_owned());
    probe.during(async { tokio::task::spawn_blocking(move || start_machine(&imc, &home)).await? }).await?;
    Ok(System { probe, processes, folder })
}

fn machine_file(work: Work, plant: u16) -> Result<String> {
    let durability = if work.durable { "disk" } else { "memory" };
    let mut file = format!("[machine]\nname = 'bench'\ndurability = '{durability}'\n");
    for (node, [port, http]) in NODES.iter().zip(free_ports::<6>()?.as_chunks().0) {
        writeln!(file, "[nodes.{node}]\naddress = '127.0.0.1:{port}'\nhttp = '127.0.0.1:{http}'")?;
    }
    writeln!(file, "role = 'io'\n[io.rack]\ndriver = 'sim'\naddress = '127.0.0.1:{plant}'\nnodes = ['rtu']")?;
    // The probe shares its thread with the measurements, and may be slow to answer a poll.
    writeln!(file, "poll = '100ms'\ntimeout = '2s'")?;
    for at in 0..work.components {
        writeln!(file, "[components.c{at}]\nuse = './ballast.wasm'\nparams.bytes = {}", work.state_bytes)?;
        writeln!(file, "signals = {{ in = 'rack.in{at}', out = 'rack.out{at}' }}")?;
    }
    Ok(file)
}

/// A folder with that example's file, on free ports and perhaps with another rack, and the nodes' zenoh ports.
pub(crate) fn pick_and_place(rack: Option<&str>) -> Result<(TempDir, Vec<u16>)> {
    const USUAL_RACK: &str = "127.0.0.1:5020";
    let mut file = include_str!("../../../examples/pick-and-place/machine.toml").to_owned();
    let (folder, ports) = (process::folder()?, free_ports::<6>()?);
    for (usual, free) in [7441, 7442, 7443, 8441, 8442, 8443].into_iter().zip(ports) {
        file = file.replace(&format!(":{usual}\""), &format!(":{free}\""));
    }
    fs::write(folder.path().join("machine.toml"), file.replace(USUAL_RACK, rack.unwrap_or(USUAL_RACK)))?;
    Ok((folder, ports[..NODES.len()].to_vec()))
}

pub(crate) fn start_nodes(imc: &Path, home: &Path) -> Result<Vec<Process>> {
    let start = |node: &&str| {
        let log = File::create(home.join(format!("{node}.log")))?;
        Process::start(Command::new(imc).args(["node", "--name", node, "--data", node]).current_dir(home).stderr(log))
    };
    NODES.iter().map(start).collect()
}

/// Starts the machine once all its nodes are up.
pub(crate) fn start_machine(imc: &Path, home: &Path) -> Result<()> {
    let deadline = Instant::now() + Duration::from_secs(60);
    let is_ready = |status: serde_json::Value| {
        status["ready"] == true && NODES.iter().all(|node| status["nodes"][node]["prepared"] == true)
    };
    while !run(imc, home, &["status"]).is_ok_and(is_ready) {
        ensure!(Instant::now() < deadline, "the machine did not get ready: {}", run(imc, home, &["status"])?);
        std::thread::sleep(Duration::from_millis(100));
    }
    run(imc, home, &["start"]).map(drop)
}

/// Runs a verb, and returns its JSON.
pub(crate) fn run(imc: &Path, home: &Path, arguments: &[&str]) -> Result<serde_json::Value> {
    let output = Command::new(imc).args(arguments).arg("--json").current_dir(home).output()?;
    ensure!(output.status.success(), "imc {arguments:?}: {}", String::from_utf8_lossy(&output.stderr));
    Ok(serde_json::from_slice(&output.stdout)?)
}
