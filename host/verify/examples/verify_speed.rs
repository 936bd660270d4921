//! State counts and times for manipulators of two to six cylinders, with one trip and one device fault.
//!
//!     cargo run --release -p imc-verify --example verify_speed

use std::time::Instant;

use imc_compose::{Request, compose, machine_file, read_parts};
use imc_sandbox::Sandbox;
use imc_verify::{Options, verify};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let parts = read_parts("parts", b"part,stroke,power,price,stock\nunit,1,pneumatic,1,9")?;
    let mut sandbox = Sandbox::new();
    for (x, y) in [(1, 1), (2, 1), (2, 2), (3, 2), (3, 3)] {
        let request = Request { points: vec![format!("{x},{y}").parse()?], listed: 1, ..Request::default() };
        let definition = imc_catalog::load(&machine_file(&parts, &compose(&parts, &request)?.manipulators[0], &[])?)?;
        for package in definition.packages.keys().filter_map(|digest| imc_catalog::by_digest(*digest)) {
            sandbox.load(package.wasm)?;
        }
        let options =
            Options { orders: vec![format!("picker pick x={x} y={y}")], most_states: 20_000_000, ..Options::default() };
        let start = Instant::now();
        let report = verify(&definition, &mut sandbox, &options, &mut |_| true)?;
        let states = Vec::from_iter(report.passes.iter().map(|pass| pass.states));
        println!(
            "{} cylinders: states by pass {states:?}, {:.1?}, exhaustive: {}",
            x + y,
            start.elapsed(),
            report.exhaustive
        );
        report.violation.iter().for_each(|violation| println!("{violation}"));
    }
    Ok(())
}
