//! `imc verify`

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{anyhow, bail, ensure};
use imc_contract::{format_duration, parse_duration};
use imc_sandbox::Sandbox;
use imc_verify::{Bound, Options, Pass, Report, Trace};
use serde::Serialize;

use crate::files;
use crate::output::{self, Format, count};
use crate::project::{MachineArg, Project};

const PROGRESS_EVERY: Duration = Duration::from_secs(2);

/// Explore a machine's states, with its models, for anything that must not happen
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  imc verify --order \"picker pick x=3 y=1\" --save trace.json\n  imc verify --rerun trace.json"
)]
pub(crate) struct Args {
    #[command(flatten)]
    machine: MachineArg,
    /// An order to place, at any moment; repeat for more [default: chosen from the skills]
    #[arg(long = "order", value_name = "\"COMPONENT SKILL [KEY=VALUE]...\"")]
    orders: Vec<String>,
    /// Something that a person does to the plant, at any moment; repeat for more
    #[arg(long = "act", value_name = "\"MODEL COMMAND [KEY=VALUE]...\"")]
    actions: Vec<String>,
    /// How often a safety input may trip in one run
    #[arg(long, value_name = "N", default_value_t = Options::default().trips)]
    trips: u8,
    /// How many device faults may occur in one run
    #[arg(long, value_name = "N", default_value_t = Options::default().faults)]
    faults: u8,
    /// End a pass at this many states
    #[arg(long, value_name = "N", default_value_t = Options::default().most_states)]
    max_states: u32,
    /// Stop after this long
    #[arg(long, value_name = "DURATION", default_value = "5min", value_parser = parse_duration)]
    max_time: Duration,
    /// The machine time within which every order must end
    #[arg(long, value_name = "DURATION", default_value = "10min", value_parser = parse_duration)]
    horizon: Duration,
    /// Fail if the search hit a bound
    #[arg(long)]
    exhaustive: bool,
    /// Write the trace of a violation to this file
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    /// Run a saved trace again
    #[arg(long, value_name = "FILE", conflicts_with_all = ["orders", "actions", "trips", "faults"])]
    rerun: Option<PathBuf>,
    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
struct Timed<'a> {
    #[serde(flatten)]
    report: &'a Report,
    states: usize,
    seconds: f64,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let read = |file: &PathBuf| Trace::read(&files::read(file)?).map_err(|why| anyhow!("{} {why}", file.display()));
    let trace = args.rerun.as_ref().map(read).transpose()?;
    let mut project = Project::load(&args.machine)?;
    project.definition.anchor_folders(&args.machine.file);
    let mut sandbox = Sandbox::new();
    for wasm in project.packages().values() {
        sandbox.load(wasm).map_err(|why| anyhow!("a package {why}"))?;
    }
    let Args { orders, actions, trips, faults, horizon, .. } = args;
    let options =
        Options { orders, actions, trips, faults, horizon, most_states: args.max_states, ..Options::default() };

    let began = Instant::now();
    let mut shown = began;
    let progress = &mut |pass: &Pass| {
        if shown.elapsed() > PROGRESS_EVERY {
            shown = Instant::now();
            output::note(&format!("{}: {} states so far, {} moves deep", disturbances(pass), pass.states, pass.depth));
        }
        began.elapsed() < args.max_time
    };
    let report = match &trace {
        Some(trace) => imc_verify::rerun(&project.definition, &mut sandbox, trace, &options, progress),
        None => imc_verify::verify(&project.definition, &mut sandbox, &options, progress),
    };
    let report = report.map_err(|why| anyhow!(why))?;
    let states = report.passes.iter().map(|pass| pass.states).max().unwrap_or(0);
    let timed = Timed { report: &report, states, seconds: began.elapsed().as_secs_f64() };
    args.format.print(&timed, || describe(&timed, &options, trace.as_ref()))?;

    if let Some(violation) = &report.violation {
        match &args.save {
            Some(file) => {
                files::write(file, &serde_json::to_vec_pretty(&violation.trace)?)?;
                output::note(&format!(
                    "To run it again: imc verify -m {} --rerun {}",
                    args.machine.file.display(),
                    file.display()
                ));
            }
            None if trace.is_none() => output::note("Add --save FILE to keep this trace for --rerun."),
            None => {}
        }
        bail!("{}: {}", violation.rule, violation.text);
    }
    ensure!(report.exhaustive || !args.exhaustive, "the search was not exhaustive");
    Ok(())
}

fn disturbances(pass: &Pass) -> String {
    format!("{}, {}", count(pass.trips.into(), "trip"), count(pass.faults.into(), "fault"))
}

fn describe(Timed { report, seconds, .. }: &Timed<'_>, options: &Options, trace: Option<&Trace>) -> String {
    let list = |title: &str, option: &str, used: &[String], given: &[String]| {
        let origin = if given.is_empty() && trace.is_none() {
            format!(", chosen for you (give others with {option})")
        } else {
            String::new()
        };
        (!used.is_empty()).then(|| format!("{title}{origin}:\n  {}", used.join("\n  ")))
    };
    let orders = list("Orders", "--order", &report.orders, &options.orders);
    let mut parts =
        Vec::from_iter(orders.into_iter().chain(list("Actions", "--act", &report.actions, &options.actions)));
    if parts.is_empty() {
        parts.push(
            "Nothing sets the machine to work: give it orders with --order, or work the plant with --act.".into(),
        );
    }
    if let Some((trace, followed)) = trace.zip(report.followed) {
        parts.push(format!("The machine took {followed} of the trace's {} moves.", trace.steps.len()));
    }
    let row = |(at, pass): (usize, &Pass)| {
        let result = match pass.bound {
            _ if at + 1 == report.passes.len() && report.violation.is_some() => "violation".to_owned(),
            None => "exhaustive".to_owned(),
            Some(Bound::States) => "stopped at --max-states".to_owned(),
            Some(Bound::Memory) => "stopped: saved states fill 1 GiB".to_owned(),
            Some(Bound::Stopped) => "stopped at --max-time".to_owned(),
            Some(Bound::Horizon) => format!("timers still run after {}", format_duration(options.horizon)),
        };
        [disturbances(pass), pass.states.to_string(), pass.transitions.to_string(), pass.depth.to_string(), result]
    };
    if !report.passes.is_empty() {
        parts.push(output::table(
            ["up to", "states", "moves", "depth", "result"],
            report.passes.iter().enumerate().map(row),
        ));
    }
    parts.push(match &report.violation {
        Some(violation) => violation.to_string(),
        None if report.exhaustive => format!("No violation. The search was exhaustive, and took {seconds:.1} s."),
        None => format!(
            "No violation in the states explored in {seconds:.1} s. The search hit a bound, and was NOT exhaustive."
        ),
    });
    parts.join("\n\n")
}
