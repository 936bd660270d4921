//! `imc completions`

use clap::CommandFactory;

use crate::output;

/// Print a script that makes a shell complete imc's verbs and options
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc completions bash > ~/.local/share/bash-completion/completions/imc")]
pub(crate) struct Args {
    /// The shell
    shell: clap_complete::Shell,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut crate::Cli::command(), "imc", &mut script);
    output::verbatim(&String::from_utf8(script)?);
    Ok(())
}
