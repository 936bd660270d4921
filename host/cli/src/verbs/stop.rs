//! `imc stop`

use imc_replica::Command;

use crate::client::Target;

/// Stop the machine, and drive its outputs to their safe values
///
/// This is no emergency stop: it needs a majority of the nodes.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc stop")]
pub(crate) struct Args {
    #[command(flatten)]
    target: Target,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    args.target.give(&Command::Stop)
}
