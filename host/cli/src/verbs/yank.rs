//! `imc yank`

/// Withdraw a published version
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc yank` is not built yet")
}
