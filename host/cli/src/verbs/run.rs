//! `imc run`

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use imc_contract::Name;
use imc_hmi::Client;
use imc_replica::Happening;

use crate::launch::{Interrupted, Launch, Plan, scratch};
use crate::project::{MachineArg, Project};
use crate::{client, output};

const POLL: Duration = Duration::from_millis(200);

/// Run every node of the machine on this computer, one process each
///
/// It prints what happens until Ctrl-C. The machine comes up stopped: `imc start` starts it.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc run --sim -m examples/pick-and-place/machine.toml")]
pub(crate) struct Args {
    #[command(flatten)]
    machine: MachineArg,
    /// Run against the components' models in place of the devices
    #[arg(long)]
    sim: bool,
    /// Where the nodes' data folders go [default: .imc/data beside the file; with --sim, nothing is kept]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    Interrupted::excuse(run_until_interrupted(args))
}

fn run_until_interrupted(args: Args) -> anyhow::Result<()> {
    let definition = Project::load(&args.machine)?.definition;
    // A simulated plant begins at rest each time, and so must the machine.
    let scratch = (args.sim && args.data.is_none()).then(|| scratch("imc-run-")).transpose()?;
    let data = args.data.or_else(|| Some(scratch.as_ref()?.path().to_owned()));
    let data = data.unwrap_or_else(|| args.machine.file.with_file_name(".imc").join("data"));
    let plan = Plan { machine: args.machine.file.clone(), data, simulated: args.sim, talkative: true };
    let mut launch = Launch::start(plan, definition.nodes.keys())?;

    let how = if args.sim { ", simulated" } else { "" };
    let nodes = imc_contract::choices(definition.nodes.keys());
    output::say(&format!("running {}{how}, on {nodes}; Ctrl-C ends it", definition.name));
    let (found, members) = mpsc::channel();
    if let Some(page) = client::operator_page(&args.machine, &definition) {
        output::say(&format!("operator page: {page}"));
        let client = client::connect(&args.machine)?;
        thread::spawn(move || narrate(&client, &found));
    }
    loop {
        launch.attend(POLL)?;
        members.try_iter().try_for_each(|nodes| launch.include(&nodes))?;
    }
}

/// Prints the machine's history, and reports its nodes after each change.
fn narrate(client: &Client, members: &mpsc::Sender<Vec<Name>>) {
    let mut after = 0;
    loop {
        // It ends while too few nodes are up, which they may be again.
        let _ = client.follow(Some(after), false, |note| {
            after = note.seq.unwrap_or(after);
            output::say(&note.what.to_string());
            if let Happening::Change { .. } = note.what {
                let _ = client.status().map(|status| members.send(status.nodes.into_keys().collect()));
            }
            ControlFlow::Continue(())
        });
        thread::sleep(POLL);
    }
}
