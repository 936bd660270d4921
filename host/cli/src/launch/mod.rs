//! Starts and ends the processes of a machine that runs on this computer.

mod child;

use std::collections::{BTreeMap, VecDeque};
use std::io::{BufRead, BufReader, Read};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use imc_contract::Name;
use imc_node::Disturbance;
use imc_sim::PlantClient;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

pub(crate) use self::child::Launched;
use crate::output;

/// How long nodes get to write safe values and end, before they are killed.
const LAST_WORDS: Duration = Duration::from_secs(10);

const POLL: Duration = Duration::from_millis(10);

/// Lines of a process's log that are kept, to show why it failed.
const LOG_TAIL: usize = 8;

/// What to launch.
pub(crate) struct Plan {
    pub(crate) machine: PathBuf,
    /// Holds a data folder for each node.
    pub(crate) data: PathBuf,
    pub(crate) simulated: bool,
    /// Whether to show the processes' warnings as they come.
    pub(crate) talkative: bool,
}

/// A machine's processes. Dropping it ends them all.
///
/// It must stay on the thread that made it: Linux takes that thread for the children's parent.
pub(crate) struct Launch {
    plan: Plan,
    plant: Option<(String, Process)>,
    nodes: BTreeMap<Name, Option<Process>>,
    events: (Sender<Event>, Receiver<Event>),
}

enum Event {
    Asked(Name, Disturbance),
    Interrupted,
}

/// The user wants the launcher to end.
#[derive(Debug)]
pub(crate) struct Interrupted;

impl std::fmt::Display for Interrupted {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("interrupted")
    }
}

impl std::error::Error for Interrupted {}

impl Interrupted {
    /// Ctrl-C is how a launcher is meant to end, so it is no failure.
    pub(crate) fn excuse(result: anyhow::Result<()>) -> anyhow::Result<()> {
        result.or_else(|error| if error.is::<Self>() { Ok(()) } else { Err(error) })
    }
}

struct Process {
    child: Child,
    log: JoinHandle<VecDeque<String>>,
}

