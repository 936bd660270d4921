//! `imc apply`

/// Bring the running machine to what the file says
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc apply` is not built yet")
}
