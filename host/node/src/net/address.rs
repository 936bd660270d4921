//! `HOST:PORT`, as the machine file writes it.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, TcpListener};

use imc_contract::Name;

use crate::Error;

/// The host of an address, without the brackets of IPv6.
pub(crate) fn host(address: &str) -> &str {
    address.rsplit_once(':').map_or(address, |(host, _)| host).trim_matches(['[', ']'])
}

/// Whether traffic to an address stays on this computer.
pub(crate) fn is_loopback(address: &str) -> bool {
    let host = host(address);
    host.eq_ignore_ascii_case("localhost") || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
}

/// Where a node can listen: where the running definition says that it is, and where its file does.
///
/// The two differ while a machine moves to new addresses, and when the file is out of date. So the
/// file's is taken only if it can be, and the other may be missing from this computer.
pub fn bindable(name: &Name, running: Option<&str>, file: Option<&str>) -> Result<Vec<SocketAddr>, Error> {
    let bind = |address: &str| {
        TcpListener::bind(address).and_then(|probe| probe.local_addr()).map_err(|cause| match cause.kind() {
            ErrorKind::AddrInUse => Error::AddressInUse { name: name.clone(), address: address.to_owned() },
            _ => Error::Io { what: format!("listen on {address}"), cause },
        })
    };
    match (running.map(bind), file.filter(|_| file != running).map(bind)) {
        (Some(Err(error @ Error::AddressInUse { .. })), _) => Err(error),
        (Some(Ok(address)), Some(Err(error))) | (Some(Err(error)), Some(Ok(address))) => {
            tracing::warn!("{error}");
            Ok(vec![address])
        }
        (running, file) => running.into_iter().chain(file).collect(),
    }
}

/// A machine file's text with a free port in place of each one on `127.0.0.1`.
///
/// They are below the range from which Linux numbers outgoing connections, so none is taken by one
/// of those while its node is down.
pub fn with_free_ports(text: &str) -> io::Result<String> {
    const HOST: &str = "127.0.0.1:";
    const PORTS: std::ops::Range<u32> = 10_000..32_000;
    let first = PORTS.start + getrandom::u32().map_err(io::Error::other)? % PORTS.len() as u32;
    let mut free =
        (first..PORTS.end).chain(PORTS.start..first).filter(|port| TcpListener::bind(format!("{HOST}{port}")).is_ok());
    let mut chosen = BTreeMap::new();
    let mut pieces = text.split(HOST);
    let mut moved = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let (port, rest) = piece.split_at(piece.find(|c: char| !c.is_ascii_digit()).unwrap_or(piece.len()));
        if !chosen.contains_key(port) {
            chosen.insert(port, free.next().ok_or_else(|| io::Error::other("no port is free on 127.0.0.1"))?);
        }
        moved += &format!("{HOST}{}{rest}", chosen[port]);
    }
    Ok(moved)
}
