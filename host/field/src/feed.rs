//! Inputs that outside programs send, as lines of JSON over TCP.
//!
//! A line is `{"version": 1, "values": {"NAME": VALUE}}`. A value is good for the device's `timeout`.
//! Nothing is sent back, except `{"error": "..."}` for a line that is wrong.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use imc_contract::{Value, choices, format_duration};
use imc_machine::{Device, Location};
use serde::Deserialize;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, BufReader};
use tokio::net::{TcpListener, TcpStream, lookup_host};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use crate::link::{Due, Found, Link, NOT_CONNECTED, Written};

const VERSION: u32 = 1;
/// In bytes: one mebibyte in hexadecimal, and some names. Every value travels through the log.
const LONGEST_LINE: usize = (2 << 20) + 4096;
const MOST_SENDERS: usize = 16;
/// How long beyond `timeout` a silent sender keeps its place, which it never frees if its power was cut.
const IDLE: Duration = Duration::from_secs(60);

/// The values of one line, by input, and when it came.
type Update = (Vec<(usize, Value)>, Instant);

/// A device whose inputs are sent to it.
pub(crate) struct Feed {
    address: String,
    insecure: bool,
    device: Arc<Device>,
    /// The task that listens, which ends when dropped, and what it passes on.
    server: Option<(JoinSet<()>, mpsc::Receiver<Update>)>,
    unread: Option<Update>,
    values: Vec<Option<(Value, Instant)>>,
}

impl Feed {
    pub(crate) fn new(address: &str, insecure: bool, device: &Arc<Device>) -> Self {
        let values = vec![None; device.inputs.len()];
        Self { address: address.to_owned(), insecure, device: device.clone(), server: None, unread: None, values }
    }
}

impl Link for Feed {
    async fn connect(&mut self) -> Result<(), String> {
        let cannot = |error| format!("cannot listen: {error}");
        let places: Vec<_> = lookup_host(&self.address).await.map_err(cannot)?.collect();
        if !self.insecure && places.iter().any(|place| !place.ip().is_loopback()) {
            return Err("a feed has no authentication: listen on 127.0.0.1, or set `machine.insecure`".to_owned());
        }
        let listener = TcpListener::bind(&places[..]).await.map_err(cannot)?;
        let (updates, received) = mpsc::channel(1);
        let mut task = JoinSet::new();
        task.spawn(listen(listener, self.device.clone(), updates));
        self.server = Some((task, received));
        Ok(())
    }

    fn disconnect(&mut self) {
        self.server = None;
    }

    async fn read(&mut self) -> Result<Option<Vec<Found>>, String> {
        let (_, received) = self.server.as_mut().ok_or(NOT_CONNECTED)?;
        if let Some((values, at)) = self.unread.take().or_else(|| received.try_recv().ok()) {
            values.into_iter().for_each(|(input, value)| self.values[input] = Some((value, at)));
        }
        let found = self.values.iter().map(|sent| match sent {
            Some((value, at)) if at.elapsed() <= self.device.timeout => Ok(value.clone()),
            Some(_) => Err(format!("nothing was sent for {}", format_duration(self.device.timeout))),
            None => Err("nothing has been sent yet".to_owned()),
        });
        Ok(Some(found.collect()))
    }

    async fn read_back(&mut self) -> Result<Vec<Option<Value>>, String> {
        Ok(vec![None; self.device.outputs.len()])
    }

    async fn write(&mut self, due: Due<'_>) -> Result<Written, String> {
        let refuse = |output| Written::Refused(output, "a feed has no outputs".to_owned());
        Ok(due().first().map_or(Written::Taken(Vec::new()), |change| refuse(change.output)))
    }

    async fn news(&mut self) -> Result<(), String> {
        let (_, received) = self.server.as_mut().ok_or(NOT_CONNECTED)?;
        if self.unread.is_none() {
            self.unread = Some(received.recv().await.ok_or("no longer listening")?);
        }
        Ok(())
    }
}

