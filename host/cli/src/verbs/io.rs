//! `imc io`

/// Show live signals and their quality
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc io` is not built yet")
}
