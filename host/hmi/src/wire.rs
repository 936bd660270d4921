//! What the server and the client both put on the wire, besides the replica's own types.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use imc_contract::{Digest, MachineTime, Name};
use imc_machine::{Definition, Node, Origin};
use serde::{Deserialize, Serialize};

/// The request header in which a client with no token says who it is.
pub(crate) const USER_HEADER: &str = "imc-user";

/// The definition in force.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Running {
    /// Rises with each change.
    pub revision: u64,
    /// The whole machine.
    pub definition: Arc<Definition>,
}

/// Asks for another package in one component.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Swap {
    /// The component.
    pub component: Name,
    /// What its `use` is to say. Without `digest`, this names a bundled package.
    #[serde(rename = "use")]
    pub uses: String,
    /// A package that has been uploaded to the node.
    pub digest: Option<Digest>,
    /// Why the uploaded package may run. Without it, the package counts as a local build.
    pub origin: Option<Origin>,
    /// Whether to wait for an idle moment, and start afresh if the state cannot be read.
    pub when_idle: bool,
    /// Whether the package only runs in shadow.
    pub shadow: bool,
    /// How long the probation or the shadow run lasts, such as `30s`.
    pub probation: Option<String>,
}

/// Asks for another definition. Its new packages must have been uploaded to the node.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Apply {
    /// The revision that it was compared with.
    pub base: u64,
    /// The whole machine as it is to be.
    pub definition: Arc<Definition>,
    /// Whether to wait until the components that change are idle.
    pub when_idle: bool,
    /// How long replaced packages run on in shadow, such as `30s`.
    pub probation: Option<String>,
}

/// What anyone may know of a node.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Health {
    pub(crate) machine: Name,
    pub(crate) node: Name,
    pub(crate) live: bool,
}

/// The sign of life in a stream of events.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Pulse {
    pub(crate) live: bool,
    pub(crate) time: MachineTime,
    /// The last entry of the node's history.
    pub(crate) seq: u64,
}

/// A new id for an order. Whoever sends it again with that id places no second order.
pub fn order_id() -> Name {
    let nanos = || SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() as u64;
    format!("{:012x}", getrandom::u64().unwrap_or_else(|_| nanos()) & 0xffff_ffff_ffff).into()
}

/// The URL of each node that serves the API.
pub fn urls<'a>(nodes: impl IntoIterator<Item = (&'a Name, &'a Node)>, tls: bool) -> Vec<String> {
    nodes.into_iter().filter_map(|(_, node)| url(node, tls)).collect()
}

/// A node that listens on every interface is reached at the host that its peers use.
pub(crate) fn url(node: &Node, tls: bool) -> Option<String> {
    let http = node.http.as_deref()?;
    let scheme = if tls { "https" } else { "http" };
    Some(match http.parse::<SocketAddr>() {
        Ok(any) if any.ip().is_unspecified() => format!("{scheme}://{}:{}", host_of(&node.address), any.port()),
        _ => format!("{scheme}://{http}"),
    })
}

/// The host of `HOST[:PORT]`. An IPv6 host keeps its brackets.
pub(crate) fn host_of(authority: &str) -> &str {
    match authority.rsplit_once(':') {
        Some((host, port)) if !port.contains(']') => host,
        _ => authority,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_that_listens_everywhere_is_reached_at_its_own_host() {
        let node =
            |http: &str| Node { address: "plc-a:7441".into(), http: Some(http.into()), role: Default::default() };
        assert_eq!(url(&node("0.0.0.0:8441"), true).unwrap(), "https://plc-a:8441");
        assert_eq!(url(&node("[::]:8441"), true).unwrap(), "https://plc-a:8441");
        assert_eq!(url(&node("[::1]:8441"), false).unwrap(), "http://[::1]:8441");
    }
}
