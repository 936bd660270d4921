//! The plant's server: one task owns the plant, and one for each connection talks to it.

use std::collections::{BTreeMap, BTreeSet};
use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use imc_contract::{Digest, MachineTime, Name, Value};
use imc_field::sim::{FromPlant, ToPlant, split};
use imc_machine::Definition;
use imc_sandbox::Sandbox;
use serde::de::IgnoredAny;
use serde_json::json;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until};

use super::{Envelope, FORMAT, Request};
use crate::Plant;

/// In bytes: a definition with several packages of the largest size.
const LONGEST_REQUEST: u64 = 512 << 20;
/// Changes that may wait for a frozen node. After that it loses its connection, as it would to a coupler.
const BACKLOG: usize = 4096;
/// How long to wait when there is no file handle left for a new connection.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

type Job = Box<dyn FnOnce(&mut Server) + Send>;

struct Server {
    plant: Plant,
    drivers: BTreeMap<u64, Driver>,
    connections: u64,
    /// The newest connection that has written to each device, and its node.
    writers: BTreeMap<Name, (u64, Name)>,
}

struct Driver {
    node: Name,
    device: Name,
    inputs: BTreeSet<Name>,
    outbox: mpsc::Sender<FromPlant>,
}

/// A connection's way to the plant.
#[derive(Clone)]
struct Door {
    jobs: mpsc::Sender<Job>,
    sandbox: Sandbox,
}

/// Runs the plant of a machine in real time, for ever. It fails only if a model cannot start.
pub async fn serve(
    listener: TcpListener,
    definition: Arc<Definition>,
    packages: &BTreeMap<Digest, Arc<[u8]>>,
) -> Result<Infallible, String> {
    let sandbox = Sandbox::new();
    compile(&sandbox, &definition, packages.clone()).await?;
    let plant = Plant::new(definition, Box::new(sandbox.clone()))?;
    let mut server = Server { plant, drivers: BTreeMap::new(), connections: 0, writers: BTreeMap::new() };
    let (jobs, mut waiting) = mpsc::channel::<Job>(256);
    let (door, mut tasks, origin) = (Door { jobs, sandbox }, JoinSet::new(), Instant::now());
    loop {
        let due = server.plant.next_due().map(|due| origin + (due - MachineTime(0)));
        let job = tokio::select! {
            accepted = listener.accept() => {
                match accepted {
                    Ok((stream, _)) => drop(tasks.spawn(door.clone().attend(stream))),
                    Err(_) => sleep(ACCEPT_PAUSE).await,
                }
                None
            }
            Some(_) = tasks.join_next() => None,
            job = waiting.recv() => job,
            () = sleep_until(due.unwrap_or(origin)), if due.is_some() => None,
        };
        let now = MachineTime(0) + origin.elapsed();
        while let Some(due) = server.plant.next_due().filter(|due| *due <= now) {
            server.plant.advance(due);
            server.publish();
        }
        server.plant.advance(now);
        if let Some(job) = job {
            job(&mut server);
            server.publish();
        }
    }
}

/// Compiles the packages that have a model, off the plant's task.
async fn compile(
    sandbox: &Sandbox,
    definition: &Definition,
    mut packages: BTreeMap<Digest, Arc<[u8]>>,
) -> Result<(), String> {
    packages.retain(|digest, _| definition.packages.get(digest).is_some_and(|it| it.description.model.is_some()));
    let sandbox = sandbox.clone();
    let load =
        move || packages.values().try_for_each(|wasm| sandbox.load(wasm).map(drop).map_err(|why| why.to_string()));
    tokio::task::spawn_blocking(load).await.map_err(|error| error.to_string())?
}

impl Server {
    /// Tells each driver of its inputs that changed, and drops those that cannot be served.
    fn publish(&mut self) {
        let changes = self.plant.take_changes();
        self.drivers.retain(|_, driver| {
            let mut theirs = changes.iter().filter(|change| driver.inputs.contains(&change.address)).peekable();
            let message = theirs.peek().is_some().then(|| theirs.map(|it| (it.address.clone(), it.reading.clone())));
            self.plant.is_plugged(&driver.device)
                && message.is_none_or(|message| driver.outbox.try_send(FromPlant::Changed(message.collect())).is_ok())
        });
    }

    fn greet(&mut self, hello: ToPlant, outbox: mpsc::Sender<FromPlant>) -> Result<(u64, FromPlant), String> {
        let ToPlant::Hello { node, device, inputs, outputs } = hello else {
            return Err("the first message must be a hello".to_owned());
        };
        if !self.plant.is_plugged(&device) {
            return Err(format!("`{device}` is unplugged"));
        }
        let read = |address: &Name| Some((address.clone(), self.plant.reading(address)?));
        let welcome = FromPlant::Welcome {
            inputs: inputs.iter().filter_map(read).collect(),
            outputs: outputs.iter().filter_map(read).map(|(address, reading)| (address, reading.value)).collect(),
        };
        self.connections += 1;
        self.drivers.insert(self.connections, Driver { node, device, inputs: inputs.into_iter().collect(), outbox });
        Ok((self.connections, welcome))
    }

