//! `imc disable`

/// Take a component out of service
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc disable` is not built yet")
}
