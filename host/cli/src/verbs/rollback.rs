//! `imc rollback`

use imc_contract::Name;
use imc_replica::{Accepted, Command};

use crate::changes;
use crate::client::Target;

/// Return a component to the package that it had before its last swap, or end its shadow run
///
/// The machine file and its lock are updated to match.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc rollback h1")]
pub(crate) struct Args {
    /// The component
    component: Name,
    /// After probation: wait until it is idle, and start the old package afresh if it cannot read the state
    #[arg(long)]
    when_idle: bool,
    #[command(flatten)]
    target: Target,
}

pub(crate) fn run(Args { component, when_idle, target }: Args) -> anyhow::Result<()> {
    let client = target.connect()?;
    let before = client.definition()?;
    let mut accepted: Accepted = client.command(&Command::Rollback { component: component.clone(), when_idle })?;
    let change = changes::finish(&client, &accepted)?;
    let after = client.definition()?;
    if after.revision != before.revision {
        changes::write_down(&target.machine, &after.definition, &component);
    }
    let running = after.definition.components.get(&component).and_then(|it| after.definition.description(it));
    if let (Some(_), Some(description)) = (change, running) {
        accepted.text = format!("`{component}` is back on {}", description.title());
    }
    target.format.print(&accepted, || accepted.text.clone())
}
