//! `imc plant`

use std::sync::Arc;

use anyhow::{Context, anyhow};
use tokio::net::TcpListener;

use crate::launch::Launched;
use crate::logs::LogArgs;
use crate::output;
use crate::project::{MachineArg, Project};

pub(super) const USUAL_ADDRESS: &str = "127.0.0.1:7440";

/// Run the machine's simulated plant, for nodes that are started with --sim
///
/// It prints the address that it listens on. `imc run --sim` starts it for you.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc plant --listen 127.0.0.1:7440")]
pub(crate) struct Args {
    #[command(flatten)]
    machine: MachineArg,
    /// Where to listen; whoever connects can drive the plant
    #[arg(long, value_name = "HOST:PORT", default_value = USUAL_ADDRESS)]
    listen: String,
    #[command(flatten)]
    log: LogArgs,
    #[command(flatten)]
    launched: Launched,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let _log = args.log.start()?;
    let project = Project::load(&args.machine)?;
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    let result = runtime.block_on(async {
        let told_to_end = args.launched.told_to_end()?;
        let listener = TcpListener::bind(&args.listen).await.with_context(|| format!("cannot listen on {}", args.listen))?;
        output::say(&listener.local_addr()?.to_string());
        tokio::select! {
            Err(error) = imc_sim::serve(listener, Arc::new(project.definition.clone()), project.packages()) => Err(anyhow!(error)),
            () = told_to_end => Ok(()),
        }
    });
    runtime.shutdown_background();
    result
}
