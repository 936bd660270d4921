//! One machine's folder and processes.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};

use imc_contract::Name;
use imc_hmi::Client;
use imc_machine::{MachineFile, Node};
use imc_replica::{Order, State, Status};
use imc_sim::PlantClient;
use nix::sys::signal::Signal;
use serde_json::Value;
use tempfile::TempDir;

use crate::{Network, Process, until, wait};

/// Lines of each log that a failed test prints.
const LOG_TAIL: usize = 40;

/// One machine's folder and processes. Dropping it kills them all.
pub struct Rig {
    /// Variables for every process that is started from now on.
    pub environment: BTreeMap<&'static str, String>,
    /// A client for the machine, with the first token if it has certificates.
    pub client: Client,
    imc: PathBuf,
    nodes: BTreeMap<String, Process>,
    plant: Option<(String, Process)>,
    network: Option<Network>,
    folder: TempDir,
    _turn: File,
}

/// How a command ended.
#[derive(Debug)]
pub struct Outcome {
    /// Its exit status.
    pub code: Option<i32>,
    /// What it printed.
    pub stdout: String,
    /// What it complained of.
    pub stderr: String,
}

impl Rig {
    /// Writes a machine file with free ports, and starts nothing. `imc` is the program.
    pub fn new(imc: impl Into<PathBuf>, machine: &str) -> Self {
        Self::within(&std::env::temp_dir(), imc, machine)
    }

    /// As [`new`](Self::new), for a machine with the default `hold`, which a disk that is busy with
    /// a build can outlast.
    pub fn in_memory(imc: impl Into<PathBuf>, machine: &str) -> Self {
        Self::within(Path::new("/dev/shm"), imc, machine)
    }

    fn within(parent: &Path, imc: impl Into<PathBuf>, machine: &str) -> Self {
        let shared = std::env::temp_dir().join(format!("imc-rig-{}", std::env::var("USER").unwrap_or_default()));
        fs::DirBuilder::new().recursive(true).mode(0o700).create(&shared).unwrap();
        let turn = File::create(shared.join("turn")).unwrap();
        turn.lock().unwrap();
        let folder = TempDir::with_prefix_in("imc-test-", parent).unwrap();
        fs::write(folder.path().join("machine.toml"), imc_node::with_free_ports(machine).unwrap()).unwrap();
        Self {
            environment: BTreeMap::new(),
            client: connect(folder.path()),
            imc: imc.into(),
            nodes: BTreeMap::new(),
            plant: None,
            network: None,
            folder,
            _turn: turn,
        }
    }

    /// Gives the machine certificates and a token.
    pub fn secured(mut self) -> Self {
        self.imc("certs");
        self.client = connect(self.folder.path());
        self
    }

    /// Moves each node into its namespace, and so off loopback and under TLS.
    pub fn on(mut self, network: Network) -> Self {
        for (name, node) in self.file().nodes() {
            for (address, host) in [Some(&node.address), node.http.as_ref()].into_iter().zip(network.hosts(name)) {
                address.inspect(|address| self.edit(address, &address.replace("127.0.0.1", &host)));
            }
        }
        self.network = Some(network);
        self.secured()
    }

    /// Starts a plant and every node, and then the machine.
    pub fn running(mut self) -> Self {
        self.spawn_plant();
        self.spawn_all();
        self.start();
        self
    }

