//! `imc replay`

/// Rerun a recording offline
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc replay` is not built yet")
}
