//! Pick-and-place, started and with nothing to do, polling a pymodbus server every 2 ms.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{env, fs, thread};

use anyhow::{Context, Result};
use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};
use serde_json::{Value, json};

use crate::process::Process;
use crate::{Args, imc};

/// With `busy`, a thread spins on every core meanwhile, at the nodes' own priority.
pub(crate) fn measure(args: &Args, busy: bool) -> Result<()> {
    let (_rack, address) = rack()?;
    let (folder, _) = imc::pick_and_place(Some(&address))?;
    forget(&args.imc)?;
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
        println!("  {name:<8}{}   {share:>4.1}% of a core", node.memory()?);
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

/// Has a program read from the disk again, as after a boot. One that was just written is cached in large pieces,
/// and all of a piece counts as resident once any of it is used.
fn forget(program: &Path) -> Result<()> {
    let file = fs::File::open(program)?;
    file.sync_all()?;
    Ok(posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED)?)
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
