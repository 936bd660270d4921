//! `imc swap`

/// Replace a component's package while it runs
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc swap` is not built yet")
}
