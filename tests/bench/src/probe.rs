//! The plant's end of a system: toggle inputs, and time the outputs.

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use imc_contract::{Name, Reading, Value};
use imc_field::sim::{self, FromPlant, Receiver, Sender, ToPlant};
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};

/// Longer than any outage that either system should have.
const PATIENCE: Duration = Duration::from_secs(20);

enum Link {
    /// Frames of a 4-byte length, then a 2-byte index and a byte for each change.
    Plain(BufReader<TcpStream>),
    /// imc's protocol for a simulated plant, with the address of each input.
    Plant(Receiver<ToPlant>, Sender<FromPlant>, Vec<Name>),
}

pub(crate) struct Probe {
    link: Link,
    inputs: Vec<bool>,
    /// When each input was toggled, until its output follows.
    toggled: Vec<Option<Instant>>,
}

impl Probe {
    pub(crate) async fn plain(listener: &TcpListener, count: usize) -> Result<Self> {
        let stream = accept(listener).await?;
        stream.set_nodelay(true)?;
        Ok(Self::over(Link::Plain(BufReader::new(stream)), count))
    }

    pub(crate) async fn plant(listener: &TcpListener, count: usize) -> Result<Self> {
        let (mut receiver, mut sender) = sim::split(accept(listener).await?)?;
        let ToPlant::Hello { .. } = receiver.receive().await? else { bail!("the node did not say hello") };
        let addresses: Vec<Name> = (0..count).map(|at| format!("rack.in{at}").into()).collect();
        let inputs = addresses.iter().map(|address| (address.clone(), Reading::good(Value::Bool(false)))).collect();
        sender.send(&FromPlant::Welcome { inputs, outputs: Vec::new() }).await?;
        Ok(Self::over(Link::Plant(receiver, sender, addresses), count))
    }

    fn over(link: Link, count: usize) -> Self {
        Self { link, inputs: vec![false; count], toggled: vec![None; count] }
    }

    async fn toggle(&mut self, chosen: &[usize]) -> Result<()> {
        for &at in chosen {
            (self.inputs[at], self.toggled[at]) = (!self.inputs[at], Some(Instant::now()));
        }
        match &mut self.link {
            Link::Plain(stream) => {
                let changes = chosen.iter().flat_map(|&at| [(at >> 8) as u8, at as u8, self.inputs[at].into()]);
                let frame: Vec<u8> = (3 * chosen.len() as u32).to_be_bytes().into_iter().chain(changes).collect();
                Ok(stream.write_all(&frame).await?)
            }
            Link::Plant(_, sender, addresses) => {
                let reading = |&at: &usize| (addresses[at].clone(), Reading::good(Value::Bool(self.inputs[at])));
                Ok(sender.send(&FromPlant::Changed(chosen.iter().map(reading).collect())).await?)
            }
        }
    }

    /// Takes one message, and returns the outputs that have followed their inputs with the time that each took.
    async fn listen(&mut self) -> Result<Vec<(usize, Duration)>> {
        let outputs: Vec<(usize, bool)> = match &mut self.link {
            Link::Plain(stream) => {
                let mut frame = vec![0; stream.read_u32().await? as usize];
                stream.read_exact(&mut frame).await?;
                frame
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&[high, low, on]| (u16::from_be_bytes([high, low]).into(), on == 1))
                    .collect()
            }
            Link::Plant(receiver, sender, _) => match receiver.receive().await? {
                ToPlant::Write(values) => {
                    let index = |address: &Name| address.strip_prefix("rack.out")?.parse().ok();
                    values.iter().filter_map(|(address, value)| Some((index(address)?, value.is_on()))).collect()
                }
                _ => sender.send(&FromPlant::Pong).await.map(|()| Vec::new())?,
            },
        };
        let followed = outputs.into_iter().filter(|&(at, on)| self.inputs.get(at) == Some(&on));
        Ok(followed.filter_map(|(at, _)| Some((at, self.toggled[at].take()?.elapsed()))).collect())
    }

    /// Keeps the link alive while something else is waited for.
    pub(crate) async fn during<T>(&mut self, other: impl Future<Output = Result<T>>) -> Result<T> {
        tokio::pin!(other);
        loop {
            tokio::select! {
                result = &mut other => return result,
                heard = self.listen() => drop(heard?),
            }
        }
    }

    /// Toggles every input once, and returns how long the last output took.
    pub(crate) async fn react(&mut self) -> Result<Duration> {
        self.toggle(&(0..self.inputs.len()).collect::<Vec<_>>()).await?;
        let all = async {
            let mut longest = Duration::ZERO;
            while self.toggled.iter().any(Option::is_some) {
                longest = self.listen().await?.into_iter().map(|(_, took)| took).fold(longest, Duration::max);
            }
            Ok(longest)
        };
        timeout(PATIENCE, all).await.context("an output never followed its input")?
    }

    /// Reactions with a millisecond or two of rest between them, for as long as `more` says.
    pub(crate) async fn reactions(&mut self, mut more: impl FnMut(usize) -> bool) -> Result<Vec<Duration>> {
        let mut times = Vec::new();
        while more(times.len()) {
            times.push(self.react().await?);
            self.during(async {
                sleep(Duration::from_millis(1)).await;
                Ok(())
            })
            .await?;
        }
        Ok(times)
    }

    /// Toggles each input as soon as its output has followed, and returns the outputs a second.
    pub(crate) async fn saturate(&mut self, span: Duration) -> Result<f64> {
        let (start, mut count) = (Instant::now(), 0);
        let mut next: Vec<usize> = (0..self.inputs.len()).collect();
        while start.elapsed() < span || self.toggled.iter().any(Option::is_some) {
            if start.elapsed() < span && !next.is_empty() {
                self.toggle(&next).await?;
            }
            let heard = timeout(PATIENCE, self.listen()).await.context("the outputs have stopped")?;
            next = heard?.into_iter().map(|(at, _)| at).collect();
            count += next.len();
            if start.elapsed() > span + PATIENCE {
                bail!("an output never followed its input");
            }
        }
        Ok(count as f64 / start.elapsed().as_secs_f64())
    }
}

async fn accept(listener: &TcpListener) -> Result<TcpStream> {
    Ok(timeout(PATIENCE, listener.accept()).await.context("the I/O node did not connect")??.0)
}
