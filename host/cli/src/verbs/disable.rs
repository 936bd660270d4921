//! `imc disable`

use imc_contract::Name;
use imc_replica::Command;

use crate::client::Target;

/// Take a component out of service
///
/// Its outputs go to their safe values, and the machine works around it where it can.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc disable h3")]
pub(crate) struct Args {
    /// The component
    component: Name,
    #[command(flatten)]
    target: Target,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    args.target.give(&Command::Enable { component: args.component, enabled: false })
}
