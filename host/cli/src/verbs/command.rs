//! `imc command`

use anyhow::anyhow;
use imc_contract::{CommandSpec, Name, choices};
use imc_replica::Command;

use crate::client::{self, Target};
use crate::output;

/// Give a component one of its own commands
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc command magazine-a refill")]
pub(crate) struct Args {
    #[command(flatten)]
    tell: Tell,
}

/// What `imc jog` takes too.
#[derive(clap::Args)]
pub(super) struct Tell {
    /// The component
    component: Name,
    /// What it is to do; leave it out to list the choices
    command: Option<Name>,
    /// The command's arguments
    #[arg(value_name = "KEY=VALUE")]
    args: Vec<String>,
    #[command(flatten)]
    target: Target,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    args.tell.run(|_| true)
}

impl Tell {
    pub(super) fn run(self, listed: impl Fn(&CommandSpec) -> bool) -> anyhow::Result<()> {
        let Self { component, command, args, target } = self;
        if let Some(command) = command {
            return target.give(&Command::Tell { component, command, args: client::arguments(&args) });
        }
        let definition = target.read(imc_hmi::Client::definition)?.definition;
        let found = definition.components.get(&component).and_then(|found| definition.description(found));
        let description = found.ok_or_else(|| {
            anyhow!("there is no component `{component}`; the choices are: {}", choices(definition.components.keys()))
        })?;
        let commands: Vec<_> = description.commands.iter().filter(|spec| listed(spec)).collect();
        let row = |spec: &&CommandSpec| {
            let args: Vec<_> = spec.args.iter().map(|field| format!("{}=", field.name)).collect();
            [spec.name.to_string(), args.join(" "), spec.doc.clone()]
        };
        target
            .format
            .print(&commands, || output::list("commands", ["command", "arguments", "does"], commands.iter().map(row)))
    }
}
