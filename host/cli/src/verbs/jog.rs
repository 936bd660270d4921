//! `imc jog`

/// Move one device by hand, in manual mode
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc jog` is not built yet")
}
