//! `imc inspect`

/// Show a package's data sheet
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc inspect` is not built yet")
}
