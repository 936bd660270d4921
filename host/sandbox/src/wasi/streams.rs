//! `wasi:io`. A stream is always ready, so only a clock could make a component wait, and that is a fault.

use wasmtime::Result;
use wasmtime::component::{ComponentType, Linker, Lower};

use super::{Handle, Interface, Object, files};
use crate::host::{Host, deny};

/// Bytes that a component is invited to write at once.
const WRITE_PERMIT: u64 = 4096;

const SLEPT: &str = "tried to sleep; time stands still during a step, so set a timer instead";

#[derive(ComponentType, Lower)]
#[component(variant)]
enum StreamError {
    #[component(name = "last-operation-failed")]
    #[expect(dead_code, reason = "part of WASI's type; here a failed read is a fault")]
    LastOperationFailed(Handle),
    #[component(name = "closed")]
    Closed,
}

type Answer<T> = Result<(std::result::Result<T, StreamError>,)>;

pub(super) fn add_to_linker(linker: &mut Linker<Host>) -> Result<()> {
    Interface::new(linker, "io/error", &["error"])?
        .define("[method]error.to-debug-string", |_, _: (Handle,)| Ok((String::new(),)))?;
    Interface::new(linker, "io/poll", &["pollable"])?
        .define("[method]pollable.ready", |host, (pollable,): (Handle,)| Ok((is_ready(host, &pollable),)))?
        .define("[method]pollable.block", |host, (pollable,): (Handle,)| poll(host, (vec![pollable],)).map(drop))?
        .define("poll", poll)?;

    let mut streams = Interface::new(linker, "io/streams", &["input-stream", "output-stream"])?;
    for blocking in ["", "blocking-"] {
        streams
            .define(&format!("[method]input-stream.{blocking}read"), read)?
            .define(&format!("[method]input-stream.{blocking}skip"), |host, params| {
                Ok((read(host, params)?.0.map(|bytes| bytes.len() as u64),))
            })?
            .define(&format!("[method]output-stream.{blocking}flush"), |_, _: (Handle,)| succeed(()))?
            .define(&format!("[method]output-stream.{blocking}splice"), splice)?;
    }
    streams
        .define("[method]input-stream.subscribe", |host, _: (Handle,)| pollable(true, host))?
        .define("[method]output-stream.subscribe", |host, _: (Handle,)| pollable(true, host))?
        .define("[method]output-stream.check-write", |_, _: (Handle,)| succeed(WRITE_PERMIT))?
        .define("[method]output-stream.write", write)?
        .define("[method]output-stream.blocking-write-and-flush", write)?
        .define("[method]output-stream.write-zeroes", write_zeroes)?
        .define("[method]output-stream.blocking-write-zeroes-and-flush", write_zeroes)?;
    Ok(())
}

fn succeed<T>(value: T) -> Answer<T> {
    Ok((Ok(value),))
}

pub(super) fn pollable(ready: bool, host: &mut Host) -> Result<(Handle,)> {
    Ok((host.wasi.open(Object::Pollable { ready })?,))
}

fn is_ready(host: &Host, pollable: &Handle) -> bool {
    matches!(host.wasi.objects.get(pollable), Ok(Object::Pollable { ready: true }))
}

fn poll(host: &mut Host, (pollables,): (Vec<Handle>,)) -> Result<(Vec<u32>,)> {
    host.burn(pollables.len() as u64 * crate::host::CALL_FUEL)?;
    let ready: Vec<u32> = (0..).zip(&pollables).filter(|(_, it)| is_ready(host, it)).map(|(at, _)| at).collect();
    if ready.is_empty() { deny(SLEPT) } else { Ok((ready,)) }
}

fn read(host: &mut Host, (stream, length): (Handle, u64)) -> Answer<Vec<u8>> {
    let Object::Reader(Some((file, offset))) = host.wasi.objects.get_mut(&stream)? else {
        return Ok((Err(StreamError::Closed),));
    };
    let bytes = files::read_at(file, *offset, length).or_else(|error| deny(format!("cannot read a file: {error}")))?;
    *offset += bytes.len() as u64;
    host.burn(files::DISK_FUEL + bytes.len() as u64)?;
    Ok((if bytes.is_empty() && length > 0 { Err(StreamError::Closed) } else { Ok(bytes) },))
}

fn write(host: &mut Host, (stream, bytes): (Handle, Vec<u8>)) -> Answer<()> {
    host.weigh(bytes.len())?;
    match host.wasi.objects.get(&stream)? {
        Object::Stderr => host.wasi.stderr.extend(bytes),
        _ => host.wasi.stdout.extend(bytes),
    }
    succeed(())
}

fn write_zeroes(host: &mut Host, (stream, length): (Handle, u64)) -> Answer<()> {
    write(host, (stream, vec![0; length.min(WRITE_PERMIT) as usize]))
}

fn splice(host: &mut Host, (to, from, length): (Handle, Handle, u64)) -> Answer<u64> {
    let bytes = match read(host, (from, length))?.0 {
        Ok(bytes) => bytes,
        Err(error) => return Ok((Err(error),)),
    };
    let length = bytes.len() as u64;
    Ok((write(host, (to, bytes))?.0.map(|()| length),))
}
