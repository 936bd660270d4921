//! What the unit tests of several modules need.

use std::time::Duration;

use imc_contract::{Name, SignalType, Value};
use imc_machine::{Device, Driver, Location};
use proptest::test_runner::{Config, RngSeed};

use crate::link::Change;
use crate::units::plain;

/// A device called `io` with these pins.
pub(crate) fn pins(inputs: &[u32], outputs: &[u32]) -> Device {
    let point = |pin: &u32| (Name::from(format!("io.pin.{pin}")), plain(Location::Pin(*pin), SignalType::Bool));
    Device {
        driver: Driver::Gpio { path: String::new() },
        poll: Duration::from_millis(2),
        timeout: Duration::from_millis(50),
        refresh: Duration::from_secs(1),
        nodes: Vec::new(),
        inputs: inputs.iter().map(point).collect(),
        outputs: outputs.iter().map(point).collect(),
    }
}

/// A needed change of a boolean output.
pub(crate) fn switch(output: usize, on: bool) -> Change {
    Change { output, value: Value::Bool(on), needed: true }
}

/// The same cases on every run.
pub(crate) fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
