//! The composer, from a parts list to a machine file.

mod counts;
mod spreadsheets;

use imc_compose::{Part, Request, read_parts};
use proptest::test_runner::{Config, RngSeed};

const CYLINDERS: &str = include_str!("../../../../examples/pick-and-place/cylinders.csv");

fn parts(list: impl AsRef<[u8]>) -> Vec<Part> {
    read_parts("parts.csv", list.as_ref()).unwrap()
}

fn reach(points: &str) -> Request {
    Request {
        points: points.split(' ').map(|point| point.parse().unwrap()).collect(),
        listed: 10,
        ..Request::default()
    }
}

fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
