//! `HOST:PORT`, as the machine file writes it.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, TcpListener};
use std::ops::Range;

use imc_contract::Name;
use imc_machine::MachineFile;

use crate::Error;

const LOCAL: &str = "127.0.0.1:";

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
    const ATTEMPTS: usize = 100;
    for _ in 0..ATTEMPTS {
        let (moved, mut addresses) = with_random_ports(text)?;
        if let Ok(file) = MachineFile::parse("", moved.as_bytes()) {
            let of_nodes = file.nodes().values().flat_map(|node| std::iter::once(&node.address).chain(&node.http));
            let computed: Vec<_> =
                of_nodes.filter(|it| it.starts_with(LOCAL) && !addresses.contains(it)).cloned().collect();
            addresses.extend(computed);
        }
        if addresses.iter().map(TcpListener::bind).collect::<io::Result<Vec<_>>>().is_ok() {
            return Ok(moved);
        }
    }
    Err(io::Error::other("cannot find free ports on 127.0.0.1"))
}

/// Also gives the new addresses that stand in the text in full.
fn with_random_ports(text: &str) -> io::Result<(String, Vec<String>)> {
    let random =
        |range: Range<u32>| getrandom::u32().map(|it| range.start + it % range.len() as u32).map_err(io::Error::other);
    // Ports such as `${7440 + n}` all move together, and stay below those that are given in full.
    let offset = random(3_000..11_000)?;
    let mut chosen = BTreeMap::new();
    let mut pieces = text.split(LOCAL);
    let mut moved = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        if let Some(sum) = piece.strip_prefix("${") {
            moved += &format!("{LOCAL}${{{offset} + {sum}");
            continue;
        }
        let (port, rest) = piece.split_at(piece.find(|c: char| !c.is_ascii_digit()).unwrap_or(piece.len()));
        moved += chosen.entry(port).or_insert(format!("{LOCAL}{}", random(20_000..32_000)?));
        moved += rest;
    }
    Ok((moved, chosen.into_values().collect()))
}
