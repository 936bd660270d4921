//! A Python program of `tests/peers`, which speaks one JSON value a line.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, Receiver};

use serde_json::Value;

use crate::{PATIENCE, Process};

/// A running peer.
pub struct Peer {
    /// Its process.
    pub process: Process,
    lines: Receiver<Value>,
}

impl Peer {
    /// Starts `tests/peers/SCRIPT` with `$IMC_PYTHON`.
    pub fn start(script: &str, arguments: &[&str]) -> Self {
        let mut command = Command::new(std::env::var_os("IMC_PYTHON").unwrap_or_else(|| "python3".into()));
        command.arg(format!("{}/../peers/{script}", env!("CARGO_MANIFEST_DIR"))).args(arguments);
        let mut process = Process::spawn(command.stdout(Stdio::piped()));
        let (stdout, (sender, lines)) = (BufReader::new(process.child.stdout.take().unwrap()), mpsc::channel());
        let mut values = stdout.lines().map_while(|line| serde_json::from_str(&line.ok()?).ok());
        std::thread::spawn(move || values.try_for_each(|value| sender.send(value)));
        Self { process, lines }
    }

    /// The next line that has this field.
    #[track_caller]
    pub fn next(&self, field: &str) -> Value {
        loop {
            let line = self.lines.recv_timeout(PATIENCE);
            let line = line.unwrap_or_else(|error| panic!("the peer gave no `{field}`: {error}"));
            if line.get(field).is_some() {
                return line;
            }
        }
    }

    /// Sends a line, and returns this field of the answer.
    #[track_caller]
    pub fn ask(&mut self, request: &Value, field: &str) -> Value {
        writeln!(self.process.child.stdin.as_mut().unwrap(), "{request}").unwrap();
        self.next(field)[field].take()
    }
}
