//! `imc update`

use anyhow::bail;
use imc_contract::{Name, choices};
use imc_machine::Use;
use serde_json::json;

use crate::output::Format;
use crate::project::{self, MachineArg, Project};

/// Move the lock file to the newest versions that the machine file allows
///
/// The lock file changes only if the machine is valid with the new versions. A running machine
/// does not change until `imc apply`.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc update acme/valve")]
pub(crate) struct Args {
    /// The packages to move, as vendor/name; none for all
    packages: Vec<String>,
    /// Say what would move, and leave the lock file as it is
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    machine: MachineArg,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn run(Args { packages, dry_run, machine, format }: Args) -> anyhow::Result<()> {
    let (file, mut resolver) = project::open(&machine)?;
    let named = file.uses().iter().filter_map(|uses| match uses {
        Use::Named { name, .. } => Some(name),
        Use::Path(_) => None,
    });
    let names: std::collections::BTreeSet<&Name> = named.collect();
    if let Some(unknown) = packages.iter().find(|wanted| !names.iter().any(|name| *name == wanted.as_str())) {
        bail!("{} does not use `{unknown}`; it uses: {}", machine.file.display(), choices(&names));
    }
    for name in names.into_iter().filter(|name| packages.is_empty() || packages.contains(&name.to_string())) {
        resolver.update(name.clone());
    }
    Project::resolve(&file, &mut resolver)?;
    if !dry_run {
        resolver.save()?;
    }
    let changes = resolver.changes();
    format.print(&json!({ "changes": changes, "dry-run": dry_run }), || {
        let lock_file = resolver.lock_file();
        let outcome = match (changes.is_empty(), dry_run) {
            (true, _) => "every package is as new as the machine file allows".to_owned(),
            (false, true) => format!("{} is left as it was", lock_file.display()),
            (false, false) => format!("wrote {}; `imc apply` brings a running machine to it", lock_file.display()),
        };
        changes.iter().map(ToString::to_string).chain([outcome]).collect::<Vec<_>>().join("\n")
    })
}
