//! `imc record`

/// Save what the machine did, to replay it
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc record` is not built yet")
}
