//! `imc reset`

use imc_contract::Name;
use imc_replica::Command;

use crate::client::Target;

/// Start a faulted component afresh, without its old state
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc reset h1")]
pub(crate) struct Args {
    /// The component
    component: Name,
    #[command(flatten)]
    target: Target,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    args.target.give(&Command::Reset { component: args.component })
}
