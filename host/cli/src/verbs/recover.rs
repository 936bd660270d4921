//! `imc recover`

/// Make one surviving node the machine again
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc recover` is not built yet")
}
