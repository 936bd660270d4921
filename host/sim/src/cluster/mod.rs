//! A whole machine in virtual time: real replicas and real components, with a simulated network,
//! disks, clocks and drivers, against the plant.
//!
//! All chance comes from one seed, so a run repeats exactly. Time jumps from one event to the next.

mod disk;
mod driver;
mod faults;
mod journal;
mod network;
mod node;
mod runtime;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use imc_contract::{MachineTime, Name};
use imc_machine::Definition;
use imc_replica::{Answer, Command, Image, Refusal, RefusalKind, Replica, Status};
use imc_sandbox::Sandbox;

use self::journal::{Journal, Sighting};
use self::network::Network;
pub use self::network::Weather;
use self::node::Node;
use crate::audit::{Audit, Breach};
use crate::{Action, Plant, unknown};

const NEVER: MachineTime = MachineTime(u64::MAX);

/// Longer than any command waits for its answer.
pub(crate) const ANSWER_PATIENCE: Duration = Duration::from_secs(60);

/// How a [`Cluster`] is set up.
#[derive(Clone, Debug)]
pub struct Options {
    /// The source of all chance.
    pub seed: u64,
    /// Whether each step carries a mark of who ran it on which state, by which the audit finds a
    /// step that is lost, repeated or stale. A recording of such a run does not replay.
    pub mark_steps: bool,
    /// The log entries that a node keeps, if not the usual number.
    pub history: Option<u64>,
}

impl Options {
    /// The usual options, with this seed.
    pub fn seeded(seed: u64) -> Self {
        Self { seed, mark_steps: true, history: None }
    }
}

/// Names a command that was given to a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(u64);

/// Every node of a machine, and its plant.
pub struct Cluster {
    now: MachineTime,
    rng: Rng,
    options: Options,
    sandbox: Sandbox,
    /// The machine file that a node finds when it starts.
    file: Arc<Definition>,
    nodes: Vec<Node>,
    network: Network,
    plant: Plant,
    /// The revision that the plant was last brought to.
    revision: u64,
    tickets: u64,
    answers: BTreeMap<Ticket, Answer>,
    audit: Audit,
    journal: Journal,
    /// Rises whenever something has happened that a condition could see.
    version: u64,
}

/// What happens next. At one instant, the earlier variant goes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Next {
    Plant,
    Driver(usize, usize),
    Arrival,
    Disk(usize),
    Turn(usize),
}

impl Cluster {
    /// Starts every node with a blank disk. The sandbox must have every package that will be used.
    pub fn new(definition: Arc<Definition>, sandbox: &Sandbox, options: Options) -> Result<Self, String> {
        let mut cluster = Self {
            now: MachineTime(0),
            rng: Rng::with_seed(options.seed),
            options,
            sandbox: sandbox.clone(),
            plant: Plant::new(definition.clone(), Box::new(sandbox.clone()))?,
            file: definition.clone(),
            nodes: Vec::new(),
            network: Network::default(),
            revision: 0,
            tickets: 0,
            answers: BTreeMap::new(),
            audit: Audit::default(),
            journal: Journal::default(),
            version: 0,
        };
        cluster.set_file(definition);
        Ok(cluster)
    }

    /// Puts another machine file on every node, and starts the nodes that are new in it.
    pub fn set_file(&mut self, definition: Arc<Definition>) {
        self.file = definition.clone();
        for name in definition.nodes.keys() {
            if self.find(name).is_err() {
                self.nodes.push(Node::new(name.clone()));
                self.boot(self.nodes.len() - 1);
            }
        }
    }

    /// The virtual time.
    pub fn now(&self) -> MachineTime {
        self.now
    }

    /// Lets time pass.
    pub fn run_for(&mut self, span: Duration) {
        self.run_until(span, |_| false);
    }

    /// Runs until a condition holds, for at most `limit`, and tells whether it does.
    ///
    /// It is asked at first, and again after every commit, answer and change in the plant.
    pub fn run_until(&mut self, limit: Duration, mut condition: impl FnMut(&Self) -> bool) -> bool {
        let (end, mut seen) = (self.now + limit, None);
        loop {
            let version = Some(self.version + self.plant.version());
            if std::mem::replace(&mut seen, version) != version && condition(self) {
                return true;
            }
            let (time, next) = self.next();
            self.now = self.now.max(time.min(end));
            self.plant.advance(self.now);
            if time > end {
                return condition(self);
            }
            match next {
                Next::Plant => {}
                Next::Driver(node, driver) => self.serve_device(node, driver),
                Next::Arrival => self.arrive(),
                Next::Disk(node) => self.sync(node),
                Next::Turn(node) => self.turn(node),
            }
            self.notice_inputs();
        }
    }

