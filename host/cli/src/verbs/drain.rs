//! `imc drain`

/// Move all work off a node
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc drain` is not built yet")
}
