//! `imc command`

/// Give a component one of its commands
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc command` is not built yet")
}
