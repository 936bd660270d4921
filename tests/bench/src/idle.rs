//! Pick-and-place, started and with nothing to do, polling a pymodbus server every 2 ms.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{env, fs, thread};

use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::process::{self, Process, free_ports};
use crate::{Args, imc};

const MACHINE: &str = include_str!("../../../examples/pick-and-place/machine.toml");

/// With `busy`, a thread spins on every core meanwhile, at the nodes' own priority.
pub(crate) fn measure(args: &Args, busy: bool) -> Result<()> {
    let (_rack, address) = rack()?;
    let mut file = MACHINE.replace("127.0.0.1:5020", &address);
    for (usual, free) in [7441, 7442, 7443, 8441, 8442, 8443].into_iter().zip(free_ports::<6>()?) {
        file = file.replace(&format!(":{usual}\""), &format!(":{free}\""));
    }
    let folder = process::folder()?;
    fs::write(folder.path().join("machine.toml"), file)?;
    let nodes = imc::start_nodes(&args.imc, folder.path())?;
    imc::start_machine(&args.imc, folder.path())?;

    let span = Duration::from_secs(args.idle_seconds);
    let before = nodes.iter().map(Process::processor_time).collect::<Result<Vec<_>>>()?;
    let (over, spinners) = (AtomicBool::new(false), if busy { thread::available_parallelism()?.get() } else { 0 });
    thread::scope(|scope| {
        for _ in 0..spinners {
            scope.spawn(|| {
                while !over.load(Ordering::Relaxed) {
                    std::hint::spin_loop()
                }
            });
        }
        thread::sleep(span);
        over.store(true, Ordering::Relaxed);
    });

    println!("Pick-and-place for {} s, idle, with {spinners} other threads spinning", span.as_secs());
    for ((name, node), before) in imc::NODES.iter().zip(&nodes).zip(before) {
        let share = (node.processor_time()? - before).div_duration_f64(span) * 100.0;
        println!("  {name:<8}{:>5.1} MB resident   {share:>4.1}% of a core", node.resident_megabytes()?);
    }
    let status = imc::run(&args.imc, folder.path(), &["status"])?;
    let Value::Array(history) = imc::run(&args.imc, folder.path(), &["events"])? else { anyhow::bail!("no history") };
    let suspected = history.iter().filter(|note| note["kind"] == "node" && note["up"] == false).count();
    let (totals, state) = (&status["totals"], &status["state"]);
    println!(
        "  {suspected} false suspicions, {} failovers, {} holds; it ends in {state}",
        totals["failovers"], totals["holds"]
    );
    Ok(())
}

/// A Modbus server with every cylinder retracted and the safety inputs on, and its address.
fn rack() -> Result<(Process, String)> {
    let python = env::var_os("IMC_PYTHON").context("IMC_PYTHON must name a Python with pymodbus: run `make bench`")?;
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../peers/modbus_server.py");
    let mut server = Process::start(Command::new(python).arg(script).stdout(Stdio::piped()))?;
    let (Some(commands), Some(answers)) = (&mut server.0.stdin, &mut server.0.stdout) else {
        anyhow::bail!("no pipes")
    };
    let values: Vec<bool> = (0..32).map(|input| (input < 12 && input % 2 == 0) || input >= 30).collect();
    writeln!(commands, "{}", json!({ "set": "discrete", "address": 0, "values": values }))?;
    let lines: Vec<String> = BufReader::new(answers).lines().take(2).collect::<Result<_, _>>()?;
    let ready: Value = serde_json::from_str(lines.first().context("the Modbus server has ended")?)?;
    let address = ready["ready"].as_str().context("the Modbus server gave no address")?.to_owned();
    Ok((server, address))
}
