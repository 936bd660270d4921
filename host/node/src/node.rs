//! Starts a node's threads, and ends them in the order that leaves its outputs safe.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use imc_contract::{Name, choices};
use imc_field::Field;
use imc_machine::Definition;
use imc_replica::{Config, Replica, Stored};
use imc_sandbox::{Compiler, Sandbox};
use sd_notify::NotifyState;
use tokio::sync::{oneshot, watch};
use tokio::task::JoinSet;
use zenoh::{Session, Wait};

use crate::control::Control;
use crate::disk::Store;
use crate::drivers::Drivers;
use crate::handle::Shared;
use crate::inputs::{Input, Inputs};
use crate::net::{self, Keys, Members, Outbox, Peers};
use crate::notes::Notes;
use crate::packages::Packages;
use crate::{Credentials, Error, Folder, Handle, Metrics, Simulation, chores, clock, lock, os, spawn};

/// How long a hand-over may take before the node goes safe without it.
const HAND_OVER: Duration = Duration::from_secs(5);

/// How long the disk and the network get to finish, once the outputs are safe.
const CLOSING: Duration = Duration::from_secs(3);

/// What a node is started with.
pub struct Options {
    /// Its name in the machine.
    pub name: Name,
    /// Its data folder. What is stored there counts for more than `definition`.
    pub folder: Folder,
    /// The folder's definition if it has one, or else the machine file's.
    pub definition: Arc<Definition>,
    /// The nodes in the machine file, whose addresses are tried besides the definition's.
    pub filed: BTreeMap<Name, imc_machine::Node>,
    /// Whether to go without TLS, even off loopback.
    pub insecure: bool,
    /// The folder that `imc certs` fills.
    pub certificates: PathBuf,
    /// The plant that stands in for every device.
    pub simulation: Option<Simulation>,
    /// A `SCHED_FIFO` priority for the threads between an input and its output.
    pub realtime: Option<u8>,
    /// Entries between two checkpoints, if not the usual number.
    pub history: Option<u64>,
    /// Where packages are compiled.
    pub compiler: Compiler,
}

/// A running node. [`run`](Self::run) is what ends it safely.
pub struct Node {
    handle: Handle,
    inputs: Inputs,
    drivers: Arc<Drivers>,
    listener: Session,
    ended: oneshot::Receiver<(Result<(), Error>, Store)>,
    chores: JoinSet<Result<(), Error>>,
    _folder: Folder,
}

impl Node {
    /// Starts a node. Call it within a multi-threaded tokio runtime.
    pub fn start(mut options: Options) -> Result<Self, Error> {
        let (name, machine) = (options.name.clone(), options.definition.name.clone());
        options.folder.check(&machine, &name)?;
        let (listener, credentials) = listen(&options)?;
        let boot = getrandom::u64().map_err(|error| Error::Refused(format!("cannot get random bytes: {error}")))?;
        let metrics = Metrics::default();
        let packages = Arc::new(Packages::new(options.folder.shelf()?));
        let replica = boot_replica(&options, boot, &metrics, &packages)?;
        options.folder.claim(&machine, &name)?;

        let keys = Keys::new(machine);
        let (inputs, queue) = Inputs::new();
        let notes = Notes::new();
        let (definition, definitions) = watch::channel(options.definition.clone());
        let (staged, staging) = watch::channel(None);
        let (members, membership) = watch::channel(Members::of(None, &options.definition, None));
        let plant = options.simulation.as_ref().map(|simulation| simulation.plant.clone());
        let drivers = Drivers::start(
            Field::new(name.clone(), plant).insecure(options.definition.insecure),
            replica.guard(),
            inputs.clone(),
        )?;
        let handle = Handle::new(Shared {
            name: name.clone(),
            inputs: inputs.clone(),
            notes: notes.clone(),
            definition: definitions,
            staged: staging,
            packages: packages.clone(),
            metrics: metrics.clone(),
            simulation: options.simulation,
            credentials: credentials.clone(),
        });

        let connected = Arc::new(Mutex::new(Vec::new()));
        let peers = Peers {
            name: name.clone(),
            boot,
            keys: keys.clone(),
            listener: listener.clone(),
            credentials,
            insecure: options.insecure,
            realtime: options.realtime,
            filed: options.filed.into_iter().map(|(name, node)| (name, node.address)).collect(),
            members: membership,
            inputs: inputs.clone(),
            connected: connected.clone(),
            outsider: Arc::default(),
        };
        spawn("peers", || peers.run())?;
        net::supply(&listener, &keys, &name, packages.clone())?;

        let mut chores = JoinSet::new();
        chores.spawn(chores::log_notes(&handle));
        chores.spawn(chores::release_memory(handle.clone()));
        chores.spawn(chores::feed_watchdog(handle.clone(), drivers.clone()));
        chores.spawn(chores::keep_definition(handle.clone(), options.folder.dir().clone()));
        chores.spawn(net::serve_watchers(listener.clone(), keys.clone(), handle.clone()));
        let fetch = move |digest| net::fetch(&{ lock(&connected).clone() }, &keys, digest);
        chores.spawn(chores::keep_packages(handle.clone(), packages.clone(), Arc::new(fetch)));

        let control = Control {
            replica,
            outbox: Outbox::new(name, Keys::new(options.definition.name.clone()), listener.clone()),
            store: Store::start(&options.folder, inputs.clone(), metrics.clone())?,
            drivers: drivers.clone(),
            packages,
            notes,
            definition,
            staged,
            members,
            metrics,
            replies: HashMap::new(),
            disk_failure: None,
        };
        let (end, ended) = oneshot::channel();
        let served = inputs.clone();
        spawn("control", move || {
            let (result, control) = served.serve(control, queue);
            let _ = end.send((result, control.store));
        })?;
        let node = Self { handle, inputs, drivers, listener, ended, chores, _folder: options.folder };
        if let Some(priority) = options.realtime {
            node.prioritise(priority);
        }
        Ok(node)
    }

