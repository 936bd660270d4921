//! `imc ack`

use imc_contract::Name;
use imc_replica::Command;

use crate::client::Target;

/// Acknowledge an alarm
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc ack h1:timeout")]
pub(crate) struct Args {
    /// The alarm, as `imc alarms` lists it
    #[arg(required_unless_present = "all")]
    alarm: Option<Name>,
    /// Acknowledge every alarm
    #[arg(long, conflicts_with = "alarm")]
    all: bool,
    #[command(flatten)]
    target: Target,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    args.target.give(&Command::Acknowledge { alarm: args.alarm })
}
