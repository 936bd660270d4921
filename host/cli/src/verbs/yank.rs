//! `imc yank`

use imc_registry::{Location, Registry};
use semver::Version;
use serde_json::json;

use crate::output::Format;
use crate::project::notify;

/// Withdraw a version from new use; machines that have locked it keep working
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc yank acme/valve@1.2.0 --registry ./registry")]
pub(crate) struct Args {
    /// One exact version, as vendor/name@1.2.0
    #[arg(value_parser = release)]
    package: (String, Version),
    /// Where it was published
    #[arg(long, value_name = "DIR or URL", env = "IMC_REGISTRY")]
    registry: Location,
    /// Offer the version again
    #[arg(long)]
    undo: bool,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn run(Args { package: (name, version), registry, undo, format }: Args) -> anyhow::Result<()> {
    let changed = Registry::open(registry, notify)?.set_yanked(&name, &version, !undo)?;
    format.print(&json!({ "name": name, "version": version, "yanked": !undo, "changed": changed }), || {
        let tense = if changed { "is now" } else { "was already" };
        format!("{name} {version} {tense} {}", if undo { "on offer" } else { "yanked" })
    })
}

fn release(text: &str) -> Result<(String, Version), &'static str> {
    let parts = text.split_once('@').and_then(|(name, version)| Some((name.to_owned(), version.parse().ok()?)));
    parts.ok_or("expected a name and one exact version, such as acme/valve@1.2.0")
}
