//! A Modbus device behind a faulty link, which does on request what real ones do by accident.

use std::collections::{BTreeMap, VecDeque};
use std::fs::File;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;
use std::time::Duration;

use imc_machine::Table;

/// What befalls one answer.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Mishap {
    Late(Duration),
    /// It arrives a byte at a time.
    Split,
    Doubled,
    /// The byte this far into the frame is changed.
    Garbled(usize),
    /// It is well formed, and holds one register too few.
    Short,
    Exception(u8),
    Lost,
    /// Half of it is sent, and a connection is then closed.
    Reset,
}

#[derive(Default)]
pub(crate) struct State {
    /// Every address that exists.
    pub(crate) memory: BTreeMap<(Table, u16), u16>,
    pub(crate) unknown_functions: Vec<u8>,
    /// Functions that get no answer at all.
    pub(crate) ignored_functions: Vec<u8>,
    /// The most addresses in one request, if that is below the protocol's limit.
    pub(crate) longest: Option<u16>,
    pub(crate) one_connection: bool,
    /// While off, it closes every connection and answers nothing.
    pub(crate) off: bool,
    /// One for each of the next answers.
    pub(crate) mishaps: VecDeque<Mishap>,
    /// The function, address and count of every request.
    pub(crate) requests: Vec<(u8, u16, u16)>,
    /// Every address that was written, with its value.
    pub(crate) writes: Vec<(u16, u16)>,
    pub(crate) connections: usize,
    pub(crate) accepted: usize,
}

pub(crate) struct Coupler {
    pub(crate) place: String,
    state: Arc<Mutex<State>>,
    /// Keeps a pseudo-terminal alive while the driver does not have it open.
    _terminal: Option<OwnedFd>,
}

impl Coupler {
    pub(crate) fn tcp() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let coupler = Self::new(listener.local_addr().unwrap().to_string(), None);
        let state = coupler.state.clone();
        thread::spawn(move || listener.incoming().flatten().for_each(|stream| admit(stream, state.clone())));
        coupler
    }

    /// Unit 1 on a serial line.
    pub(crate) fn rtu() -> Self {
        let pair = nix::pty::openpty(None, None).unwrap();
        let path = nix::unistd::ttyname(&pair.slave).unwrap();
        let coupler = Self::new(path.to_str().unwrap().to_owned(), Some(pair.slave));
        let (state, mut line) = (coupler.state.clone(), File::from(pair.master));
        thread::spawn(move || while serve_rtu(&mut line, &state).is_ok() {});
        coupler
    }

    fn new(place: String, terminal: Option<OwnedFd>) -> Self {
        let tables = [Table::Coil, Table::Discrete, Table::Holding, Table::Input];
        let cells = tables.into_iter().flat_map(|table| (0..300).map(move |address| ((table, address), 0)));
        Self {
            place,
            state: Arc::new(Mutex::new(State { memory: cells.collect(), ..State::default() })),
            _terminal: terminal,
        }
    }

    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub(crate) fn set(&self, table: Table, address: u16, value: u16) {
        self.state().memory.insert((table, address), value);
    }

    /// Waits until the addresses from 0 on hold `values`.
    pub(crate) async fn holds(&self, table: Table, values: &[u16]) {
        let now = || (0..values.len() as u16).map(|address| self.state().memory[&(table, address)]).collect::<Vec<_>>();
        assert!(crate::node::eventually(|| now() == values).await, "{:?} is not {values:?}", now());
    }
}

fn admit(mut stream: TcpStream, state: Arc<Mutex<State>>) {
    let mut locked = state.lock().unwrap();
    if locked.off || locked.one_connection && locked.connections > 0 {
        return;
    }
    locked.connections += 1;
    locked.accepted += 1;
    drop(locked);
    stream.set_nodelay(true).unwrap();
    thread::spawn(move || {
        while let Ok(true) = serve_tcp(&mut stream, &state) {}
        let _ = stream.shutdown(Shutdown::Both);
        state.lock().unwrap().connections -= 1;
    });
}

fn take(wire: &mut impl Read, count: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; count];
    wire.read_exact(&mut bytes).map(|()| bytes)
}

fn serve_tcp(stream: &mut TcpStream, state: &Mutex<State>) -> io::Result<bool> {
    let header = take(stream, 7)?;
    let request = take(stream, usize::from(header[5]) - 1)?;
    answer(stream, state, &request, |body| [&header[..5], &[body.len() as u8 + 1, header[6]], body].concat())
}

