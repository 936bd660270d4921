//! `imc drain`

use imc_contract::Name;
use imc_replica::Command;

use crate::client::Target;

/// Move all work off a node, and keep it free until it restarts
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc drain plc-a")]
pub(crate) struct Args {
    /// The node
    node: Name,
    /// Let the node take work again
    #[arg(long)]
    undo: bool,
    #[command(flatten)]
    target: Target,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    args.target.give(&Command::Drain { node: args.node, undo: args.undo })
}
