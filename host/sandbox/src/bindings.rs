//! The WIT as Rust types, and their conversion to and from the contract's.

use imc_contract as contract;

mod generated {
    wasmtime::component::bindgen!({ path: "../../wit", world: "component", imports: { default: trappable } });
}

pub(crate) use generated::Component as World;
pub(crate) use generated::exports::imc::component::{
    commands, lifecycle, operation, peers, safety, scheduling, signals, timers,
};
pub(crate) use generated::imc::component::{clock, outputs, publish, send, types};

/// Converts between two enums whose variants have the same names.
macro_rules! same_variants {
    ($($from:ty => $to:ty: $($variant:ident),+;)+) => {$(
        impl From<$from> for $to {
            fn from(value: $from) -> Self {
                match value {
                    $(<$from>::$variant => Self::$variant,)+
                }
            }
        }
    )+};
}

same_variants! {
    contract::Reason => lifecycle::Reason: FirstStart, Failover, Move, Swap, Restart, Reconfigure;
    contract::Cause => safety::Cause: Stopped, Held, Manual;
    contract::Quality => types::Quality: Good, Bad;
    contract::Failure => types::Failure: Infeasible, Failed, Cancelled;
    types::Failure => contract::Failure: Infeasible, Failed, Cancelled;
    publish::Level => contract::Level: Debug, Info, Warning, Error;
}

impl From<&contract::Value> for types::Value {
    fn from(value: &contract::Value) -> Self {
        match value {
            contract::Value::Bool(bit) => Self::Boolean(*bit),
            contract::Value::Integer(whole) => Self::Integer(*whole),
            contract::Value::Real(real) => Self::Real(*real),
            contract::Value::Bytes(bytes) => Self::Bytes(bytes.to_vec()),
        }
    }
}

impl From<types::Value> for contract::Value {
    fn from(value: types::Value) -> Self {
        match value {
            types::Value::Boolean(bit) => Self::Bool(bit),
            types::Value::Integer(whole) => Self::Integer(whole),
            types::Value::Real(real) => Self::Real(real),
            types::Value::Bytes(bytes) => Self::Bytes(bytes.into()),
        }
    }
}

impl From<&contract::Task> for types::Task {
    fn from(task: &contract::Task) -> Self {
        Self { skill: task.skill.to_string(), args: task.args.to_string(), priority: task.priority }
    }
}

impl From<&contract::Offer> for types::Offer {
    fn from(offer: &contract::Offer) -> Self {
        Self { cost: offer.cost, duration: offer.duration_micros, detail: offer.detail.to_string() }
    }
}

impl From<&contract::Setup> for lifecycle::Setup {
    fn from(setup: &contract::Setup) -> Self {
        let link = |(name, peers): (&contract::Name, &Vec<_>)| lifecycle::Link {
            name: name.to_string(),
            peers: strings(peers),
        };
        Self {
            name: setup.name.to_string(),
            params: setup.params.to_string(),
            model: setup.model.as_ref().map(ToString::to_string),
            links: setup.links.iter().map(link).collect(),
            signals: strings(setup.inputs.keys().chain(setup.outputs.keys())),
        }
    }
}

pub(crate) fn strings<'a>(names: impl IntoIterator<Item = &'a contract::Name>) -> Vec<String> {
    names.into_iter().map(ToString::to_string).collect()
}
