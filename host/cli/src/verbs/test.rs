//! `imc test`

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::path::{Path, PathBuf};

use anyhow::{anyhow, ensure};
use imc_machine::Use;
use imc_registry::Resolved;
use imc_sim::{Outcome, Suite, in_parallel};
use serde_json::json;

use crate::conformance::{CheckArgs, DEFAULT_SEED};
use crate::output::{self, Format};
use crate::project::{self, MachineArg};

/// Failures that are shown with the events that led up to them. The rest are only named.
const EXPLAINED: usize = 3;

/// Run a machine's scenarios in virtual time, or check a package's conformance
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc test machine.toml --only 'light curtain' --trace\n  imc test counter.wasm")]
pub(crate) struct Args {
    /// A machine file, its folder or one scenario file; or a .wasm file, VENDOR/NAME or a Rust component's folder
    /// [default: the component in this folder, or else the machine file]
    target: Option<PathBuf>,
    #[command(flatten)]
    machine: MachineArg,
    /// Run only the scenarios whose name contains this
    #[arg(long, value_name = "TEXT")]
    only: Option<String>,
    /// The seed of the first run
    #[arg(long, default_value_t = DEFAULT_SEED)]
    seed: u64,
    /// Run each scenario with this many seeds, whatever it says itself
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    runs: Option<u32>,
    /// Print every step, event and output edge
    #[arg(long)]
    trace: bool,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    check: CheckArgs,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let here = args.machine.is_default().then_some(Path::new("."));
    match args.target.as_deref().or(here).filter(|target| is_package(target)) {
        Some(package) => test_package(package, &args),
        None => test_machine(&args),
    }
}

fn is_package(target: &Path) -> bool {
    let has_extension = |wanted| target.extension().is_some_and(|it| it.eq_ignore_ascii_case(wanted));
    let is_name = || matches!(target.to_string_lossy().parse(), Ok(Use::Named { .. }));
    has_extension("wasm")
        || target.join("Cargo.toml").is_file()
        || (!target.exists() && !has_extension("toml") && is_name())
}

fn test_package(target: &Path, args: &Args) -> anyhow::Result<()> {
    let for_machines = args.only.is_some() || args.runs.is_some() || args.trace;
    ensure!(!for_machines, "`--only`, `--runs` and `--trace` are for a machine's scenarios, and this is a package");
    let name = target.to_string_lossy();
    let wasm = if target.is_dir() {
        imc_vendor::build(target)?.wasm.into()
    } else {
        project::package(&args.machine, &name)?.2
    };
    let report = args.check.run(&name, &wasm, &args.machine, args.seed)?;
    args.format.print(&report, || report.to_string())?;
    ensure!(report.passed, "{} fails its conformance check", report.package);
    Ok(())
}

fn test_machine(args: &Args) -> anyhow::Result<()> {
    ensure!(!args.check.is_used(), "`--param`, `--like` and `--sequences` are for a package; name one");
    let suite = load(args.target.as_ref().unwrap_or(&args.machine.file), args.only.as_deref())?;
    let (mut outcomes, mut failed) = (Vec::new(), 0);
    let report = |outcome: Outcome| {
        failed += usize::from(outcome.failure.is_some());
        if !args.format.json {
            output::say(&describe(&outcome, args.trace || failed <= EXPLAINED));
        }
        outcomes.push(outcome);
    };
    in_parallel(suite.runs(args.seed, args.runs), |(case, seed)| case.run(seed, args.trace), report);
    let (passed, seconds) = (outcomes.len() - failed, outcomes.iter().map(|outcome| outcome.seconds).sum::<f64>());
    args.format.print(&json!({ "passed": passed, "failed": failed, "runs": outcomes }), || {
        format!("\n{passed} passed, {failed} failed, in {seconds:.1} s of virtual time")
    })?;
    ensure!(
        failed == 0,
        "{failed} of {} runs failed; `--only NAME --seed N --trace` shows one in full",
        outcomes.len()
    );
    Ok(())
}

fn load(target: &Path, only: Option<&str>) -> anyhow::Result<Suite> {
    let mut resolvers = BTreeMap::new();
    let mut find = |machine: &Path, uses: &Use| {
        let resolver = match resolvers.entry(machine.to_owned()) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(
                project::resolver(&MachineArg { file: machine.to_owned() }).map_err(|error| format!("{error:#}"))?,
            ),
        };
        let Resolved { package, wasm } = resolver.resolve(uses).map_err(|error| error.to_string())?;
        Ok((package, wasm))
    };
    Suite::load(target, only, &mut find).map_err(|error| anyhow!(error))
}

fn describe(outcome: &Outcome, in_full: bool) -> String {
    let Outcome { name, seed, seconds, shown, failure, trace, .. } = outcome;
    let mut lines =
        vec![format!("{} {name}  [seed {seed}, {seconds:.1} s]", if failure.is_some() { "FAILED" } else { "ok    " })];
    lines.extend(shown.iter().map(|line| format!("       {line}")));
    lines.extend(Some(trace.clone()).filter(|trace| in_full && !trace.is_empty()));
    lines.extend(failure.iter().filter(|_| in_full).map(|failure| format!("{failure}\n")));
    lines.join("\n")
}
