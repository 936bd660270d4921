//! The messages between a driver and the plant, and their framing.

use std::io;
use std::marker::PhantomData;

use bytes::{Buf, BytesMut};
use imc_contract::{Name, Reading, Value};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};

/// The version of the protocol. A frame of any other is refused.
const VERSION: u8 = 1;

/// In bytes: room for several camera frames.
const LONGEST_FRAME: usize = 16 << 20;

/// What a driver tells the plant.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ToPlant {
    /// The first message.
    Hello {
        /// The node that connects, so that the plant can tell two writers apart.
        node: Name,
        /// The device.
        device: Name,
        /// The points that it reads. One may also be an output.
        inputs: Vec<Name>,
        /// The points that it writes.
        outputs: Vec<Name>,
    },
    /// Sets outputs. A refresh repeats values that have not changed.
    Write(Vec<(Name, Value)>),
    /// Asks for a [`FromPlant::Pong`], once all that came before has been taken in.
    Ping,
}

/// What the plant tells a driver.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FromPlant {
    /// The answer to a hello.
    Welcome {
        /// The inputs now. One that is left out is bad until it changes.
        inputs: Vec<(Name, Reading)>,
        /// The outputs now. One that is left out is unknown.
        outputs: Vec<(Name, Value)>,
    },
    /// Inputs that changed at one instant. Points that the driver did not ask for are ignored.
    Changed(Vec<(Name, Reading)>),
    /// The answer to a ping.
    Pong,
    /// Why the plant does not serve this connection.
    Refused(String),
}

/// Makes a connection into a receiver of `In` and a sender of `Out`, with Nagle's algorithm off.
pub fn split<In, Out>(stream: TcpStream) -> io::Result<(Receiver<In>, Sender<Out>)> {
    stream.set_nodelay(true)?;
    let (read, write) = stream.into_split();
    Ok((Receiver { read, buffer: BytesMut::new(), message: PhantomData }, Sender { write, message: PhantomData }))
}

/// The receiving half of a connection.
#[derive(Debug)]
pub struct Receiver<T> {
    read: OwnedReadHalf,
    buffer: BytesMut,
    message: PhantomData<fn() -> T>,
}

impl<T: DeserializeOwned> Receiver<T> {
    /// The next message. A closed connection is an error of kind `UnexpectedEof`.
    ///
    /// It is safe to cancel: no message is lost.
    pub async fn receive(&mut self) -> io::Result<T> {
        loop {
            if let Some(message) = decode(&mut self.buffer)? {
                return Ok(message);
            }
            self.buffer.reserve(4096);
            if self.read.read_buf(&mut self.buffer).await? == 0 {
                return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the connection was closed"));
            }
        }
    }
}

/// The sending half of a connection.
#[derive(Debug)]
pub struct Sender<T> {
    write: OwnedWriteHalf,
    message: PhantomData<fn(T)>,
}

impl<T: Serialize> Sender<T> {
    /// Sends one message. If this is cancelled, the connection must be dropped.
    pub async fn send(&mut self, message: &T) -> io::Result<()> {
        let frame = encode(message)?;
        self.write.write_all(&frame).await
    }
}

/// A message as a frame.
pub fn encode(message: &impl Serialize) -> io::Result<Vec<u8>> {
    let body = minicbor_serde::to_vec(message).map_err(invalid)?;
    let length = checked(body.len() + 1)? as u32;
    Ok([&length.to_be_bytes()[..], &[VERSION], &body].concat())
}

/// Takes the first message out of `buffer`, if all of it is there.
pub fn decode<T: DeserializeOwned>(buffer: &mut BytesMut) -> io::Result<Option<T>> {
    let Some(&[a, b, c, d, version]) = buffer.first_chunk() else { return Ok(None) };
    if version != VERSION {
        return Err(invalid(format!("the other side speaks version {version} of the plant protocol, not {VERSION}")));
    }
    let end = 4 + checked(u32::from_be_bytes([a, b, c, d]) as usize)?;
    let Some(body) = buffer.get(5..end) else { return Ok(None) };
    let message = minicbor_serde::from_slice(body).map_err(invalid)?;
    buffer.advance(end);
    Ok(Some(message))
}

fn checked(length: usize) -> io::Result<usize> {
    match length {
        1..=LONGEST_FRAME => Ok(length),
        _ => Err(invalid(format!("a frame of {length} bytes is outside the limit of 1 to {LONGEST_FRAME}"))),
    }
}

fn invalid(why: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, why.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_arrives_whole_wherever_its_frame_is_cut() {
        let values = [Value::Bool(true), Value::Integer(-7), Value::Real(2.0), Value::Bytes(vec![0, 255].into())];
        let message = FromPlant::Changed(values.map(|value| ("cell.x".into(), Reading::good(value))).to_vec());
        let frame = encode(&message).unwrap();
        for cut in 0..frame.len() {
            let mut buffer = BytesMut::from(&frame[..cut]);
            assert_eq!(decode::<FromPlant>(&mut buffer).unwrap(), None);
            buffer.extend_from_slice(&frame[cut..]);
            assert_eq!(decode(&mut buffer).unwrap(), Some(message.clone()));
            assert!(buffer.is_empty());
        }
    }

    #[test]
    fn a_newer_version_and_an_absurd_length_are_refused_by_name() {
        let error = |frame: &[u8]| decode::<ToPlant>(&mut frame.into()).unwrap_err().to_string();
        assert!(error(&[0, 0, 0, 2, 2, 0]).contains("version 2"));
        assert!(error(&[0, 0, 0, 0, 1]).contains("0 bytes"));
        assert!(error(&[255, 0, 0, 0, 1]).contains("4278190080 bytes"));
    }
}
