//! `imc plant`

/// Run the simulated plant in the foreground
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc plant` is not built yet")
}