fn serve_rtu(line: &mut File, state: &Mutex<State>) -> io::Result<bool> {
    let mut frame = take(line, 2)?;
    let fixed = match frame[1] {
        7 => 0,
        15 | 16 => 5,
        22 => 6,
        _ => 4,
    };
    frame.extend(take(line, fixed)?);
    if fixed == 5 {
        frame.extend(take(line, frame[6].into())?);
    }
    assert_eq!(take(line, 2)?, crc(&frame));
    if frame[0] != 1 {
        return Ok(true);
    }
    answer(line, state, &frame[1..], |body| {
        let frame = [&[1], body].concat();
        [&frame[..], &crc(&frame)].concat()
    })
}

fn crc(bytes: &[u8]) -> [u8; 2] {
    let shift = |crc: u16, _| if crc & 1 == 1 { crc >> 1 ^ 0xa001 } else { crc >> 1 };
    bytes.iter().fold(0xffff, |crc, byte| (0..8).fold(crc ^ u16::from(*byte), shift)).to_le_bytes()
}

/// Answers one request, and says whether a connection stays open.
fn answer(
    wire: &mut impl Write,
    state: &Mutex<State>,
    request: &[u8],
    frame: impl Fn(&[u8]) -> Vec<u8>,
) -> io::Result<bool> {
    let mut state = state.lock().unwrap();
    if state.off || state.ignored_functions.contains(&request[0]) {
        return Ok(!state.off);
    }
    let mishap = state.mishaps.pop_front();
    let result = if let Some(Mishap::Exception(code)) = mishap { Err(code) } else { state.execute(request) };
    drop(state);
    let mut body = result.unwrap_or_else(|code| vec![request[0] | 0x80, code]);
    if let (Some(Mishap::Short), [3 | 4, count, ..]) = (mishap, &mut body[..]) {
        *count -= 2;
        body.truncate(body.len() - 2);
    }
    let mut frame = frame(&body);
    match mishap {
        Some(Mishap::Late(delay)) => thread::sleep(delay),
        Some(Mishap::Split) => {
            for byte in frame.drain(..) {
                wire.write_all(&[byte])?;
                thread::sleep(Duration::from_micros(300));
            }
        }
        Some(Mishap::Doubled) => frame = frame.repeat(2),
        Some(Mishap::Garbled(place)) => {
            let place = place % frame.len();
            frame[place] ^= 0x02;
        }
        Some(Mishap::Lost) => frame.clear(),
        Some(Mishap::Reset) => frame.truncate(frame.len() / 2),
        _ => {}
    }
    wire.write_all(&frame).map(|()| !matches!(mishap, Some(Mishap::Reset)))
}

impl State {
    fn execute(&mut self, request: &[u8]) -> Result<Vec<u8>, u8> {
        let function = request[0];
        let table = match function {
            1 | 5 | 15 => Table::Coil,
            2 => Table::Discrete,
            3 | 6 | 16 | 22 => Table::Holding,
            4 => Table::Input,
            _ => return Err(1),
        };
        let word = |at: usize| u16::from_be_bytes([request[at], request[at + 1]]);
        let (address, count) = (word(1), if matches!(function, 5 | 6 | 22) { 1 } else { word(3) });
        self.requests.push((function, address, count));
        if self.unknown_functions.contains(&function) {
            return Err(1);
        }
        if self.longest.is_some_and(|longest| count > longest) {
            return Err(3);
        }
        let old = (address..address + count).map(|address| self.memory.get(&(table, address)).copied().ok_or(2));
        let old = old.collect::<Result<Vec<u16>, u8>>()?;
        let counted = |data: Vec<u8>| Ok([&[function, data.len() as u8], &data[..]].concat());
        let new: Vec<u16> = match function {
            1 | 2 => {
                return counted(
                    old.chunks(8).map(|bits| bits.iter().rfold(0, |byte, bit| byte << 1 | *bit as u8)).collect(),
                );
            }
            3 | 4 => return counted(old.iter().flat_map(|word| word.to_be_bytes()).collect()),
            5 => vec![u16::from(word(3) == 0xff00)],
            6 => vec![word(3)],
            15 => (0..usize::from(count)).map(|bit| u16::from(request[6 + bit / 8] >> (bit % 8) & 1)).collect(),
            16 => (0..usize::from(count)).map(|index| word(6 + 2 * index)).collect(),
            _ => vec![old[0] & word(3) | word(5) & !word(3)],
        };
        for (address, value) in (address..).zip(new) {
            self.memory.insert((table, address), value);
            self.writes.push((address, value));
        }
        Ok(request[..if function == 22 { 7 } else { 5 }].to_vec())
    }
}
