//! `imc login`

/// Store credentials for a registry
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc login` is not built yet")
}
