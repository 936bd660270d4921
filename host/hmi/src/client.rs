//! A blocking client for a whole machine, which finds a node that answers.

mod follow;
mod nodes;

use std::time::{Duration, Instant};

use bytes::Bytes;
use imc_contract::{Digest, Name};
use imc_replica::{Accepted, ChangeStatus, Command, Note, Order, Signal, Status};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::runtime::Runtime;

use self::nodes::{Nodes, Request};
use crate::{Apply, Problem, ProblemKind, RecordingFile, Running, Swap};

/// How long a wait goes on while no node can tell of what it waits for.
const PATIENCE: Duration = Duration::from_secs(15);
const POLL: Duration = Duration::from_millis(20);

/// Why a [`Client`] could not do something.
#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    /// A node said no.
    #[error(transparent)]
    Refused(#[from] Problem),
    /// No node answers. It holds a line for each.
    #[error("no node answers; is the machine running?\n  {}", .0.join("\n  "))]
    Unreachable(Vec<String>),
    /// A node was lost with the request, which may or may not have taken effect.
    #[error("{0}, so the outcome is not known; `imc events` shows it")]
    Lost(String),
    /// The answer makes no sense.
    #[error("cannot read the node's answer ({0}); does it run another version of imc?")]
    Garbled(String),
    /// The client cannot be made.
    #[error("{0}")]
    Setup(String),
}

type Result<T> = std::result::Result<T, ClientError>;

/// Talks to whichever node of a machine is in touch with a majority, and moves on when that one
/// dies or freezes. It must be neither used nor dropped in asynchronous code.
pub struct Client {
    nodes: Nodes,
    runtime: Runtime,
}

impl Client {
    /// A client for nodes that ask for no token, such as `http://127.0.0.1:8441`, best first.
    pub fn new(urls: impl IntoIterator<Item = impl Into<String>>) -> Result<Self> {
        Self::with(Nodes::new(urls.into_iter().map(Into::into).collect(), None, None)?)
    }

    /// A client for `https` nodes. It trusts the machine's authority, given in PEM, and no other.
    pub fn secured(
        urls: impl IntoIterator<Item = impl Into<String>>,
        authority: &[u8],
        token: Option<&str>,
    ) -> Result<Self> {
        Self::with(Nodes::new(urls.into_iter().map(Into::into).collect(), Some(authority), token)?)
    }

