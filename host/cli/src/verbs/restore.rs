//! `imc restore`

use std::path::PathBuf;

use imc_contract::Name;
use imc_node::{Backup, Error, Folder};

use crate::files;
use crate::output::Format;
use crate::project::{self, MachineArg};
use crate::recovery::{Consent, Holdings, next_steps, refuse_if_running};

/// Fill one node's data folder from a backup, so that it founds the machine anew
///
/// Stop every node first. Afterwards start this one, and the others with empty data folders. The
/// machine comes up held.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc restore monday.imcbackup --name plc-a --data /var/lib/imc/plc-a")]
pub(crate) struct Args {
    /// What `imc backup` wrote
    #[arg(value_name = "FILE")]
    backup: PathBuf,
    /// The node that is to found the machine
    #[arg(long)]
    name: Name,
    /// Its data folder
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    #[command(flatten)]
    consent: Consent,
    #[command(flatten)]
    machine: MachineArg,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let path = args.backup.display().to_string();
    let backup = Backup::decode(&path, &files::read(&args.backup)?)?;
    let holdings = Holdings::of(&backup.checkpoint);
    if let Ok(file) = project::file(&args.machine) {
        let (found, expected) = (&holdings.machine, file.name());
        anyhow::ensure!(found == expected, "{path} is a backup of the machine `{found}`, not of `{expected}`");
    }
    let mut folder = Folder::open(&args.data)?;
    folder.check(&holdings.machine, &args.name)?;
    refuse_if_running(&args.machine)?;
    match folder.salvage() {
        Err(Error::Blank(_)) => {}
        Ok(old) => {
            args.consent.ask(&format!("This replaces what {folder} holds:\n{}", Holdings::of(&old.checkpoint)))?
        }
        Err(error) => args.consent.ask(&format!("This replaces what is left there: {error}"))?,
    }
    backup.restore(&mut folder, &args.name)?;
    args.format.print(&holdings, || format!("restored:\n{holdings}\n\n{}", next_steps(&args.name)))
}
