//! `imc completions`

/// Print shell completions
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc completions` is not built yet")
}
