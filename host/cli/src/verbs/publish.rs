//! `imc publish`

/// Check, sign and publish a package
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc publish` is not built yet")
}
