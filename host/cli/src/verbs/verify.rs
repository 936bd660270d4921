//! `imc verify`

/// Explore every reachable state of a machine
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc verify` is not built yet")
}
