//! `imc order`

/// Place, change or cancel an order
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc order` is not built yet")
}