    fn with(nodes: Nodes) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build();
        Ok(Self { nodes, runtime: runtime.map_err(|error| ClientError::Setup(error.to_string()))? })
    }

    /// Passes over the nodes of any other machine.
    pub fn only_for(mut self, machine: &Name) -> Self {
        self.nodes.machine = Some(machine.clone());
        self
    }

    /// The machine now. It is `live` unless no node is.
    pub fn status(&self) -> Result<Status> {
        let status: Status = self.get("status")?;
        if status.live {
            return Ok(status);
        }
        self.nodes.choose_again();
        self.get("status")
    }

    /// Whether the node that answered last was in touch with a majority when it was chosen.
    pub fn is_live(&self) -> bool {
        self.nodes.is_live()
    }

    /// The definition in force.
    pub fn definition(&self) -> Result<Running> {
        self.get("definition")
    }

    /// Every input and output.
    pub fn signals(&self) -> Result<Vec<Signal>> {
        self.get("signals")
    }

    /// The open orders and the last finished ones, oldest first.
    pub fn orders(&self) -> Result<Vec<Order>> {
        self.get("orders")
    }

    /// One order.
    pub fn order(&self, id: &str) -> Result<Order> {
        self.get(&format!("orders/{}", escape(id)))
    }

    /// An order once it has ended, or as it is when `timeout` has passed.
    pub fn wait_for_order(&self, id: &str, timeout: Option<Duration>) -> Result<Order> {
        let deadline = timeout.map(|timeout| Instant::now() + timeout);
        let path = format!("orders/{}?wait={}", escape(id), timeout != Some(Duration::ZERO));
        self.wait(&path, |order: &Order| !order.state.is_open() || deadline.is_some_and(|end| Instant::now() >= end))
    }

    /// A change, once it meets `until`.
    pub fn wait_for_change(&self, id: u64, until: impl FnMut(&ChangeStatus) -> bool) -> Result<ChangeStatus> {
        self.wait(&format!("changes/{id}"), until)
    }

    /// The entries of the history after this one.
    pub fn history(&self, after: u64) -> Result<Vec<Note>> {
        self.get(&format!("history?after={after}"))
    }

    /// Gives a command. If its node is lost, one that does no harm twice is sent to another.
    pub fn command(&self, command: &Command) -> Result<Accepted> {
        let (verb, body) = match (command, json!(command)) {
            (Command::Change(_), _) => return Err(ClientError::Setup("a change is a `swap` or an `apply`".into())),
            (_, Value::Object(tagged)) => tagged.into_iter().next().unwrap_or_default(),
            (_, verb) => (verb.as_str().unwrap_or_default().to_owned(), json!({})),
        };
        // A second start could undo a stop that someone else has given meanwhile.
        let once = matches!(
            command,
            Command::Start { .. } | Command::Tell { .. } | Command::Reset { .. } | Command::Rollback { .. }
        );
        self.post(&verb, &body, !once)
    }

    /// Begins a swap.
    pub fn swap(&self, swap: &Swap) -> Result<Accepted> {
        self.post("swap", swap, false)
    }

    /// Begins to change the definition.
    pub fn apply(&self, apply: &Apply) -> Result<Accepted> {
        self.post("apply", apply, false)
    }

    /// Gives a node a package, for the swap or apply that follows.
    pub fn upload(&self, wasm: &[u8]) -> Result<()> {
        let body = Some(("application/wasm", Bytes::copy_from_slice(wasm)));
        self.send(&Request { path: "packages", body, repeatable: true }).map(drop)
    }

    /// The bytes of a package that the machine uses.
    pub fn package(&self, digest: Digest) -> Result<Bytes> {
        self.fetch(&format!("packages/{digest}"))
    }

    /// The file that `imc restore` reads.
    pub fn backup(&self) -> Result<Bytes> {
        self.fetch("backup")
    }

    /// The recent past with its packages, or what follows an index of the log without them.
    pub fn recording(&self, since: Option<u64>) -> Result<RecordingFile> {
        let query = since.map(|index| format!("?since={index}")).unwrap_or_default();
        RecordingFile::decode(&self.fetch(&format!("recording{query}"))?).map_err(|why| garbled(format!("it {why}")))
    }

    /// Any other `GET /api/PATH`.
    pub fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        serde_json::from_slice(&self.fetch(path)?).map_err(garbled)
    }

    /// Any other `POST /api/PATH`. A `repeatable` one is sent again if its node is lost.
    pub fn post<T: DeserializeOwned>(&self, path: &str, body: &impl Serialize, repeatable: bool) -> Result<T> {
        let body = serde_json::to_vec(body).map_err(|error| ClientError::Setup(error.to_string()))?;
        let answer = self.send(&Request { path, body: Some(("application/json", body.into())), repeatable })?;
        serde_json::from_slice(&answer).map_err(garbled)
    }

    fn fetch(&self, path: &str) -> Result<Bytes> {
        self.send(&Request { path, body: None, repeatable: true })
    }

    fn send(&self, request: &Request<'_>) -> Result<Bytes> {
        self.runtime.block_on(self.nodes.send(request))
    }

    /// Asks for something that is known to be committed, until it is as wanted. A node that does
    /// not have it is only behind.
    fn wait<T: DeserializeOwned>(&self, path: &str, mut until: impl FnMut(&T) -> bool) -> Result<T> {
        let (mut heard, mut chosen) = (Instant::now(), Instant::now());
        loop {
            let error = match self.get(path) {
                Ok(value) if until(&value) => return Ok(value),
                Ok(_) if self.is_live() => None,
                Ok(_) => Some(ProblemKind::NoMajority.because("no node is in touch with a majority").into()),
                Err(error) if error.may_pass() => Some(error),
                Err(error) => return Err(error),
            };
            match error {
                None => heard = Instant::now(),
                Some(error) if heard.elapsed() > PATIENCE => return Err(error),
                Some(_) => {}
            }
            if chosen.elapsed() > Duration::from_secs(1) {
                self.nodes.choose_again();
                chosen = Instant::now();
            }
            std::thread::sleep(POLL);
        }
    }
}

impl ClientError {
    /// The kind of refusal, if a node said no.
    pub fn kind(&self) -> Option<ProblemKind> {
        if let Self::Refused(problem) = self { Some(problem.kind) } else { None }
    }

    /// Whether the command that failed may have taken effect, or may yet.
    pub fn leaves_doubt(&self) -> bool {
        matches!(self, Self::Lost(_)) || self.kind() == Some(ProblemKind::NoMajority)
    }

    fn may_pass(&self) -> bool {
        matches!(self, Self::Unreachable(_) | Self::Lost(_))
            || matches!(self.kind(), Some(ProblemKind::NotFound | ProblemKind::Unavailable))
    }
}

fn garbled(cause: impl ToString) -> ClientError {
    ClientError::Garbled(cause.to_string())
}

/// Text as one segment of a path.
fn escape(text: &str) -> String {
    let escaped =
        |byte: u8| if byte.is_ascii_alphanumeric() { char::from(byte).into() } else { format!("%{byte:02X}") };
    text.bytes().map(escaped).collect()
}
