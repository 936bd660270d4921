//! `imc enable`

/// Put a component back into service
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc enable` is not built yet")
}
