//! The sandbox against real components.

mod faults;
mod packages;
mod steps;
mod wasi;

use imc_contract::{
    Effect, Event, Fault, Instance, Json, MachineTime, Outcome, Reading, Runtime, Saved, Setup, SignalType, Stimulus,
    Value,
};
use imc_sandbox::Sandbox;
use imc_specimens::Specimen;

fn setup() -> Setup {
    Setup {
        name: "relay".into(),
        params: Json::empty(),
        inputs: [("in".into(), SignalType::Bool)].into(),
        outputs: [("out".into(), SignalType::Bool), ("count".into(), SignalType::Integer)].into(),
        ..Setup::default()
    }
}

fn instantiate(specimen: Specimen, setup: &Setup, state: Option<&Saved>) -> Result<Box<dyn Instance>, Fault> {
    let mut sandbox = Sandbox::new();
    let digest = sandbox.load(&specimen.wasm()).unwrap();
    sandbox.instantiate(digest, setup, state)
}

fn stimulus(id: u64, event: Event) -> Stimulus {
    Stimulus { id, time: MachineTime(id * 1000), event }
}

fn input(on: bool) -> Event {
    Event::Input { signal: "in".into(), reading: Reading::good(Value::Bool(on)) }
}

fn saved(outcome: &Outcome) -> Saved {
    Saved { format: "test/relay/1".into(), bytes: outcome.state.clone() }
}

/// The step in which a fresh, safe specimen sees its input rise.
fn provoke(specimen: Specimen, setup: &Setup) -> Result<Outcome, Fault> {
    let mut instance = instantiate(specimen, setup, None)?;
    instance.step(&stimulus(1, Event::Safe))?;
    instance.step(&stimulus(2, input(true)))
}

/// The last value that a step gave `count`.
fn count(outcome: &Outcome) -> i64 {
    let counts = outcome.effects.iter().rev().find_map(|effect| match effect {
        Effect::Output { value: Value::Integer(count), .. } => Some(*count),
        _ => None,
    });
    counts.expect("the step sets `count`")
}
