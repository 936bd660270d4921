//! `imc jog`

use super::command::Tell;

/// Move one device by hand
///
/// This takes manual mode: `imc start --manual`. Jogging another component stops the last one.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc jog h1 extend")]
pub(crate) struct Args {
    #[command(flatten)]
    tell: Tell,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    args.tell.run(|command| command.jog)
}