    fn next(&self) -> (MachineTime, Next) {
        let mut next = (self.plant.next_due().unwrap_or(NEVER), Next::Plant);
        let mut offer = |time: MachineTime, event| {
            if time.0 <= next.0.0 {
                next = next.min((time, event));
            }
        };
        offer(self.network.next_arrival(), Next::Arrival);
        for (at, node) in self.nodes.iter().enumerate() {
            let Some(process) = node.process.as_ref().filter(|process| !process.frozen) else { continue };
            offer(process.turn_at.max(process.busy_until), Next::Turn(at));
            offer(process.sync_at, Next::Disk(at));
            for (number, driver) in process.drivers.iter().enumerate() {
                offer(driver.due, Next::Driver(at, number));
            }
        }
        next
    }

    /// Gives a command to a node.
    pub fn submit(&mut self, node: &str, command: Command) -> Result<Ticket, String> {
        let at = self.find(node)?;
        let process = self.nodes[at].process.as_mut().ok_or_else(|| format!("{node} is not running"))?;
        self.tickets += 1;
        process.post(self.now, node::Mail::Command(Ticket(self.tickets), Box::new(command)));
        Ok(Ticket(self.tickets))
    }

    /// The answer to a command, once there is one. A node that ends leaves [`RefusalKind::NoMajority`].
    pub fn answer(&self, ticket: Ticket) -> Option<&Answer> {
        self.answers.get(&ticket)
    }

    /// Gives a command to the node that [`observer`](Self::observer) names.
    pub(crate) fn submit_anywhere(&mut self, command: Command) -> Result<Ticket, Refusal> {
        let node = self.observer().cloned().ok_or_else(|| unanswered("no node is running"))?;
        self.submit(&node, command).map_err(|why| unanswered(&why))
    }

    /// Gives a command to some node, and runs until it is answered.
    pub fn command(&mut self, command: Command) -> Answer {
        let ticket = self.submit_anywhere(command)?;
        self.run_until(ANSWER_PATIENCE, |cluster| cluster.answer(ticket).is_some());
        self.answer(ticket).cloned().unwrap_or_else(|| Err(unanswered("the node did not answer")))
    }

    /// The node that a client would best ask: one that runs, is best connected, and knows the most.
    pub fn observer(&self) -> Option<&Name> {
        let rank = |(at, node): (usize, &Node)| {
            let process = node.process.as_ref().filter(|process| !process.frozen)?;
            let member = process.replica.image().definition().nodes.contains_key(&node.name);
            Some((member, std::cmp::Reverse(self.network.cuts(at)), process.replica.image().index(), at))
        };
        self.nodes.iter().enumerate().filter_map(rank).max().map(|(.., at)| &self.nodes[at].name)
    }

    /// The replica of a node that has a process.
    pub fn replica(&self, node: &str) -> Option<&Replica> {
        Some(&self.nodes[self.find(node).ok()?].process.as_ref()?.replica)
    }

    /// The committed image, as the [`observer`](Self::observer) has it.
    pub fn image(&self) -> Option<&Image> {
        self.replica(self.observer()?).map(Replica::image)
    }

    /// The status, as the [`observer`](Self::observer) gives it.
    pub fn status(&self) -> Option<Status> {
        self.status_at(self.observer()?)
    }

    /// The status, as one node gives it.
    pub fn status_at(&self, node: &str) -> Option<Status> {
        let node = &self.nodes[self.find(node).ok()?];
        Some(node.process.as_ref()?.replica.status(node.clock.local(self.now)))
    }

    /// Every node that has ever been in the machine file.
    pub fn nodes(&self) -> impl Iterator<Item = &Name> {
        self.nodes.iter().map(|node| &node.name)
    }

    /// The physical world.
    pub fn plant(&self) -> &Plant {
        &self.plant
    }

    /// Does something to the plant.
    pub fn act(&mut self, action: &Action) -> Result<(), String> {
        self.plant.act(action)?;
        self.notice_inputs();
        if let Action::Plug { device, .. } = action {
            self.poll_soon(device);
        }
        Ok(())
    }

    /// The breaches of the guarantees so far.
    pub fn breaches(&self) -> &[Breach] {
        self.audit.breaches()
    }

    /// The components that have faulted so far, each in a sentence.
    pub fn faults(&self) -> &[String] {
        self.audit.faults()
    }

    /// How many messages of one kind, such as `offer`, components have sent.
    pub fn messages(&self, kind: &str) -> u64 {
        self.audit.messages(kind)
    }

    /// How many changes of an input were sampled and have yet to be committed, not counting those
    /// that were still with an I/O owner when it ended or lost the device.
    pub fn edges_in_flight(&self) -> u64 {
        self.audit.edges_in_flight()
    }

    fn find(&self, name: &str) -> Result<usize, String> {
        let found = self.nodes.iter().position(|node| node.name == name);
        found.ok_or_else(|| unknown("node", name, self.nodes()))
    }
}

fn unanswered(why: &str) -> Refusal {
    Refusal { kind: RefusalKind::NoMajority, text: why.to_owned() }
}

/// A duration drawn from a range, or the start of an empty one.
pub(crate) fn draw(rng: &mut Rng, range: &Range<Duration>) -> Duration {
    let (start, end) = (range.start.as_micros() as u64, range.end.as_micros() as u64);
    Duration::from_micros(if start < end { rng.u64(start..end) } else { start })
}
