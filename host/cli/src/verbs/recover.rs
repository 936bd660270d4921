//! `imc recover`

use std::fmt;
use std::io::{self, IsTerminal};
use std::path::PathBuf;

use anyhow::{Context, bail, ensure};
use imc_contract::{Name, choices};
use imc_node::{Folder, Salvage};
use imc_replica::Checkpoint;
use serde::Serialize;

use crate::client;
use crate::output::{self, Format};
use crate::project::MachineArg;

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

pub(super) fn next_steps(node: &Name) -> String {
    format!(
        "Start {node}, and the other nodes with empty data folders. The machine comes up held:\ncompare it with the plant before `imc start`."
    )
}

pub(super) fn refuse_if_running(machine: &MachineArg) -> anyhow::Result<()> {
    if let Some(status) = client::connect(machine).ok().and_then(|client| client.status().ok()).filter(|it| it.live) {
        bail!(
            "the machine is still running, with a majority around `{}`; a node with an empty data folder refills from it",
            status.node
        );
    }
    Ok(())
}

/// The option of a verb that may lose something.
#[derive(clap::Args)]
pub(super) struct Consent {
    /// Go ahead without asking
    #[arg(long)]
    yes: bool,
}

impl Consent {
    /// Says what is at stake, and fails unless the user agrees.
    pub(super) fn ask(&self, stakes: &str) -> anyhow::Result<()> {
        output::note(&format!("{stakes}\n"));
        if !self.yes {
            ensure!(io::stdin().is_terminal(), "nothing was changed; add `--yes` to go ahead");
            output::note("Type `yes` to go ahead:");
            ensure!(
                io::stdin().lines().next().transpose()?.is_some_and(|it| it.trim() == "yes"),
                "nothing was changed"
            );
        }
        Ok(())
    }
}

/// What a checkpoint holds, in brief.
#[derive(Serialize)]
pub(super) struct Holdings {
    pub(super) machine: Name,
    revision: u64,
    index: u64,
    orders_done: u64,
    open_orders: Vec<Name>,
    last_event: Option<String>,
}

impl Holdings {
    pub(super) fn of(checkpoint: &Checkpoint) -> Self {
        let image = checkpoint.image();
        Self {
            machine: image.definition().name.clone(),
            revision: image.revision(),
            index: checkpoint.index(),
            orders_done: image.totals().orders_done,
            open_orders: image
                .orders()
                .iter()
                .filter(|order| order.state.is_open())
                .map(|order| order.id.clone())
                .collect(),
            last_event: image.history(0).last().map(|note| note.what.to_string()),
        }
    }
}

impl fmt::Display for Holdings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "  the machine `{}` at revision {}, up to log entry {}", self.machine, self.revision, self.index)?;
        writeln!(f, "  orders done: {}; open: {}", self.orders_done, choices(&self.open_orders))?;
        write!(f, "  last event: {}", self.last_event.as_deref().unwrap_or("none"))
    }
}
