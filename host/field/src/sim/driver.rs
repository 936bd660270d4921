//! The driver's end of the connection to the plant process.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use imc_contract::{Name, Reading, Value};
use imc_machine::Device;
use tokio::net::TcpStream;
use tokio::time::Instant;

use super::{FromPlant, Receiver, Sender, ToPlant, split};
use crate::link::{Due, Found, Link, NOT_CONNECTED, Written, within};

/// The least silence that counts as a fault. The plant stands for the physical world, so a busy
/// computer that stalls its process for longer than a coupler's `timeout` is no fault of the machine's.
const LEAST_PATIENCE: Duration = Duration::from_millis(500);

/// A plant that has just been started listens while it still compiles its models.
const LONGEST_GREETING: Duration = Duration::from_secs(10);

/// A device in the plant process.
pub(crate) struct Plant {
    address: Option<String>,
    hello: ToPlant,
    device: Arc<Device>,
    patience: Duration,
    connection: Option<Connection>,
    inputs: Vec<Found>,
}

struct Connection {
    receiver: Receiver<FromPlant>,
    sender: Sender<ToPlant>,
    /// Changes that have arrived. Each makes a sample of its own, so that no edge is lost.
    changes: VecDeque<Vec<(Name, Reading)>>,
    /// The outputs as the plant had them when it answered, or as they were written since.
    outputs: Vec<Option<Value>>,
    heard: Instant,
    /// How many pings have not been answered.
    pings: usize,
}

impl Plant {
    pub(crate) fn new(address: Option<String>, node: &Name, name: &Name, device: &Arc<Device>) -> Self {
        let hello = ToPlant::Hello {
            node: node.clone(),
            device: name.clone(),
            inputs: device.inputs.keys().cloned().collect(),
            outputs: device.outputs.keys().cloned().collect(),
        };
        let patience = device.timeout.max(LEAST_PATIENCE);
        Self { address, hello, device: device.clone(), patience, connection: None, inputs: Vec::new() }
    }

    fn connection(&mut self) -> Result<&mut Connection, String> {
        self.connection.as_mut().ok_or_else(|| NOT_CONNECTED.to_owned())
    }

    fn apply(&mut self, changes: Vec<(Name, Reading)>) {
        for (name, reading) in changes {
            if let Some((input, _, point)) = self.device.inputs.get_full(&name) {
                self.inputs[input] = match reading.trusted() {
                    Some(value) => value.convert(point.kind).ok_or_else(|| format!("{value} is no {}", point.kind)),
                    None => Err("the plant gives it bad quality".to_owned()),
                };
            }
        }
    }
}

impl Connection {
    async fn hear(&mut self) -> Result<(), String> {
        match self.receiver.receive().await.map_err(|error| error.to_string())? {
            FromPlant::Changed(changes) => self.changes.push_back(changes),
            FromPlant::Pong => self.pings = self.pings.saturating_sub(1),
            other => return Err(unexpected(other)),
        }
        self.heard = Instant::now();
        Ok(())
    }

    async fn ping(&mut self) -> Result<(), String> {
        self.pings += 1;
        self.sender.send(&ToPlant::Ping).await.map_err(|error| error.to_string())
    }

    /// Waits until the plant has taken in all that was sent, and has told all that happened before.
    async fn catch_up(&mut self) -> Result<(), String> {
        self.ping().await?;
        while self.pings > 0 {
            self.hear().await?;
        }
        Ok(())
    }
}

fn unexpected(message: FromPlant) -> String {
    match message {
        FromPlant::Refused(why) => format!("the plant refuses: {why}"),
        _ => "the plant answered out of turn".to_owned(),
    }
}

impl Link for Plant {
    async fn connect(&mut self) -> Result<(), String> {
        let address = self.address.as_ref().ok_or("there is no plant to connect to: run with --sim")?;
        let greet = async {
            let (mut receiver, mut sender) = split(TcpStream::connect(address).await?)?;
            sender.send(&self.hello).await?;
            std::io::Result::Ok((receiver.receive().await?, receiver, sender))
        };
        let (answer, receiver, sender) = within(self.patience.max(LONGEST_GREETING), greet).await?;
        let FromPlant::Welcome { inputs, outputs: known } = answer else { return Err(unexpected(answer)) };
        let output = |name: &Name| known.iter().find(|(known, _)| known == name).map(|(_, value)| value.clone());
        let outputs = self.device.outputs.keys().map(output).collect();
        self.inputs = vec![Err("the plant has no value for it".to_owned()); self.device.inputs.len()];
        let changes = VecDeque::from([inputs]);
        self.connection = Some(Connection { receiver, sender, changes, outputs, heard: Instant::now(), pings: 0 });
        Ok(())
    }

    fn disconnect(&mut self) {
        self.connection = None;
    }

    async fn read(&mut self) -> Result<Option<Vec<Found>>, String> {
        let patience = self.patience;
        let plant = self.connection()?;
        let silent = plant.heard.elapsed();
        if silent >= patience {
            within(patience, plant.catch_up()).await?;
        } else if silent >= patience / 4 && plant.pings == 0 {
            within(patience, plant.ping()).await?;
        }
        while plant.changes.is_empty() && plant.hear().now_or_never().transpose()?.is_some() {}
        if let Some(changes) = plant.changes.pop_front() {
            self.apply(changes);
        }
        Ok(Some(self.inputs.clone()))
    }

    async fn read_back(&mut self) -> Result<Vec<Option<Value>>, String> {
        Ok(self.connection()?.outputs.clone())
    }

    async fn write(&mut self, due: Due<'_>) -> Result<Written, String> {
        let plant = self.connection.as_mut().ok_or(NOT_CONNECTED)?;
        let mut changes = due();
        changes.retain(|change| change.needed);
        let mut values = Vec::new();
        for change in &changes {
            plant.outputs[change.output] = Some(change.value.clone());
            values.push((self.device.outputs.keys()[change.output].clone(), change.value.clone()));
        }
        if !values.is_empty() {
            within(self.patience, plant.sender.send(&ToPlant::Write(values))).await?;
        }
        Ok(Written::Taken(changes))
    }

    async fn news(&mut self) -> Result<(), String> {
        let plant = self.connection()?;
        while plant.changes.is_empty() {
            plant.hear().await?;
        }
        Ok(())
    }

    async fn flush(&mut self) -> Result<(), String> {
        within(self.patience, self.connection()?.catch_up()).await
    }
}