async fn listen(listener: TcpListener, device: Arc<Device>, updates: mpsc::Sender<Update>) {
    let mut senders = JoinSet::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of file descriptors, most likely, which an immediate retry would not mend.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        while senders.try_join_next().is_some() {}
        if senders.len() < MOST_SENDERS {
            senders.spawn(receive(stream, device.clone(), updates.clone()));
        } else if stream.writable().await.is_ok() {
            complain(&stream, &format!("{MOST_SENDERS} programs are connected already"));
        }
    }
}

async fn receive(stream: TcpStream, device: Arc<Device>, updates: mpsc::Sender<Update>) {
    let mut stream = BufReader::new(stream);
    loop {
        let mut line = Vec::new();
        let mut limited = (&mut stream).take(LONGEST_LINE as u64 + 1);
        let Ok(Ok(1..)) = timeout(device.timeout + IDLE, limited.read_until(b'\n', &mut line)).await else { return };
        if line.len() > LONGEST_LINE {
            return complain(stream.get_ref(), &format!("the line is longer than {LONGEST_LINE} bytes"));
        }
        let (values, errors) = parse(&line, &device);
        if !errors.is_empty() {
            complain(stream.get_ref(), &errors.join("; "));
        }
        if !values.is_empty() && updates.send((values, Instant::now())).await.is_err() {
            return;
        }
    }
}

fn complain(stream: &TcpStream, error: &str) {
    // A sender that never reads must not block its own feed, so the complaint may be dropped.
    let _ = stream.try_write(format!("{}\n", serde_json::json!({ "error": error })).as_bytes());
}

#[derive(Deserialize)]
struct Line {
    version: Option<u32>,
    values: Option<serde_json::Value>,
}

/// The values of a line that can be used, and what is wrong with the rest.
pub fn parse(line: &[u8], device: &Device) -> (Vec<(usize, Value)>, Vec<String>) {
    let line = line.strip_prefix(b"\xef\xbb\xbf").unwrap_or(line).trim_ascii();
    let (mut values, mut errors) = (Vec::new(), Vec::new());
    match serde_json::from_slice(line) {
        _ if line.is_empty() => {}
        Err(error) => errors.push(format!("the line is not a JSON object with `values`: {error}")),
        Ok(Line { version: Some(version), .. }) if version != VERSION => {
            errors.push(format!("version {version} of the feed format is unknown; this node reads version {VERSION}"));
        }
        Ok(Line { values: Some(serde_json::Value::Object(sent)), .. }) => {
            for (name, json) in sent {
                match input(&name, json, device) {
                    Ok(value) => values.push(value),
                    Err(error) => errors.push(error),
                }
            }
        }
        Ok(_) => errors.push(r#"the line needs an object `values`, as in {"values": {"level": 1.5}}"#.to_owned()),
    }
    (values, errors)
}

fn input(name: &str, json: serde_json::Value, device: &Device) -> Result<(usize, Value), String> {
    let named = device.inputs.values().enumerate().filter_map(|(input, point)| match &point.location {
        Location::Named(name) => Some((name.as_str(), (input, point))),
        _ => None,
    });
    let named: BTreeMap<_, _> = named.collect();
    let &(input, point) =
        named.get(name).ok_or_else(|| format!("the machine reads no `{name}`; it reads: {}", choices(named.keys())))?;
    let wrong = || format!("`{name}` must be of type {}", point.kind);
    let value = match Value::deserialize(json).map_err(|_| wrong())? {
        Value::Integer(raw) if (point.scale, point.offset) != (1.0, 0.0) => crate::units::from_raw(point, raw as f64)?,
        Value::Real(raw) if (point.scale, point.offset) != (1.0, 0.0) => crate::units::from_raw(point, raw)?,
        value => value.convert(point.kind).ok_or_else(wrong)?.flipped(point.invert),
    };
    Ok((input, value))
}
