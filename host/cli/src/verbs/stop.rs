//! `imc stop`

/// Stop the machine
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc stop` is not built yet")
}