    /// A path in the folder, which is every process's working directory.
    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.folder.path().join(name)
    }

    /// The machine file.
    pub fn file(&self) -> MachineFile {
        parse(self.folder.path())
    }

    /// The machine file's text.
    pub fn text(&self) -> String {
        fs::read_to_string(self.path("machine.toml")).unwrap()
    }

    /// Replaces the first occurrence of some text in the machine file.
    #[track_caller]
    pub fn edit(&self, old: &str, new: &str) {
        assert!(self.text().contains(old), "the machine file has no {old:?}");
        fs::write(self.path("machine.toml"), self.text().replacen(old, new, 1)).unwrap();
    }

    /// The namespaces that [`on`](Self::on) was given.
    pub fn network(&self) -> &Network {
        self.network.as_ref().unwrap()
    }

    /// `imc` with these words as its arguments.
    pub fn command(&self, words: &str) -> Command {
        self.prepare(Command::new(&self.imc), words)
    }

    fn prepare(&self, mut command: Command, words: &str) -> Command {
        command.args(words.split_whitespace()).current_dir(&self.folder).envs(&self.environment);
        command
    }

    /// Starts a command, with all that it prints going to the log of this name.
    pub fn background(&self, log: &str, mut command: Command) -> Process {
        Process::spawn(command.stdout(self.log_file(log)).stderr(self.log_file(log)))
    }

    /// Runs `imc` to its end.
    #[track_caller]
    pub fn attempt(&self, words: &str) -> Outcome {
        let [stdout, stderr] = [(); 2].map(|()| tempfile::NamedTempFile::new().unwrap());
        let mut command = self.command(words);
        let code =
            Process::spawn(command.stdout(stdout.reopen().unwrap()).stderr(stderr.reopen().unwrap())).ended().code();
        let [stdout, stderr] = [stdout, stderr].map(|file| fs::read_to_string(file).unwrap());
        Outcome { code, stdout, stderr }
    }

    /// Runs `imc`, which must succeed, and returns what it printed.
    #[track_caller]
    pub fn imc(&self, words: &str) -> String {
        let outcome = self.attempt(words);
        assert_eq!(outcome.code, Some(0), "imc {words}: {}{}", outcome.stdout, outcome.stderr);
        outcome.stdout
    }

    /// Runs `imc --json`, which must succeed.
    #[track_caller]
    pub fn json(&self, words: &str) -> Value {
        serde_json::from_str(&self.imc(&format!("{words} --json"))).unwrap()
    }

    /// Runs `imc`, which must be refused with a message that has each of these parts.
    #[track_caller]
    pub fn refused(&self, words: &str, parts: &[&str]) {
        let outcome = self.attempt(words);
        assert!(
            outcome.code == Some(1) && parts.iter().all(|part| outcome.stderr.contains(part)),
            "imc {words}: {outcome:#?}"
        );
    }

    /// Starts the plant. Nodes that are started from now on use it for every device.
    pub fn spawn_plant(&mut self) {
        let host = if self.network.is_some() { Network::HUB } else { "127.0.0.1" };
        let mut command = self.command(&format!("plant --launched --listen {host}:0"));
        let mut plant = Process::spawn(command.stdout(Stdio::piped()).stderr(self.log_file("plant")));
        let address = BufReader::new(plant.child.stdout.as_mut().unwrap()).lines().next();
        self.plant = Some((address.expect("the plant did not start").unwrap(), plant));
        self.plant().report().unwrap();
    }

    /// `HOST:PORT` of the plant.
    pub fn plant_address(&self) -> &str {
        &self.plant.as_ref().expect("there is no plant").0
    }

    /// A client for the plant.
    pub fn plant(&self) -> PlantClient {
        PlantClient::new(self.plant_address())
    }

    /// Starts a node, on the data folder `data/NAME`.
    pub fn spawn(&mut self, node: &str) {
        let sim = self.plant.as_ref().map(|(address, _)| format!("--sim {address}")).unwrap_or_default();
        let command = self.network.as_ref().map_or_else(|| Command::new(&self.imc), |it| it.command(node, &self.imc));
        let command = self.prepare(command, &format!("node --launched --name {node} --data data/{node} {sim}"));
        let process = self.background(node, command);
        assert!(self.nodes.insert(node.to_owned(), process).is_none(), "{node} was running");
    }

    /// Starts every node that is not running, and waits until all take part.
    #[track_caller]
    pub fn spawn_all(&mut self) {
        for node in self.file().nodes().keys() {
            if !self.nodes.contains_key(node.as_str()) {
                self.spawn(node);
            }
        }
        self.all_live();
    }

    /// Waits until every node says itself that all are up under the same leader, and then as
    /// [`settle`](Self::settle) does. Just after a fault, the others may still take a node for up. Just
    /// after a cut, packets that were held back make it take its old leader for the present one.
    #[track_caller]
    pub fn all_live(&self) -> Status {
        let file = self.file();
        let served = file.nodes().iter().filter(|(_, node)| node.http.is_some());
        let clients: Vec<_> = served.map(|node| connect_to(self.folder.path(), [node])).collect();
        let leader_of =
            |client: &Client| client.status().ok().filter(|status| status.nodes.values().all(|node| node.up))?.leader;
        wait("every node to be in touch with one leader", || {
            let leaders: Vec<_> = clients.iter().map(leader_of).collect();
            leaders.iter().all(|leader| leader.is_some() && *leader == leaders[0])
        });
        self.settle()
    }

    /// Waits until every node is up and has compiled its packages, and every component has an owner.
    #[track_caller]
    pub fn settle(&self) -> Status {
        self.until("every node to take part", |status| {
            status.nodes.values().all(|node| node.up && node.prepared)
                && status.nodes.values().filter(|node| node.voter).count() == status.nodes.len().min(5)
                && status.components.values().all(|component| component.available)
        })
    }

    /// Starts the machine.
    #[track_caller]
    pub fn start(&self) {
        self.until("the machine to be ready", |status| status.ready);
        self.imc("start");
        self.until("the machine to start", |status| status.state == State::Execute);
    }

    /// A running node's process.
    #[track_caller]
    pub fn process(&self, node: &str) -> &Process {
        &self.nodes[node]
    }

    /// SIGKILL.
    #[track_caller]
    pub fn kill(&mut self, node: &str) {
        self.nodes.remove(node).expect("it is not running");
    }

    /// SIGKILL for every node at once.
    pub fn kill_all(&mut self) {
        self.nodes.values().for_each(|node| node.signal(Signal::SIGKILL));
        self.nodes.clear();
    }

    /// SIGSTOP.
    pub fn freeze(&self, node: &str) {
        self.process(node).signal(Signal::SIGSTOP);
    }

    /// SIGCONT.
    pub fn thaw(&self, node: &str) {
        self.process(node).signal(Signal::SIGCONT);
    }

    /// SIGTERM, and waits for the end.
    #[track_caller]
    pub fn terminate(&mut self, node: &str) -> ExitStatus {
        self.process(node).signal(Signal::SIGTERM);
        self.ended(node)
    }

    /// Waits for a node to end by itself.
    #[track_caller]
    pub fn ended(&mut self, node: &str) -> ExitStatus {
        self.nodes.remove(node).expect("it is not running").ended()
    }

    /// Waits until a node that is in touch with a majority gives such a status.
    #[track_caller]
    pub fn until(&self, what: &str, holds: impl Fn(&Status) -> bool) -> Status {
        until(what, || self.client.status().ok().filter(|status| status.live && holds(status)))
    }

    /// The machine now.
    #[track_caller]
    pub fn status(&self) -> Status {
        self.until("a majority", |_| true)
    }

    /// Places an order, and returns its id.
    #[track_caller]
    pub fn order(&self, component: &str, skill: &str, args: Value) -> String {
        let (id, component, skill) = (imc_hmi::order_id(), component.into(), skill.into());
        let order = imc_replica::Command::Order { id: id.clone(), component, skill, args: args.into(), priority: 0 };
        // The same id places one order however often it is sent.
        until("an order to be accepted", || self.client.command(&order).ok());
        id.to_string()
    }

    /// Waits for an order to end.
    #[track_caller]
    pub fn finish(&self, id: &str) -> Order {
        until("an order to end", || {
            let order = self.client.order(id).ok()?;
            let held = || self.client.status().is_ok_and(|status| status.live && status.state == State::Held);
            assert!(!(order.state.is_open() && held()), "the machine is held with an order open: {order:?}");
            (!order.state.is_open()).then_some(order)
        })
    }

    /// All that the processes of this name have logged.
    pub fn log(&self, name: &str) -> String {
        fs::read_to_string(self.path(format!("{name}.log"))).unwrap_or_default()
    }

    fn log_file(&self, name: &str) -> File {
        File::options().create(true).append(true).open(self.path(format!("{name}.log"))).unwrap()
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            return;
        }
        for (name, node) in &mut self.nodes {
            if let Ok(Some(end)) = node.child.try_wait() {
                eprintln!("---- {name} had ended, with {end}");
            }
        }
        let files = fs::read_dir(&self.folder).into_iter().flatten().flatten().map(|entry| entry.file_name());
        for name in files.filter_map(|file| Some(file.to_str()?.strip_suffix(".log")?.to_owned())) {
            let log = self.log(&name);
            let lines: Vec<_> = log.lines().collect();
            eprintln!("---- {name}\n{}", lines[lines.len().saturating_sub(LOG_TAIL)..].join("\n"));
        }
        if let Ok(Status { state, reason, live, alarms, .. }) = self.client.status() {
            let alarms: Vec<_> = alarms.iter().map(|alarm| (&alarm.id, &alarm.text)).collect();
            eprintln!("---- {state} ({reason:?}), live: {live}, alarms: {alarms:#?}");
        }
        if std::env::var_os("IMC_KEEP").is_some() {
            self.folder.disable_cleanup(true);
            eprintln!("kept {}", self.folder.path().display());
        }
    }
}

fn parse(folder: &Path) -> MachineFile {
    MachineFile::parse("machine.toml", &fs::read(folder.join("machine.toml")).unwrap()).unwrap()
}

fn connect(folder: &Path) -> Client {
    connect_to(folder, parse(folder).nodes())
}

fn connect_to<'a>(folder: &Path, nodes: impl IntoIterator<Item = (&'a Name, &'a Node)>) -> Client {
    let authority = fs::read(folder.join("certs/authority.pem")).ok();
    let urls = imc_hmi::urls(nodes, authority.is_some());
    let token = fs::read_to_string(folder.join("certs/token")).ok();
    match authority {
        Some(authority) => Client::secured(urls, &authority, token.as_deref().map(str::trim)),
        None => Client::new(urls),
    }
    .unwrap()
}
