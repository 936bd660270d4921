//! `imc status`

/// Show the machine as it is now
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc status` is not built yet")
}
