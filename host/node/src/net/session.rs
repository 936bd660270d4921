//! The settings of a node's zenoh sessions.

use std::net::SocketAddr;

use serde_json::{Value, json};
use zenoh::{Config, Session, Wait};

use super::keys::AMONG_NODES;
use crate::{Credentials, Error};

/// The common name of every node's certificate. One name for all keeps the access rules the same
/// when a node is added.
pub(crate) const NODE_SUBJECT: &str = "imc node";

/// Silence, in milliseconds, after which a connection is closed and dialled again. Failover does
/// not wait for it: the replica has its own heartbeats.
const LEASE: u32 = 2000;

/// Bytes in one message from a node: a package, or a whole machine image.
const LARGEST_FROM_NODE: u32 = 256 << 20;

/// Bytes in one message to a listening node, which takes only subscriptions and queries.
const LARGEST_TO_NODE: u32 = 128 << 10;

/// Nodes and watchers that may be connected to one node.
const MOST_CONNECTIONS: u32 = 256;

/// Opens the session on which a node publishes.
pub(crate) fn listen(addresses: &[SocketAddr], credentials: Option<&Credentials>) -> Result<Session, Error> {
    let mut config = common(credentials, LARGEST_TO_NODE);
    config["listen"]["endpoints"] = addresses.iter().map(|address| endpoint(address, credentials)).collect();
    config["access_control"] = access(credentials.is_some());
    open(&config)
}

/// Opens a session that keeps dialling one node.
pub(super) fn dial(address: &str, credentials: Option<&Credentials>) -> Result<Session, Error> {
    let mut config = common(credentials, LARGEST_FROM_NODE);
    config["connect"] = json!({
        "endpoints": [endpoint(address, credentials)],
        "retry": { "period_init_ms": 20, "period_max_ms": 200, "period_increase_factor": 1.5 },
    });
    open(&config)
}

fn endpoint(address: impl std::fmt::Display, credentials: Option<&Credentials>) -> String {
    format!("{}/{address}", if credentials.is_some() { "tls" } else { "tcp" })
}

fn common(credentials: Option<&Credentials>, largest_message: u32) -> Value {
    let mut config = json!({
        "mode": "peer",
        "listen": { "endpoints": [] },
        "scouting": { "multicast": { "enabled": false }, "gossip": { "enabled": false } },
        "open": { "return_conditions": { "connect_scouted": false, "declares": false } },
        "transport": {
            "unicast": { "open_timeout": LEASE, "accept_timeout": LEASE, "max_sessions": MOST_CONNECTIONS },
            "link": {
                "tx": {
                    "lease": LEASE,
                    "queue": {
                        // An express message takes a whole batch, and batches are allocated when needed.
                        "size": { "real_time": 16, "data_low": 16 },
                        // In microseconds: what a full queue costs its sender, once, before it drops.
                        "congestion_control": {
                            "drop": { "wait_before_drop": 1000, "max_wait_before_drop_fragments": 2000 },
                        },
                    },
                },
                "rx": { "max_message_size": largest_message },
            },
        },
    });
    if let Some(Credentials { authority, certificate, key, .. }) = credentials {
        config["transport"]["link"]["tls"] = json!({
            "enable_mtls": true,
            "root_ca_certificate": authority.to_string_lossy(),
            "listen_certificate": certificate.to_string_lossy(),
            "listen_private_key": key.to_string_lossy(),
            "connect_certificate": certificate.to_string_lossy(),
            "connect_private_key": key.to_string_lossy(),
        });
    }
    config
}

/// Anyone who gets in may read what is for watchers, and a node may read the rest. Nobody may put,
/// since a node would pass a client's message on to its own subscribers.
fn access(by_certificate: bool) -> Value {
    let (asking, telling) = (["declare_subscriber", "query"], ["put", "reply", "declare_queryable"]);
    let mut nodes = json!({ "id": "nodes" });
    if by_certificate {
        nodes["cert_common_names"] = json!([NODE_SUBJECT]);
    }
    json!({
        "enabled": true,
        "default_permission": "deny",
        "rules": [
            allow("watch", "ingress", &asking, "**"),
            allow("show", "egress", &telling, "**"),
            allow("follow", "ingress", &asking, AMONG_NODES),
            allow("replicate", "egress", &telling, AMONG_NODES),
        ],
        "subjects": [{ "id": "anyone" }, nodes],
        "policies": [
            { "subjects": ["anyone"], "rules": ["watch", "show"] },
            { "subjects": ["nodes"], "rules": ["follow", "replicate"] },
        ],
    })
}

fn allow(id: &str, flow: &str, messages: &[&str], keys: &str) -> Value {
    json!({ "id": id, "permission": "allow", "flows": [flow], "messages": messages, "key_exprs": [keys] })
}

fn open(config: &Value) -> Result<Session, Error> {
    Config::from_json5(&config.to_string()).and_then(|config| zenoh::open(config).wait()).map_err(Error::Zenoh)
}
