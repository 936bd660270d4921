//! `imc apply`

use std::sync::Arc;
use std::time::Duration;

use imc_contract::{format_duration, parse_duration};
use imc_hmi::{Apply, Running};
use imc_replica::Command;
use serde_json::json;

use crate::client::Target;
use crate::project::{self, Project};
use crate::{changes, output};

/// Bring the running machine to what its file says, whole or not at all
///
/// Components that the change does not touch never pause.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc apply --dry-run")]
pub(crate) struct Args {
    /// Only show the difference
    #[arg(long)]
    dry_run: bool,
    /// Wait until the components that change are idle, and start afresh those whose state cannot be read
    #[arg(long)]
    when_idle: bool,
    /// How long replaced packages stay ready to take over (30s)
    #[arg(long, value_parser = parse_duration, value_name = "DURATION")]
    probation: Option<Duration>,
    /// Give up the swap or apply that is under way
    #[arg(long, conflicts_with_all = ["dry_run", "when_idle", "probation"])]
    abandon: bool,
    #[command(flatten)]
    target: Target,
}

pub(crate) fn run(Args { dry_run, when_idle, probation, abandon, target }: Args) -> anyhow::Result<()> {
    if abandon {
        return target.give(&Command::Abandon);
    }
    let project = if dry_run {
        let (file, mut resolver) = project::open(&target.machine)?;
        Project::resolve(&file, &mut resolver)?
    } else {
        Project::load(&target.machine)?
    };
    let Running { revision, definition: running } = target.read(imc_hmi::Client::definition)?;
    let differences = imc_machine::diff(&running, &project.definition);
    if !target.format.json {
        differences.iter().for_each(|difference| output::say(&difference.to_string()));
    }
    let mut change = None;
    if !dry_run && !differences.is_empty() {
        let client = target.connect()?;
        for (_, wasm) in project.packages().iter().filter(|(digest, _)| !running.packages.contains_key(digest)) {
            client.upload(wasm)?;
        }
        let (definition, probation) = (Arc::new(project.definition), probation.map(format_duration));
        change = changes::finish(&client, &client.apply(&Apply { base: revision, definition, when_idle, probation })?)?;
    }
    let report = json!({ "differences": differences, "applied": change.is_some(), "change": change });
    target.format.print(&report, || match &change {
        Some(change) => format!("change {} is in force", change.id),
        None if differences.is_empty() => "the machine is as the file says".to_owned(),
        None => "nothing was changed, as this is a dry run".to_owned(),
    })
}
