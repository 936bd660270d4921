//! The verifier, on real packages.

mod planted;
mod sound;

use std::path::Path;

use imc_contract::{Description, Digest};
use imc_machine::{Definition, MachineFile, Origin, Package, Use};
use imc_sandbox::Sandbox;
use imc_verify::{Options, Report, Violation};

const THREE_CYLINDERS: &str = include_str!("../../../../examples/pick-and-place/three-cylinders.toml");

/// Loads a machine of bundled and planted packages.
fn load(text: &str) -> (Definition, Sandbox) {
    let sandbox = Sandbox::new();
    let mut find = |uses: &Use| {
        let wasm = match uses {
            Use::Named { name, requirement } => imc_catalog::find(name, requirement).unwrap().wasm.to_vec(),
            Use::Path(path) => {
                std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/planted").join(path)).unwrap()
            }
        };
        sandbox.load(&wasm).unwrap();
        Ok(Package {
            digest: Digest::of(&wasm),
            description: Description::of_package(&wasm).unwrap().into(),
            origin: Origin::Local,
        })
    };
    (MachineFile::parse("machine.toml", text.as_bytes()).unwrap().resolve(&mut find).unwrap(), sandbox)
}

fn ordering(orders: &[&str]) -> Options {
    Options { orders: orders.iter().map(ToString::to_string).collect(), ..Options::default() }
}

fn try_verify(text: &str, options: &Options) -> Result<Report, String> {
    let (definition, mut sandbox) = load(text);
    imc_verify::verify(&definition, &mut sandbox, options, &mut |_| true)
}

fn verify(text: &str, options: &Options) -> Report {
    try_verify(text, options).unwrap()
}

/// The violation, which must be the same without the reduction, and must come again from its saved trace.
fn violation(text: &str, options: &Options) -> Violation {
    let found = verify(text, options).violation.expect("a violation");
    println!("{found}");
    let unreduced = verify(text, &Options { reduce: false, ..options.clone() }).violation.unwrap();
    assert_eq!((unreduced.rule, &unreduced.text), (found.rule, &found.text));
    assert_eq!(rerun(text, &found).violation.as_ref(), Some(&found));
    found
}

fn rerun(text: &str, violation: &Violation) -> Report {
    let (definition, mut sandbox) = load(text);
    let trace = imc_verify::Trace::read(&serde_json::to_vec(&violation.trace).unwrap()).unwrap();
    imc_verify::rerun(&definition, &mut sandbox, &trace, &Options::default(), &mut |_| true).unwrap()
}
