//! `imc test`

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::path::{Path, PathBuf};

use anyhow::{anyhow, ensure};
use imc_machine::Use;
use imc_registry::Resolved;
use imc_sim::{Outcome, Suite, in_parallel};
use serde_json::json;

use crate::output::{self, Format};
use crate::project::{self, MachineArg};

/// Failures that are shown with the events that led up to them. The rest are only named.
const EXPLAINED: usize = 3;

/// Run a machine's scenarios in virtual time
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc test machine.toml --only 'light curtain' --trace")]
pub(crate) struct Args {
    /// A machine file, its folder or one scenario file [default: the machine file]
    target: Option<PathBuf>,
    #[command(flatten)]
    machine: MachineArg,
    /// Run only the scenarios whose name contains this
    #[arg(long, value_name = "TEXT")]
    only: Option<String>,
    /// The seed of the first run
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Run each scenario with this many seeds, whatever it says itself
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    runs: Option<u32>,
    /// Print every step, event and output edge
    #[arg(long)]
    trace: bool,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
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
