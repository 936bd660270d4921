//! `imc certs`

/// Make a machine's authority, certificates and tokens
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc certs` is not built yet")
}
