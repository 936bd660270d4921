//! `imc backup`

/// Save the machine's state and packages to a file
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc backup` is not built yet")
}
