//! `imc rollback`

/// Return a component to the package it had before
#[derive(clap::Args)]
pub(crate) struct Args {}

pub(crate) fn run(_: Args) -> anyhow::Result<()> {
    anyhow::bail!("`imc rollback` is not built yet")
}
