//! `imc start`

use imc_replica::Command;

use crate::client::Target;

/// Start the machine
///
/// It is refused while anything is unsafe. Orders that a stop or a hold interrupted carry on.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc start")]
pub(crate) struct Args {
    /// Go to manual mode, in which one component at a time can be jogged
    #[arg(long)]
    manual: bool,
    #[command(flatten)]
    target: Target,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    args.target.give(&Command::Start { manual: args.manual })
}
