//! What a test puts on the bench.

use serde_json::{Map, Value, json};

use crate::event::Setup;
use crate::instance::{Instance, create};
use crate::json::parse;
use crate::port::Ports;
use crate::{Link, Package, Signal, Table, describe};

/// One component, as a machine file would declare it.
///
/// Every signal outside a family is bound, to a wire of its own named `COMPONENT.SIGNAL`.
#[derive(Clone)]
#[must_use]
pub struct Part {
    pub(super) setup: Setup,
    pub(super) code: Code,
    pub(super) wires: Table<String>,
    pub(super) controlled: bool,
}

/// A package with its type erased.
#[derive(Clone)]
pub(super) struct Code {
    pub(super) create: fn(Setup) -> Result<Box<dyn Instance>, String>,
    pub(super) format: &'static str,
    pub(super) ports: Ports,
    pub(super) skills: Vec<String>,
    defaults: Map<String, Value>,
}

impl Code {
    pub(super) fn of<P: Package>() -> Self {
        let description = parse(&describe::<P>()).expect("the description is JSON");
        let default = |param: &Value| Some((param["name"].as_str()?.to_owned(), param.get("default")?.clone()));
        let defaults = description["params"].as_array().into_iter().flatten().filter_map(default).collect();
        let skills = names(&description["skills"]);
        Self { create: create::<P>, format: P::FORMAT, ports: P::PORTS, skills, defaults }
    }

    /// The setup as a host hands it over, with the default of each parameter that it leaves out.
    pub(super) fn complete(&self, setup: &Setup) -> Setup {
        let mut setup = setup.clone();
        if let Value::Object(given) = &mut setup.params {
            *given = self.defaults.clone().into_iter().chain(std::mem::take(given)).collect();
        }
        setup
    }
}

pub(super) fn names(list: &Value) -> Vec<String> {
    list.as_array().into_iter().flatten().filter_map(|item| item["name"].as_str().map(str::to_owned)).collect()
}

impl Part {
    /// An instance of `P` with default parameters and no model: the test sets its inputs.
    pub fn new<P: Package>(name: &str) -> Self {
        let setup = Setup { name: name.to_owned(), params: json!({}), ..Setup::default() };
        let part = Self { setup, code: Code::of::<P>(), wires: Table::default(), controlled: true };
        let specs = P::PORTS.signal_specs();
        let single = specs.iter().filter(|spec| spec["many"] != true).filter_map(|spec| spec["name"].as_str());
        single.fold(part, |part, signal| part.bind(Signal::<()>::named(signal)))
    }

    /// Sets its parameters, written as in a machine file.
    pub fn params(mut self, params: Value) -> Self {
        self.setup.params = params;
        self
    }

    /// Runs its model too, with these settings.
    pub fn model(mut self, settings: Value) -> Self {
        self.setup.model = Some(settings);
        self
    }

    /// Runs its model alone, as a part of the plant.
    pub fn plant(self, settings: Value) -> Self {
        Self { controlled: false, ..self.model(settings) }
    }

    /// Puts components at the far end of a link.
    pub fn link(mut self, link: Link, peers: &[&str]) -> Self {
        self.setup.links.insert(link.0, peers.iter().map(|peer| (*peer).to_owned()).collect());
        self
    }

    /// Binds a member of a family.
    pub fn bind<T>(self, signal: Signal<T>) -> Self {
        let wire = format!("{}.{}", self.setup.name, signal.name());
        self.wire(signal, &wire)
    }

    /// Binds a signal to a named wire, which other parts may share.
    pub fn wire<T>(mut self, signal: Signal<T>, wire: &str) -> Self {
        self.wires.insert(&signal.name(), wire.to_owned());
        self.setup.signals = self.wires.keys().map(str::to_owned).collect();
        self
    }

    /// Leaves an optional signal unbound.
    pub fn unbind<T>(mut self, signal: Signal<T>) -> Self {
        self.wires.remove(&signal.name());
        self.setup.signals = self.wires.keys().map(str::to_owned).collect();
        self
    }

    /// What the component says of this setup.
    pub fn check(&self) -> Result<(), String> {
        (self.code.create)(Setup { model: None, ..self.setup.clone() }).map(drop)
    }
}