    fn prioritise(&self, priority: u8) {
        let inputs = self.inputs.clone();
        // By the first turn every thread that `start` spawned has its name.
        let look = move |_: &Replica, _| {
            if let Err(cause) = os::make_realtime(priority) {
                let what = format!("take the real-time priority {priority} (it needs CAP_SYS_NICE or LimitRTPRIO)");
                let _ = inputs.send(Input::Fail(Error::Io { what, cause }));
            }
        };
        let _ = self.inputs.send(Input::Look(Box::new(look)));
    }

    /// A way to ask things of the node.
    pub fn handle(&self) -> &Handle {
        &self.handle
    }

    /// Runs until `stop` completes and the node has handed over, or until it cannot go on. Either
    /// way the devices that it still owns are left with their safe values.
    pub async fn run(mut self, stop: impl Future<Output = ()>) -> Result<(), Error> {
        chores::notify(NotifyState::Ready);
        let retiring = async {
            stop.await;
            tracing::info!("handing over");
            chores::notify(NotifyState::Stopping);
            let _ = self.inputs.send(Input::Retire);
            tokio::time::sleep(HAND_OVER).await;
        };
        let failing = async {
            while let Some(done) = self.chores.join_next().await {
                match done {
                    Ok(Ok(()) | Err(Error::Ended(_))) => {}
                    Ok(Err(error)) => tracing::error!("{error}"),
                    Err(error) => tracing::error!("{error}"),
                }
            }
            std::future::pending().await
        };
        let ended = tokio::select! {
            ended = &mut self.ended => ended.ok(),
            () = retiring => None,
            () = failing => None,
        };
        self.drivers.shut().await;

        let (result, store) = ended.unzip();
        let listener = self.listener.clone();
        let closing = tokio::task::spawn_blocking(move || {
            let _ = listener.close().wait();
            store.map(Store::close)
        });
        let _ = tokio::time::timeout(CLOSING, closing).await;
        result.unwrap_or_else(|| Err(Error::Refused("the control thread does not answer".to_owned())))
    }
}

/// A node of a definition, or an error that lists the others.
pub(crate) fn find<'a>(definition: &'a Definition, name: &Name) -> Result<&'a imc_machine::Node, Error> {
    let unknown = || Error::UnknownNode { name: name.clone(), known: choices(definition.nodes.keys()) };
    definition.nodes.get(name).ok_or_else(unknown)
}

fn listen(options: &Options) -> Result<(Session, Option<Credentials>), Error> {
    let Options { name, definition, filed, insecure, certificates, .. } = options;
    let (running, own_filed) = (find(definition, name)?, filed.get(name));
    let credentials = Credentials::find(certificates, name).filter(|_| !insecure);
    if let Some(credentials) = &credentials {
        credentials.check(&running.address).or_else(|error| credentials.check(&own_filed.ok_or(error)?.address))?;
    } else if !insecure {
        let nodes = definition.nodes.values().chain(own_filed);
        let mut addresses = nodes.flat_map(|node| std::iter::once(&node.address).chain(&node.http));
        if let Some(address) = addresses.find(|address| !net::is_loopback(address)) {
            return Err(Error::NeedsCertificates { address: address.clone(), folder: certificates.clone() });
        }
    }
    let addresses = net::bindable(name, Some(&running.address), own_filed.map(|node| node.address.as_str()))?;
    Ok((net::listen(&addresses, credentials.as_ref())?, credentials))
}

/// Makes the replica from what is stored. A damaged journal is set aside if peers can replace it.
fn boot_replica(options: &Options, seed: u64, metrics: &Metrics, packages: &Arc<Packages>) -> Result<Replica, Error> {
    let Options { name, folder, definition, .. } = options;
    let boot = |stored| {
        let packages = packages.clone();
        let sandbox = Sandbox::with_source(move |digest| packages.verified(digest));
        let runtime = metrics.meter(sandbox.compiling(options.compiler));
        let config = Config { name: name.clone(), definition: definition.clone(), seed, stored };
        Replica::new(config, runtime, clock::now()).map_err(|error| folder.explain(error))
    };
    let mut replica = match folder.load().and_then(boot) {
        Err(Error::Damaged { cause, .. }) if definition.voters().len() == 1 => {
            Err(Error::OnlyCopy { folder: folder.path().to_owned(), cause })
        }
        Err(error @ Error::Damaged { .. }) => {
            tracing::error!("{error}; its journal is set aside, and this node refills from the others");
            folder.begin_journal(Stored::default(), "damaged")?;
            boot(Stored::default())
        }
        booted => booted,
    }?;
    if let Some(entries) = options.history {
        replica.set_history(entries);
    }
    Ok(replica)
}
