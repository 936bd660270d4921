//! `imc force`

/// Force a signal to a value
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc force` is not built yet")
}
