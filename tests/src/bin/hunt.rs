//! The fault hunter's command. `docs/faults.md` tells what it does and checks.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use clap::Parser;
use imc_contract::parse_duration;
use imc_sim::in_parallel;
use imc_tests::hunt::{Finding, Subject, hunt};

/// Runs machines through seeded storms of faults in virtual time, and checks the guarantees throughout
#[derive(Parser)]
struct Args {
    /// A machine file or its folder, with a demo.toml for orders [default: the hunter's own, on 1 to 10 nodes]
    machine: Option<PathBuf>,
    /// How many seeds to run
    #[arg(long, default_value_t = 100)]
    seeds: u64,
    /// The first of them
    #[arg(long, default_value_t = 1)]
    from: u64,
    /// Run this one seed, and print all that happens
    #[arg(long, conflicts_with_all = ["seeds", "from"])]
    replay: Option<u64>,
    /// How long the faults of one seed go on [default: 2s; for a machine file 10s]
    #[arg(long, value_parser = parse_duration)]
    storm: Option<Duration>,
    /// Give a machine file every kind of fault, and not only the loss of one controller at a time
    #[arg(long)]
    all_faults: bool,
}

fn main() -> ExitCode {
    let args = Args::parse();
    let subjects = args.machine.as_deref().map_or_else(Subject::cells, |path| Ok(vec![Subject::example(path)?]));
    let mut subjects = match subjects {
        Ok(subjects) => subjects,
        Err(why) => {
            eprintln!("{why}");
            return ExitCode::FAILURE;
        }
    };
    for subject in &mut subjects {
        subject.storm = args.storm.unwrap_or(subject.storm);
        subject.mild_in_ten = if args.all_faults { 0 } else { subject.mild_in_ten };
    }
    let (first, count, lines) = args.replay.map_or((args.from, args.seeds, 0), |seed| (seed, 1, usize::MAX));
    let (began, mut failed, mut totals) = (Instant::now(), 0, BTreeMap::<String, u64>::new());
    let report = |Finding { seed, subject, failure, counts, trace, .. }| {
        print!("{trace}");
        counts.into_iter().for_each(|(what, times)| *totals.entry(what).or_default() += times);
        if let Some(failure) = failure {
            failed += 1;
            println!("seed {seed} ({subject}): {failure}");
        }
    };
    in_parallel(first..first.saturating_add(count), |seed| hunt(&subjects, seed, lines), report);
    println!("{}", totals.iter().map(|(what, times)| format!("{what} {times}")).collect::<Vec<_>>().join(", "));
    println!("{} of {count} seeds passed in {:.0?}", count - failed, began.elapsed());
    if failed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
