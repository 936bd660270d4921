//! `imc move`

use imc_contract::Name;
use imc_replica::Command;

use crate::client::Target;

/// Move a component to another node, between two of its steps
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc move h1 plc-b")]
pub(crate) struct Args {
    /// The component
    component: Name,
    /// One of the nodes that the machine file allows it
    node: Name,
    #[command(flatten)]
    target: Target,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    args.target.give(&Command::Move { component: args.component, node: args.node })
}
