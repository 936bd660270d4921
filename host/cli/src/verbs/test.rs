//! `imc test`

/// Run a machine's scenarios, or check a package's conformance
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc test` is not built yet")
}
