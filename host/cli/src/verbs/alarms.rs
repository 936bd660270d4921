//! `imc alarms`

/// List alarms
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc alarms` is not built yet")
}
