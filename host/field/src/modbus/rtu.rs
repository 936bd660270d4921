//! One unit on a serial line that others may share.
//!
//! An RTU answer does not say which request it is for, so a late one could pass for the next one's.
//! A unit answers in order. So each connection opens with a *fence*, a request whose answer looks
//! like no other: once that is in, nothing older is still to come.

use std::collections::HashMap;
use std::sync::{Arc, PoisonError, Weak};
use std::time::Duration;

use imc_machine::{Parity, Serial};
use tokio::io::{AsyncReadExt, copy_bidirectional, duplex};
use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::time::{Instant, sleep, timeout};
use tokio_modbus::client::{Client, rtu};
use tokio_modbus::{Error, ProtocolError, Request, Slave};
use tokio_serial::{FlowControl, SerialStream, StopBits};

use super::{Answer, Bus, explain, fits};
use crate::link::{NOT_CONNECTED, silence};

/// Read Exception Status. It changes nothing, and a refusal of it serves as well as an answer.
const FENCE: u8 = 0x07;
/// The silence between frames that the standard fixes for lines above 19200 baud.
const SHORTEST_GAP: Duration = Duration::from_micros(1750);
/// A unit that keeps failing waits this many of its timeouts between attempts, to leave the line to others.
const REST: u32 = 4;

/// A serial line, and its port while that is open. The lock is fair, so units take turns.
type Line = Mutex<Option<SerialStream>>;

/// The serial lines of a node, by path and settings. A line is closed when its last unit is released.
#[derive(Clone, Debug, Default)]
pub(crate) struct Lines(Arc<std::sync::Mutex<HashMap<String, Weak<Line>>>>);

impl Lines {
    fn get(&self, serial: &Serial) -> Arc<Line> {
        let mut lines = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        lines.retain(|_, line| line.strong_count() > 0);
        // With the settings in the key, a line whose settings change is opened anew once it is free.
        let known = lines.entry(format!("{serial:?}")).or_default();
        let line = known.upgrade().unwrap_or_default();
        *known = Arc::downgrade(&line);
        line
    }
}

pub(crate) struct Rtu {
    line: Arc<Line>,
    turn: Option<OwnedMutexGuard<Option<SerialStream>>>,
    serial: Serial,
    unit: Slave,
    timeout: Duration,
    /// Whether the unit has ever answered a fence. Some ignore functions that they do not know.
    answers_fences: bool,
    /// How many times it was opened since it last answered a request.
    attempts: u32,
}

impl Rtu {
    pub(crate) fn new(lines: &Lines, serial: &Serial, unit: u8, timeout: Duration) -> Self {
        let line = lines.get(serial);
        Self {
            line,
            turn: None,
            serial: serial.clone(),
            unit: Slave(unit),
            timeout,
            answers_fences: false,
            attempts: 0,
        }
    }

    /// The time that `characters` of at most twelve bits take on the wire.
    fn wire_time(&self, characters: u32) -> Duration {
        Duration::from_secs(12) * characters / self.serial.baud.max(1)
    }

    /// Sends a request and ends the turn. Gives nothing if no answer came in time.
    async fn exchange(&mut self, request: &Request<'static>) -> Result<Option<Result<Answer, Error>>, String> {
        let limit = self.timeout + self.wire_time(characters(request));
        let mut line = self.turn.take().ok_or(NOT_CONNECTED)?;
        let port = line.as_mut().ok_or(NOT_CONNECTED)?;
        // A client of its own for each request lends it the port, and carries no stray byte over.
        let (near, mut far) = duplex(512);
        let mut client = rtu::attach_slave(near, self.unit);
        let broken = tokio::select! {
            biased;
            copied = copy_bidirectional(&mut far, port) => copied.err(),
            answer = client.call(request.clone()) => return Ok(Some(answer)),
            // Bytes that arrive with the deadline still count: the branches above have seen them.
            () = sleep(limit) => return Ok(None),
        };
        *line = None;
        Err(lost(broken))
    }
}

impl Bus for Rtu {
    async fn open(&mut self) -> Result<(), String> {
        self.attempts = self.attempts.saturating_add(1);
        if self.attempts > 2 && Arc::strong_count(&self.line) > 1 {
            sleep(self.timeout * REST).await;
        }
        self.turn().await?;
        match self.exchange(&Request::Custom(FENCE, Vec::new().into())).await? {
            None if self.answers_fences => return Err(silence(self.timeout)),
            None => {}
            Some(Ok(_)) => self.answers_fences = true,
            // tokio-modbus has two names for the function, and takes a refusal of it for a mismatch.
            Some(Err(Error::Protocol(ProtocolError::FunctionCodeMismatch { result: Err(refusal), .. })))
                if refusal.function.value() == FENCE =>
            {
                self.answers_fences = true;
            }
            Some(Err(error)) => return Err(explain(error)),
        }
        Ok(())
    }

    fn close(&mut self) {
        self.turn = None;
    }

    async fn turn(&mut self) -> Result<(), String> {
        let mut line = self.line.clone().lock_owned().await;
        let mut port = match line.take() {
            Some(port) => port,
            None => open_port(&self.serial).map_err(|error| format!("cannot open the line: {error}"))?,
        };
        let gap = (self.wire_time(7) / 2).max(SHORTEST_GAP);
        let give_up = Instant::now() + self.timeout + self.wire_time(256);
        let mut quiet = true;
        // Whatever arrives out of turn is late, doubled or noise.
        while let (true, Ok(read)) = (quiet, timeout(gap, port.read(&mut [0; 256])).await) {
            match read {
                Ok(1..) => quiet = Instant::now() < give_up,
                broken => return Err(lost(broken.err())),
            }
        }
        *line = Some(port);
        self.turn = quiet.then_some(line);
        if quiet { Ok(()) } else { Err("the line is never silent: is there a second master?".to_owned()) }
    }

    fn pass(&mut self) {
        self.turn = None;
    }

    async fn call(&mut self, request: &Request<'static>) -> Result<Answer, String> {
        let answer = self.exchange(request).await?.ok_or_else(|| silence(self.timeout))?.map_err(explain)?;
        let answer = fits(request, answer)?;
        self.attempts = 0;
        Ok(answer)
    }
}

fn open_port(serial: &Serial) -> tokio_serial::Result<SerialStream> {
    let parity = match serial.parity {
        Parity::None => tokio_serial::Parity::None,
        Parity::Even => tokio_serial::Parity::Even,
        Parity::Odd => tokio_serial::Parity::Odd,
    };
    let stop_bits = if serial.stop_bits == 2 { StopBits::Two } else { StopBits::One };
    let port = tokio_serial::new(&serial.path, serial.baud).parity(parity).stop_bits(stop_bits);
    SerialStream::open(&port.flow_control(FlowControl::None))
}

fn lost(error: Option<std::io::Error>) -> String {
    error.map_or_else(|| "the line was closed".to_owned(), |error| format!("the line failed: {error}"))
}

/// At most how many characters a request and its answer have together.
fn characters(request: &Request<'_>) -> u32 {
    const FRAMING: u32 = 20;
    FRAMING
        + match request {
            Request::ReadCoils(_, count) | Request::ReadDiscreteInputs(_, count) => u32::from(*count).div_ceil(8),
            Request::ReadHoldingRegisters(_, count) | Request::ReadInputRegisters(_, count) => 2 * u32::from(*count),
            Request::WriteMultipleCoils(_, bits) => bits.len().div_ceil(8) as u32,
            Request::WriteMultipleRegisters(_, words) => 2 * words.len() as u32,
            _ => 0,
        }
}
