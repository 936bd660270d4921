//! `imc demo`

use crate::demo::{self, Example};
use crate::launch::Interrupted;
use crate::output;

/// Run a bundled example, simulated, and kill one of its controllers in mid-stroke
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc demo\n  imc demo relay --stay")]
pub(crate) struct Args {
    /// Which example
    #[arg(default_value = "pick-and-place")]
    example: String,
    /// Keep producing afterwards, until Ctrl-C
    #[arg(long)]
    stay: bool,
    /// List the examples, and run none
    #[arg(long, conflicts_with_all = ["example", "stay"])]
    list: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    if args.list {
        let rows = Example::all()?.into_iter().map(|example| [example.name.to_owned(), example.script.about]);
        output::say(&output::table(["example", "about"], rows));
        return Ok(());
    }
    Interrupted::excuse(demo::run(&Example::named(&args.example)?, args.stay))
}