    fn write(&mut self, connection: u64, values: Vec<(Name, Value)>) {
        let Some(Driver { node, device, .. }) = self.drivers.get(&connection) else { return };
        match self.writers.get(device) {
            Some((newest, writer)) if *newest > connection && writer != node => self.plant.note_overlap(device),
            _ => drop(self.writers.insert(device.clone(), (connection, node.clone()))),
        }
        self.plant.write(node, device, values);
    }
}

impl Door {
    async fn with<T: Send + 'static>(&self, job: impl FnOnce(&mut Server) -> T + Send + 'static) -> io::Result<T> {
        let (answer, answered) = oneshot::channel();
        let _ = self.jobs.send(Box::new(move |server| drop(answer.send(job(server))))).await;
        answered.await.map_err(io::Error::other)
    }

    async fn attend(self, stream: TcpStream) -> io::Result<()> {
        let mut first = [0];
        stream.peek(&mut first).await?;
        if first == *b"{" { self.control(stream).await } else { self.drive(stream).await }
    }

    async fn drive(&self, stream: TcpStream) -> io::Result<()> {
        let (mut receiver, mut sender) = split::<ToPlant, FromPlant>(stream)?;
        let (outbox, mut outgoing) = mpsc::channel(BACKLOG);
        let greeting = match receiver.receive().await {
            Ok(hello) => self.with(move |server| server.greet(hello, outbox)).await?,
            Err(error) => Err(error.to_string()),
        };
        let (connection, welcome) = match greeting {
            Ok(greeting) => greeting,
            Err(why) => return sender.send(&FromPlant::Refused(why)).await,
        };
        let speak = async {
            sender.send(&welcome).await?;
            while let Some(message) = outgoing.recv().await {
                sender.send(&message).await?;
            }
            Ok(())
        };
        let listen = async {
            loop {
                let message = receiver.receive().await?;
                self.with(move |server| match (message, server.drivers.get(&connection)) {
                    (ToPlant::Write(values), _) => server.write(connection, values),
                    (ToPlant::Ping, Some(driver)) => drop(driver.outbox.try_send(FromPlant::Pong)),
                    _ => {}
                })
                .await?;
            }
        };
        let ended = tokio::select! {
            ended = speak => ended,
            ended = listen => ended,
        };
        self.with(move |server| drop(server.drivers.remove(&connection))).await.and(ended)
    }

    async fn control(&self, mut stream: TcpStream) -> io::Result<()> {
        let mut line = Vec::new();
        BufReader::new((&mut stream).take(LONGEST_REQUEST)).read_until(b'\n', &mut line).await?;
        let answer = self.answer(&line).await;
        stream.write_all((serde_json::to_string(&answer)? + "\n").as_bytes()).await
    }

    async fn answer(&self, line: &[u8]) -> Result<serde_json::Value, String> {
        let malformed = |error: serde_json::Error| format!("the plant cannot read the request: {error}");
        let Envelope::<IgnoredAny> { format, .. } = serde_json::from_slice(line).map_err(malformed)?;
        if format > FORMAT {
            return Err(format!("the request has format {format}, and this plant reads up to {FORMAT}"));
        }
        let answer = match serde_json::from_slice::<Envelope<Request>>(line).map_err(malformed)?.request {
            Request::Report => self.with(|server| server.plant.report()).await.map(|report| Ok(json!(report))),
            Request::Edges { after } => {
                let edges = self.with(move |server| server.plant.edges(after).cloned().collect::<Vec<_>>()).await;
                edges.map(|edges| Ok(json!(edges)))
            }
            Request::Act(action) => self.with(move |server| server.plant.act(&action).map(|()| json!(null))).await,
            Request::Exchange { device, outputs } => {
                self.with(move |server| server.plant.exchange(&device, outputs).map(|inputs| json!(inputs))).await
            }
            Request::Define { definition, packages, only_add } => {
                let decode = |(digest, text)| STANDARD.decode(text).map(|wasm| (digest, wasm.into()));
                let packages = packages.into_iter().map(decode).collect::<Result<_, _>>();
                compile(&self.sandbox, &definition, packages.map_err(|error| error.to_string())?).await?;
                let define = move |Server { plant, .. }: &mut Server| {
                    if only_add { plant.install(&definition) } else { plant.define(definition.into()) }
                };
                self.with(define).await.map(|defined| defined.map(|()| json!(null)))
            }
        };
        answer.map_err(|error| error.to_string())?
    }
}
