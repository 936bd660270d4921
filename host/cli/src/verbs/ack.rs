//! `imc ack`

/// Acknowledge alarms
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc ack` is not built yet")
}
