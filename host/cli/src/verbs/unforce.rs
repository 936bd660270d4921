//! `imc unforce`

use imc_contract::Name;
use imc_replica::Command;

use crate::client::Target;

/// End a force
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc unforce h1.extended")]
pub(crate) struct Args {
    /// An address, or COMPONENT.SIGNAL
    #[arg(required_unless_present = "all")]
    signal: Option<Name>,
    /// End every force
    #[arg(long, conflicts_with = "signal")]
    all: bool,
    #[command(flatten)]
    target: Target,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    args.target.give(&Command::Unforce { signal: args.signal })
}
