//! `imc backup`

use std::path::PathBuf;

use anyhow::{Context, ensure};
use imc_node::{Backup, Folder};

use crate::client;
use crate::output::Format;
use crate::project::MachineArg;
use crate::recovery::Holdings;

/// Save the machine's state, orders, definition and packages to one file
///
/// The machine goes on running. `imc restore` reads the file.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc backup monday.imcbackup")]
pub(crate) struct Args {
    /// The file to write
    #[arg(value_name = "FILE")]
    backup: PathBuf,
    /// Read the data folder of a node that is not running, instead of asking the machine
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    #[command(flatten)]
    machine: MachineArg,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let path = args.backup.display().to_string();
    if let Ok(old) = std::fs::read(&args.backup) {
        ensure!(old.is_empty() || Backup::is_one(&old), "{path} exists and is no backup; choose another name");
    }
    let backup = match &args.data {
        Some(data) => Folder::existing(data)?.backup()?,
        None => Backup::decode("the node's answer", &client::connect(&args.machine)?.backup()?)?,
    };
    imc_registry::write_secret(&args.backup, &backup.encode()).context("cannot write the backup")?;
    let holdings = Holdings::of(&backup.checkpoint);
    args.format.print(&holdings, || format!("saved to {path}:\n{holdings}"))
}
