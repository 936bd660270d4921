//! `imc enable`

use imc_contract::Name;
use imc_replica::Command;

use crate::client::Target;

/// Put a disabled component back in service
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc enable h3")]
pub(crate) struct Args {
    /// The component
    component: Name,
    #[command(flatten)]
    target: Target,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    args.target.give(&Command::Enable { component: args.component, enabled: true })
}
