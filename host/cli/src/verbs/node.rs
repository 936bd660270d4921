//! `imc node`

use std::collections::BTreeMap;
use std::path::{self, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use imc_contract::Name;
use imc_hmi::Server;
use imc_machine::{Definition, MachineFile};
use imc_node::{Folder, Handle, Launcher, Node, Options, Simulation};
use imc_sim::PlantClient;

use crate::client::certs_folder;
use crate::launch::Launched;
use crate::logs::LogArgs;
use crate::project::{self, MachineArg, Project};

/// Run one node in the foreground
///
/// Once the machine has run, the definition in the data folder is the truth: the node needs no
/// registry to start, and `imc apply` is what brings it to the file. On SIGTERM or Ctrl-C the node
/// hands its work over, and leaves safe values on the devices that nobody takes.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc node --name plc-a --data /var/lib/imc/plc-a")]
pub(crate) struct Args {
    #[command(flatten)]
    machine: MachineArg,
    /// The node's name in the machine file
    #[arg(long)]
    name: Name,
    /// The node's own folder, which is made if need be
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Use the plant that `imc plant` runs at this address in place of every device
    #[arg(long, value_name = "HOST:PORT", num_args = 0..=1, default_missing_value = super::plant::USUAL_ADDRESS)]
    sim: Option<String>,
    /// Give the threads between input and output this SCHED_FIFO priority
    #[arg(long, value_name = "1..99", value_parser = clap::value_parser!(u8).range(1..=99))]
    realtime: Option<u8>,
    /// Log entries between two checkpoints
    #[arg(long, hide = true, env = "IMC_HISTORY")]
    history: Option<u64>,
    #[command(flatten)]
    log: LogArgs,
    #[command(flatten)]
    launched: Launched,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    imc_node::tune_process();
    let _log = args.log.start()?;
    let options = options(&args)?;
    // The folders that components are granted are named from the machine file.
    if let Some(home) = args.machine.file.parent().filter(|home| home.is_dir()) {
        std::env::set_current_dir(home).with_context(|| format!("cannot enter {}", home.display()))?;
    }
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(2).thread_name("api").enable_all().build()?;
    let result = runtime.block_on(serve(options, args.launched));
    runtime.shutdown_background();
    result
}

fn options(args: &Args) -> anyhow::Result<Options> {
    let folder = Folder::open(&path::absolute(&args.data)?)?;
    let file = project::file(&args.machine);
    if let Some(file) = file.as_ref().ok().filter(|file| !file.name().is_empty()) {
        folder.check(file.name(), &args.name)?;
    }
    let (definition, file) = match (folder.definition(), file) {
        (Some(stored), Ok(file)) => (stored, Some(file)),
        (Some(stored), Err(error)) => {
            tracing::warn!("starting from the data folder alone: {error:#}");
            (stored, None)
        }
        (None, file) => {
            let (file, project) = (file?, Project::load(&args.machine)?);
            project.packages().values().try_for_each(|wasm| folder.add_package(wasm))?;
            (project.definition, Some(file))
        }
    };
    let launcher = args.launched.launched.then(|| Arc::new(args.launched) as Arc<dyn Launcher>);
    Ok(Options {
        name: args.name.clone(),
        folder,
        filed: file.iter().flat_map(|file| file.nodes().clone()).collect(),
        insecure: file.as_ref().map_or(definition.insecure, MachineFile::insecure),
        definition: Arc::new(definition),
        certificates: path::absolute(certs_folder(&args.machine))?,
        simulation: args.sim.clone().map(|plant| Simulation { plant, launcher }),
        realtime: args.realtime,
        history: args.history,
        compiler: super::compile::APART,
    })
}

async fn serve(options: Options, launched: Launched) -> anyhow::Result<()> {
    let told_to_end = launched.told_to_end()?;
    let (name, machine) = (options.name.clone(), options.definition.name.clone());
    let [running, filed] = [options.definition.nodes.get(&name), options.filed.get(&name)].map(|it| it?.http.clone());
    let http = imc_node::bindable(&name, running.as_deref(), filed.as_deref())?;

    let node = Node::start(options)?;
    tracing::info!(%machine, node = %name, version = env!("CARGO_PKG_VERSION"), "started");
    for address in http {
        match Server::bind(node.handle().clone(), &address.to_string()).await {
            Ok(server) => drop(tokio::spawn(server.run())),
            Err(error) => return node.run(async {}).await.map_err(Into::into).and(Err(error.into())),
        }
    }
    if let Some(simulation) = node.handle().simulation() {
        tokio::spawn(update_plant(node.handle().clone(), PlantClient::new(&simulation.plant)));
    }
    Ok(node.run(told_to_end).await?)
}

/// Gives the plant the models of each change, so that a part that is added has something to move.
async fn update_plant(node: Handle, plant: PlantClient) {
    let mut changes = node.staged();
    while changes.changed().await.is_ok() {
        // A node that is catching up passes through definitions that are long gone.
        while !node.status().await.is_ok_and(|status| status.live) {
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        }
        let staged = changes.borrow_and_update().clone();
        let is_staged = staged.is_some();
        let definition: Arc<Definition> = staged.unwrap_or_else(|| node.definition().borrow().clone());
        let mut packages = BTreeMap::new();
        for digest in definition.packages.keys() {
            packages.extend(node.package(*digest).await.map(|wasm| (*digest, Arc::from(&*wasm))));
        }
        // The node that was given the change has them all.
        if packages.len() == definition.packages.len() {
            let plant = plant.clone();
            let update = move || {
                if is_staged { plant.install(&definition, &packages) } else { plant.define(&definition, &packages) }
            };
            if let Ok(Err(error)) = tokio::task::spawn_blocking(update).await {
                tracing::warn!("the plant did not take the definition: {error}");
            }
        }
    }
}
