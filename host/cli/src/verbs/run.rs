//! `imc run`

/// Run every node of a machine on this computer
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc run` is not built yet")
}
