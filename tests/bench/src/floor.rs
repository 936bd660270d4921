//! The least that any system could take: the probe's own link, and that link with one bare zenoh round trip.

use std::io::{BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use anyhow::{Result, anyhow};
use serde_json::json;
use tokio::net::TcpListener;
use zenoh::qos::Priority;
use zenoh::{Config, Session, Wait};

use crate::probe::Probe;
use crate::process::{self, Process, free_ports};
use crate::system::System;

const ROLE: &str = "IMC_BENCH_ROLE";
/// As a node sets up zenoh.
const THREADS: &str = "(net: (handover: rx))";

/// What this program does when it starts itself: the probe's port and zenoh's, either of which may be absent.
pub(crate) struct Role(Option<u16>, Option<u16>);

pub(crate) async fn start(through_zenoh: bool) -> Result<System> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let (probe, [zenoh]) = (listener.local_addr()?.port(), free_ports()?);
    let roles =
        if through_zenoh { vec![format!(",{zenoh}"), format!("{probe},{zenoh}")] } else { vec![format!("{probe},")] };
    let play = |role: &String| {
        Process::start(Command::new(std::env::current_exe()?).env(ROLE, role).env("ZENOH_RUNTIME", THREADS))
    };
    let processes = roles.iter().map(play).collect::<Result<_>>()?;
    Ok(System { probe: Probe::plain(&listener, 1).await?, processes, folder: process::folder()? })
}

impl Role {
    pub(crate) fn of_this_process() -> Option<Self> {
        let role = std::env::var(ROLE).ok()?;
        let (probe, zenoh) = role.split_once(',')?;
        Some(Self(probe.parse().ok(), zenoh.parse().ok()))
    }

    pub(crate) fn play(self) -> Result<()> {
        let session = self.1.map(|port| open(if self.0.is_some() { "connect" } else { "listen" }, port)).transpose()?;
        let Some(probe) = self.0 else {
            if let Some(session) = session {
                let answering = session.clone();
                subscribe(&session, "ping", move |_, frame| put(&answering, "pong", frame))?;
                std::io::stdin().read_to_end(&mut Vec::new())?;
            }
            return Ok(());
        };
        // Lets the other side's subscription arrive.
        std::thread::sleep(Duration::from_millis(500));
        let stream = TcpStream::connect(("127.0.0.1", probe))?;
        stream.set_nodelay(true)?;
        if let Some(session) = &session {
            let back = stream.try_clone()?;
            subscribe(session, "pong", move |_, frame| drop((&back).write_all(frame)))?;
        }
        let (mut reader, mut frame) = (BufReader::new(&stream), [0; 7]);
        while reader.read_exact(&mut frame).is_ok() {
            match &session {
                Some(session) => put(session, "ping", &frame),
                None => (&stream).write_all(&frame)?,
            }
        }
        Ok(())
    }
}

pub(crate) fn open(side: &str, port: u16) -> Result<Session> {
    let mut config = json!({
        "listen": { "endpoints": [] },
        "scouting": { "multicast": { "enabled": false }, "gossip": { "enabled": false } },
        "connect": { "retry": { "period_init_ms": 20, "period_max_ms": 20 } },
    });
    config[side]["endpoints"] = json!([format!("tcp/127.0.0.1:{port}")]);
    Config::from_json5(&config.to_string())
        .and_then(|config| zenoh::open(config).wait())
        .map_err(|error| anyhow!(error))
}

pub(crate) fn subscribe(
    session: &Session,
    key: &'static str,
    take: impl Fn(&str, &[u8]) + Send + Sync + 'static,
) -> Result<()> {
    let subscriber =
        session.declare_subscriber(key).callback(move |sample| take(sample.key_expr(), &sample.payload().to_bytes()));
    subscriber.background().wait().map_err(|error| anyhow!(error))
}

fn put(session: &Session, key: &'static str, frame: &[u8]) {
    // A frame that is lost ends the measurement with an error of its own.
    let _ = session.put(key, frame).priority(Priority::RealTime).express(true).wait();
}
