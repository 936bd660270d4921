//! `[nodes.NAME]`, network addresses, and lists of nodes.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use imc_contract::{ByName, Name, choices};

use crate::flat::{Flat, at_most};
use crate::read::{At, is_dotted_name};
use crate::{Node, Role};

/// Every node has a connection to every other. A larger plant is several machines.
const MOST_NODES: usize = 64;

pub(crate) type Nodes = ByName<Node>;

/// Who listens at each address.
#[derive(Default)]
pub(crate) struct Listeners(HashMap<String, String>);

impl Listeners {
    /// Reads an address that `owner` listens at.
    pub(crate) fn claim(&mut self, at: At<'_>, owner: &str) -> Option<String> {
        let address = read_address(at, None)?;
        // "Every interface" is another place on each computer.
        if !is_unspecified(&address) {
            let key = address.to_ascii_lowercase().replace("localhost:", "127.0.0.1:");
            match self.0.get(&key) {
                Some(first) => {
                    at.error(format!("{address} is used twice"), format!("it is {first}; take another port"))
                }
                None => drop(self.0.insert(key, format!("the `{}` of `{owner}`", at.key))),
            }
        }
        Some(address)
    }
}

pub(crate) fn read_nodes(root: At<'_>, flat: &Flat, listeners: &mut Listeners) -> Nodes {
    if flat.section("nodes").is_empty() {
        let help = "add one, such as `[nodes.plc]`, and below that: address = \"127.0.0.1:7441\"";
        root.get("nodes").or(root.get("machine")).unwrap_or(root).key_error("the machine has no nodes", help);
    }
    let mut nodes = Nodes::default();
    for at in at_most(MOST_NODES, "nodes", flat.section("nodes"), root.problems) {
        at.keys("a node", &["address", "http", "role", "each"]);
        let name = at.name("a node");
        if let Some(twin) = nodes.keys().find(|other| other.eq_ignore_ascii_case(&name)) {
            let help = "names of nodes become names of files and hosts, where that makes no difference";
            at.key_error(format!("`{name}` differs from `{twin}` only in letter case"), help);
        }
        let address = at.need("address", "\"127.0.0.1:7441\"").and_then(|at| match listeners.claim(at, &name)? {
            address if is_unspecified(&address) => at.takes("the address at which the other nodes reach this one"),
            address => Some(address),
        });
        let http = at.get("http").and_then(|at| listeners.claim(at, &name));
        let roles = [("controller", Role::Controller), ("io", Role::Io), ("witness", Role::Witness)];
        let role = at.get("role").and_then(|at| at.choice(&roles)).unwrap_or_default();
        nodes.insert(name, Node { address: address.unwrap_or_default(), http, role });
    }
    nodes
}

/// Reads `HOST:PORT`. The port may be left out if there is a usual one.
pub(crate) fn read_address(at: At<'_>, usual_port: Option<u16>) -> Option<String> {
    const WANTED: &str = "HOST:PORT, such as \"192.168.1.20:7441\", with a port from 1 to 65535";
    let text = at.text(WANTED)?;
    let (host, port) = match text.rsplit_once(':').filter(|_| !text.ends_with(']')) {
        Some((host, port)) => (host, port.parse().ok().filter(|port| *port != 0)),
        None => (text, usual_port),
    };
    let is_host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        Some(inner) => inner.parse::<Ipv6Addr>().is_ok(),
        None if host.chars().all(|c| c.is_ascii_digit() || c == '.') => host.parse::<Ipv4Addr>().is_ok(),
        None => is_dotted_name(host),
    };
    port.filter(|_| is_host).map(|port| format!("{host}:{port}")).or_else(|| at.takes(WANTED))
}

fn is_unspecified(address: &str) -> bool {
    let host = address.rsplit_once(':').map_or(address, |(host, _)| host).trim_matches(['[', ']']);
    host.parse().is_ok_and(|ip: IpAddr| ip.is_unspecified())
}

/// Reads the `nodes` of a component or a device. By default they are all with one of `roles`, in that order.
pub(crate) fn read_owners(owned: At<'_>, flat: &Flat, nodes: &Nodes, roles: &[Role], work: &str) -> Vec<Name> {
    let with = |role| nodes.iter().filter(move |(_, node)| node.role == role).map(|(name, _)| name.clone());
    let able: Vec<Name> = roles.iter().copied().flat_map(with).collect();
    let Some(list) = owned.get("nodes") else {
        if able.is_empty() && !nodes.is_empty() {
            owned.key_error(format!("no node can {work} `{}`", owned.key), "add a node whose role is \"controller\"");
        }
        return able;
    };
    let help = || format!("the nodes that can are: {}", choices(&able));
    if list.items().is_empty() {
        list.error(format!("no node may {work} `{}`", owned.key), help());
    }
    let mut owners = Vec::new();
    for (name, item) in list.references("node", flat.section("nodes"), "") {
        match nodes.get(name).map(|node| node.role) {
            Some(role) if !roles.contains(&role) => {
                let role = if role == Role::Io { "an I/O node" } else { "a witness" };
                item.error(format!("`{name}` is {role}, and cannot {work} `{}`", owned.key), help());
            }
            _ => owners.push(name.clone()),
        }
    }
    owners
}
