//! `imc update`

/// Move the lock file to the newest allowed versions
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc update` is not built yet")
}
