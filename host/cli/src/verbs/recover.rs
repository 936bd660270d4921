//! `imc recover`

use std::path::PathBuf;

use anyhow::Context;
use imc_contract::{Name, choices};
use imc_node::{Folder, Salvage};

use crate::output::Format;
use crate::project::MachineArg;
use crate::recovery::{Consent, Holdings, next_steps, refuse_if_running};

/// Make a surviving node the machine again, when a majority is gone for good
///
/// Stop the survivor first. This says what its data folder holds and what may be lost, and changes
/// nothing unless you agree. Of several survivors, take the one with the highest log entry.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc recover --data /var/lib/imc/plc-a")]
pub(crate) struct Args {
    /// The survivor's data folder
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// The survivor's name [default: the node whose folder it is]
    #[arg(long)]
    name: Option<Name>,
    #[command(flatten)]
    consent: Consent,
    #[command(flatten)]
    machine: MachineArg,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let mut folder = Folder::existing(&args.data)?;
    let Salvage { checkpoint, damage } = folder.salvage()?;
    let name = args.name.or_else(|| folder.node().cloned()).context("the folder names no node; give `--name`")?;
    let holdings = Holdings::of(&checkpoint);
    folder.check(&holdings.machine, &name)?;
    refuse_if_running(&args.machine)?;

    let others = choices(checkpoint.image().definition().nodes.keys().filter(|node| **node != name));
    let damage = damage.map(|cause| format!("\nThe folder is damaged, and is read only so far: {cause}."));
    args.consent.ask(&format!(
        "{name} holds:\n{holdings}{}\n\n\
         Whatever the other nodes ({others}) committed after that is lost: later orders are forgotten, and\n\
         steps that were done may be done again. If they are only out of reach and still running, there\n\
         will be two machines. Make sure that they are off.",
        damage.unwrap_or_default()
    ))?;
    folder.refound(&name, checkpoint)?;
    args.format.print(&holdings, || format!("recovered. {}", next_steps(&name)))
}
