//! Modbus over TCP and over a serial line.

mod client;
mod codec;
mod reads;
mod rtu;
mod tcp;
mod writes;

use std::future::Future;

use tokio_modbus::{ExceptionCode, Request, Response};

pub(crate) use client::Client;
pub(crate) use rtu::{Lines, Rtu};
pub(crate) use tcp::Tcp;

/// What a device said to a request.
type Answer = Result<Response, ExceptionCode>;

/// A way to get one request at a time to one unit.
pub(crate) trait Bus: Send {
    fn open(&mut self) -> impl Future<Output = Result<(), String>> + Send;

    fn close(&mut self);

    /// Waits until nothing stands between the next request and the wire. A `call` or `pass` must follow.
    fn turn(&mut self) -> impl Future<Output = Result<(), String>> + Send {
        async { Ok(()) }
    }

    /// Gives up a turn unused.
    fn pass(&mut self) {}

    /// Sends a request in its turn, and gives the answer unless that is missing or does not [`fit`](fits).
    fn call(&mut self, request: &Request<'static>) -> impl Future<Output = Result<Answer, String>> + Send;
}

/// Passes on an answer that has the size or the echo that `request` calls for.
///
/// tokio-modbus checks these only with debug assertions.
fn fits(request: &Request<'_>, answer: Answer) -> Result<Answer, String> {
    use {Request as Q, Response as A};
    let Ok(response) = &answer else { return Ok(answer) };
    let fits = match (request, response) {
        (Q::ReadCoils(_, count), A::ReadCoils(bits))
        | (Q::ReadDiscreteInputs(_, count), A::ReadDiscreteInputs(bits)) => {
            bits.len() == usize::from(*count).next_multiple_of(8)
        }
        (Q::ReadHoldingRegisters(_, count), A::ReadHoldingRegisters(words))
        | (Q::ReadInputRegisters(_, count), A::ReadInputRegisters(words)) => words.len() == usize::from(*count),
        (Q::WriteSingleCoil(at, bit), _) => *response == A::WriteSingleCoil(*at, *bit),
        (Q::WriteSingleRegister(at, word), _) => *response == A::WriteSingleRegister(*at, *word),
        (Q::WriteMultipleCoils(at, bits), _) => *response == A::WriteMultipleCoils(*at, bits.len() as u16),
        (Q::WriteMultipleRegisters(at, words), _) => *response == A::WriteMultipleRegisters(*at, words.len() as u16),
        (Q::MaskWriteRegister(at, and, or), _) => *response == A::MaskWriteRegister(*at, *and, *or),
        _ => false,
    };
    if fits { Ok(answer) } else { Err(MISFIT.to_owned()) }
}

const MISFIT: &str = "the answer does not belong to the request";

/// The text for a failed request. That of tokio-modbus holds the whole frame, and so differs every time.
fn explain(error: tokio_modbus::Error) -> String {
    use std::io::ErrorKind::{InvalidData, UnexpectedEof};
    match error {
        tokio_modbus::Error::Protocol(_) => MISFIT.to_owned(),
        tokio_modbus::Error::Transport(error) if matches!(error.kind(), InvalidData | UnexpectedEof) => {
            "the answer is garbled".to_owned()
        }
        // For a closed connection it gives whatever `errno` happens to hold.
        tokio_modbus::Error::Transport(_) => "the connection was lost".to_owned(),
    }
}

/// Whether an exception objects to the form of a request, so that another form may do.
fn objects_to_form(exception: ExceptionCode) -> bool {
    use ExceptionCode::{IllegalDataAddress, IllegalDataValue, IllegalFunction};
    matches!(exception, IllegalFunction | IllegalDataAddress | IllegalDataValue)
}

fn describe(exception: ExceptionCode) -> String {
    format!("exception {}, {}", u8::from(exception), exception.to_string().to_lowercase())
}
