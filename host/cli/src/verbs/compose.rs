//! `imc compose`

/// Find the manipulators that a parts list can build
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc compose` is not built yet")
}
