//! What `backup`, `restore` and `recover` share: saying what is at stake, and asking first.

use std::fmt;
use std::io::{self, IsTerminal};

use anyhow::{bail, ensure};
use imc_contract::{Name, choices};
use imc_replica::Checkpoint;
use serde::Serialize;

use crate::project::MachineArg;
use crate::{client, output};

/// What is left to do once a data folder is ready to found the machine.
pub(crate) fn next_steps(node: &Name) -> String {
    format!(
        "Start {node}, and the other nodes with empty data folders. The machine comes up held:\ncompare it with the plant before `imc start`."
    )
}

/// Fails if a majority answers, beside which a second machine would be founded.
pub(crate) fn refuse_if_running(machine: &MachineArg) -> anyhow::Result<()> {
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
pub(crate) struct Consent {
    /// Go ahead without asking
    #[arg(long)]
    yes: bool,
}

impl Consent {
    /// Says what is at stake, and fails unless the user agrees.
    pub(crate) fn ask(&self, stakes: &str) -> anyhow::Result<()> {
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
pub(crate) struct Holdings {
    pub(crate) machine: Name,
    revision: u64,
    index: u64,
    orders_done: u64,
    open_orders: Vec<Name>,
    last_event: Option<String>,
}

impl Holdings {
    pub(crate) fn of(checkpoint: &Checkpoint) -> Self {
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
