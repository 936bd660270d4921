//! What pick-and-place puts on the network, between its nodes and to a watcher, idle and while it produces.

use std::collections::BTreeMap;
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::process::{self, Process};
use crate::{Args, floor, imc};

const SPAN: Duration = Duration::from_secs(20);

pub(crate) fn measure(args: &Args) -> Result<()> {
    let (folder, ports) = imc::pick_and_place(None)?;
    let mut run = Command::new(&args.imc);
    let _machine = Process::start(run.args(["run", "--sim"]).current_dir(&folder).stdout(Stdio::null()))?;
    imc::start_machine(&args.imc, folder.path())?;
    let pass = |producing: bool| -> Result<f64> {
        let start = Instant::now();
        for x in [1, 3, 2, 4].into_iter().cycle().take_while(|_| producing && start.elapsed() < SPAN) {
            imc::run(&args.imc, folder.path(), &["order", "picker", "pick", &format!("x={x}"), "y=1", "--wait"])?;
        }
        thread::sleep(SPAN.saturating_sub(start.elapsed()));
        Ok(start.elapsed().as_secs_f64())
    };

    println!("Pick-and-place's traffic, without the headers of TCP and IP");
    for (producing, what) in [(false, "idle"), (true, "producing")] {
        let before = sent_among(&ports)?;
        let seconds = pass(producing)?;
        println!("  {what}: {:.1} kB/s between all nodes", (sent_among(&ports)? - before) / seconds / 1e3);

        let (watcher, (count, counted)) = (floor::open("connect", ports[0])?, mpsc::channel());
        floor::subscribe(&watcher, "imc/**", move |key, payload| {
            let _ = count.send((key.split('/').nth(2).unwrap_or_default().to_owned(), key.len() + payload.len()));
        })?;
        let seconds = pass(producing)?;
        let mut topics = BTreeMap::<String, (f64, f64)>::new();
        for (topic, size) in counted.try_iter() {
            let (samples, bytes) = topics.entry(topic).or_default();
            (*samples, *bytes) = (*samples + 1.0 / seconds, *bytes + size as f64 / seconds);
        }
        for (topic, (samples, bytes)) in topics {
            println!("    to a watcher, {topic:<12}{samples:>6.1} samples/s {:>6.1} kB/s", bytes / 1e3);
        }
    }
    Ok(())
}

/// The bytes that have gone either way on the open connections to these ports.
fn sent_among(ports: &[u16]) -> Result<f64> {
    let to_any = ports.iter().map(|port| format!("dport = :{port}")).collect::<Vec<_>>().join(" or ");
    let sockets = process::output("ss", &["-Hti", &to_any])?;
    let counts = sockets.split_whitespace().filter_map(|field| field.split_once(':'));
    let counts = counts.filter(|(name, _)| ["bytes_sent", "bytes_received"].contains(name));
    Ok(counts.filter_map(|(_, count)| count.parse::<f64>().ok()).sum())
}
