//! The client of the plant's control interface.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use imc_contract::{Digest, Name, Reading, Value};
use imc_machine::Definition;
use serde::de::DeserializeOwned;

use super::{Envelope, FORMAT, Request};
use crate::{Action, Edge, PlantReport};

/// Long enough for the plant to compile new packages on a busy computer.
const PATIENCE: Duration = Duration::from_secs(120);

/// Looks at a plant process and disturbs it. Every call blocks, on a connection of its own.
#[derive(Clone, Debug)]
pub struct PlantClient {
    address: String,
}

impl PlantClient {
    /// A client of the plant at `HOST:PORT`.
    pub fn new(address: impl Into<String>) -> Self {
        Self { address: address.into() }
    }

    /// The plant now.
    pub fn report(&self) -> Result<PlantReport, String> {
        self.ask(Request::Report)
    }

    /// The output edges that are still kept and have a `seq` above this one.
    pub fn edges(&self, after: u64) -> Result<Vec<Edge>, String> {
        self.ask(Request::Edges { after })
    }

    /// Does something to the plant.
    pub fn act(&self, action: &Action) -> Result<(), String> {
        self.ask(Request::Act(action.clone()))
    }

    /// Sets outputs of a device and gives its inputs, by address. Called in a loop, it puts the models
    /// behind a coupler that the nodes drive for real, such as a Modbus server.
    pub fn exchange(&self, device: &Name, outputs: Vec<(Name, Value)>) -> Result<BTreeMap<Name, Reading>, String> {
        self.ask(Request::Exchange { device: device.clone(), outputs })
    }

    /// Adds the wires and models that are new in a definition, and leaves all else as it is.
    /// Packages that the plant has may be left out.
    pub fn install(&self, definition: &Definition, packages: &BTreeMap<Digest, Arc<[u8]>>) -> Result<(), String> {
        self.send(definition, packages, true)
    }

    /// Makes the plant that of a changed definition. Models that stay keep their state.
    /// Packages that the plant has may be left out.
    pub fn define(&self, definition: &Definition, packages: &BTreeMap<Digest, Arc<[u8]>>) -> Result<(), String> {
        self.send(definition, packages, false)
    }

    fn send(
        &self,
        definition: &Definition,
        packages: &BTreeMap<Digest, Arc<[u8]>>,
        only_add: bool,
    ) -> Result<(), String> {
        let packages = packages.iter().map(|(digest, wasm)| (*digest, STANDARD.encode(wasm))).collect();
        self.ask(Request::Define { definition: Box::new(definition.clone()), packages, only_add })
    }

    fn ask<T: DeserializeOwned>(&self, request: Request) -> Result<T, String> {
        let exchange = || -> io::Result<Result<T, String>> {
            let mut stream = TcpStream::connect(&self.address)?;
            stream.set_read_timeout(Some(PATIENCE))?;
            stream.set_write_timeout(Some(PATIENCE))?;
            let mut line = serde_json::to_string(&Envelope { format: FORMAT, request })? + "\n";
            stream.write_all(line.as_bytes())?;
            line.clear();
            BufReader::new(stream).read_line(&mut line)?;
            Ok(serde_json::from_str(&line)?)
        };
        exchange().map_err(|error| format!("the plant at {} does not answer: {error}", self.address))?
    }
}
