//! `imc restore`

/// Make a data folder from a backup
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc restore` is not built yet")
}
