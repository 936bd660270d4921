//! `imc demo`

/// Run a bundled example in simulation, lose a controller, and see what happens
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc demo` is not built yet")
}
