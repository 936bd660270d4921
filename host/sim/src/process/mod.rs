//! The plant as a process of its own, in real time.
//!
//! One TCP port serves the nodes' `sim` drivers and the control interface. A control connection
//! carries one request and one answer, each a line of JSON; it is told from a driver's by its `{`.

mod client;
mod server;

use std::collections::BTreeMap;

use imc_contract::{Digest, Name, Value};
use serde::{Deserialize, Serialize};

pub use self::client::PlantClient;
pub use self::server::serve;
use crate::Action;

/// The version of the control interface.
const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Envelope<T> {
    format: u32,
    request: T,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Request {
    Report,
    Edges {
        after: u64,
    },
    Act(Action),
    Exchange {
        device: Name,
        outputs: Vec<(Name, Value)>,
    },
    /// Each package is in base64.
    Define {
        definition: Box<imc_machine::Definition>,
        packages: BTreeMap<Digest, String>,
        only_add: bool,
    },
}