impl Launch {
    /// Starts the plant, if there is to be one, and the nodes.
    pub(crate) fn start<'a>(plan: Plan, nodes: impl IntoIterator<Item = &'a Name>) -> anyhow::Result<Self> {
        let mut launch = Self { plan, plant: None, nodes: BTreeMap::new(), events: mpsc::channel() };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
        let told_to_end = {
            let _within = runtime.enter();
            Launched { launched: false }.told_to_end()?
        };
        let events = launch.events.0.clone();
        thread::spawn(move || {
            runtime.block_on(told_to_end);
            events.send(Event::Interrupted)
        });

        if launch.plan.simulated {
            let mut plant = launch.spawn("plant", launch.command("plant")?.args(["--listen", "127.0.0.1:0"]))?;
            let Some(address) = plant.child.stdout.take().and_then(|stdout| lines(stdout).next()) else {
                bail!("the plant did not start:\n{}", plant.end(Instant::now()));
            };
            // It answers once its models are compiled, and until then would pass for a faulty device.
            let client = PlantClient::new(&address);
            let answer = thread::spawn(move || client.report());
            launch.plant = Some((address, plant));
            while !answer.is_finished() {
                launch.attend(POLL)?;
            }
        }
        launch.include(nodes)?;
        Ok(launch)
    }

    /// `HOST:PORT` of the plant.
    pub(crate) fn plant(&self) -> Option<&str> {
        self.plant.as_ref().map(|(address, _)| address.as_str())
    }

    /// Starts those of these nodes that it has never started.
    pub(crate) fn include<'a>(&mut self, nodes: impl IntoIterator<Item = &'a Name>) -> anyhow::Result<()> {
        nodes
            .into_iter()
            .try_for_each(|node| if self.nodes.contains_key(node) { Ok(()) } else { self.start_node(node) })
    }

    /// Kills, freezes or revives a node.
    pub(crate) fn disturb(&mut self, node: &Name, what: Disturbance) -> anyhow::Result<()> {
        let Some(process) = self.nodes.get_mut(node) else { return Ok(()) };
        match (what, &process) {
            (Disturbance::Kill, _) => drop(process.take().map(|process| process.end(Instant::now()))),
            (Disturbance::Freeze, Some(process)) => process.signal(Signal::SIGSTOP),
            (Disturbance::Freeze, None) => {}
            (Disturbance::Revive, Some(process)) => process.signal(Signal::SIGCONT),
            (Disturbance::Revive, None) => self.start_node(node)?,
        }
        Ok(())
    }

    /// Waits, and meanwhile does what the operator page asks. Fails with [`Interrupted`] on Ctrl-C,
    /// and with a process's last words if it failed.
    pub(crate) fn attend(&mut self, time: Duration) -> anyhow::Result<()> {
        let until = Instant::now() + time;
        while let Ok(event) = self.events.1.recv_timeout(until.saturating_duration_since(Instant::now())) {
            let Event::Asked(node, what) = event else { return Err(Interrupted.into()) };
            output::say(&format!("{node} is {what} from the page"));
            self.disturb(&node, what)?;
        }
        if let Some((_, plant)) = self.plant.take_if(|(_, plant)| matches!(plant.child.try_wait(), Ok(Some(_)))) {
            bail!("the plant ended:\n{}", plant.end(Instant::now()));
        }
        for (name, slot) in &mut self.nodes {
            let Some(status) = slot.as_mut().and_then(|process| process.child.try_wait().ok()?) else { continue };
            let log = slot.take().map(|process| process.end(Instant::now())).unwrap_or_default();
            if !status.success() && status.signal().is_none() {
                bail!("{name} failed:\n{log}");
            }
            output::say(&format!("{name} has ended ({status})"));
        }
        Ok(())
    }

    fn start_node(&mut self, name: &Name) -> anyhow::Result<()> {
        let mut command = self.command("node")?;
        command.args(["--name", name]).arg("--data").arg(self.plan.data.join(name.as_str()));
        command.args(self.plant().into_iter().flat_map(|address| ["--sim", address]));
        let mut process = self.spawn(name, &mut command)?;
        let (stdout, events) = (process.child.stdout.take(), self.events.0.clone());
        let requests = stdout.into_iter().flat_map(lines).filter_map(|line| serde_json::from_str(&line).ok());
        thread::spawn(move || requests.for_each(|(node, what)| drop(events.send(Event::Asked(node, what)))));
        self.nodes.insert(name.clone(), Some(process));
        Ok(())
    }

    fn command(&self, verb: &str) -> anyhow::Result<Command> {
        let mut command = Command::new(std::env::current_exe().context("cannot find this program's own file")?);
        command.args([verb, "--launched", "--machine"]).arg(&self.plan.machine);
        if std::env::var_os("IMC_LOG").is_none() {
            // Every node logs the machine's whole history, and once is enough.
            command.env("IMC_LOG", "warn,machine=off,component=off");
        }
        // In a group of its own it is spared the terminal's Ctrl-C, so that the plant can outlast the nodes.
        command.process_group(0).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        Ok(command)
    }

    fn spawn(&self, name: &str, command: &mut Command) -> anyhow::Result<Process> {
        let mut child = command.spawn().with_context(|| format!("cannot start {name}"))?;
        let (stderr, name, talkative) = (child.stderr.take(), name.to_owned(), self.plan.talkative);
        let log = thread::spawn(move || {
            let mut tail = VecDeque::new();
            for line in stderr.into_iter().flat_map(lines) {
                if talkative && !line.starts_with("error: ") {
                    output::note(&format!("{name} | {line}"));
                    continue;
                }
                tail.push_back(format!("{name} | {line}"));
                tail.drain(..tail.len().saturating_sub(LOG_TAIL));
            }
            tail
        });
        Ok(Process { child, log })
    }
}

impl Drop for Launch {
    fn drop(&mut self) {
        // Simulated outputs need no safe values, and their state is thrown away.
        let deadline = Instant::now() + if self.plan.simulated { Duration::ZERO } else { LAST_WORDS };
        let nodes: Vec<Process> = std::mem::take(&mut self.nodes).into_values().flatten().collect();
        nodes.iter().for_each(|node| node.signal(if self.plan.simulated { Signal::SIGKILL } else { Signal::SIGTERM }));
        for process in nodes.into_iter().chain(self.plant.take().map(|(_, plant)| plant)) {
            process.end(deadline);
        }
    }
}

impl Process {
    fn signal(&self, signal: Signal) {
        // It has not been waited for, so the id is still its own.
        let _ = kill(Pid::from_raw(self.child.id().cast_signed()), signal);
    }

    /// Kills it if it still runs at the deadline, and returns the end of its log.
    fn end(mut self, deadline: Instant) -> String {
        while Instant::now() < deadline && matches!(self.child.try_wait(), Ok(None)) {
            thread::sleep(POLL);
        }
        let _ = self.child.kill();
        let _ = self.child.wait();
        Vec::from(self.log.join().unwrap_or_default()).join("\n")
    }
}

/// A folder for a simulation's state, which is thrown away. It is in memory where it can be: the
/// nodes share one disk here, and whatever else keeps that busy would stall them all at once.
pub(crate) fn scratch(prefix: &str) -> anyhow::Result<TempDir> {
    let folder = TempDir::with_prefix_in(prefix, "/dev/shm").or_else(|_| TempDir::with_prefix(prefix));
    folder.context("cannot make a temporary folder")
}

fn lines(stream: impl Read) -> impl Iterator<Item = String> {
    BufReader::new(stream).lines().map_while(Result::ok)
}
