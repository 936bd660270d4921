//! `imc node`

/// Run one node in the foreground
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc node` is not built yet")
}
