//! `imc reset`

/// Start a faulted component afresh
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc reset` is not built yet")
}
