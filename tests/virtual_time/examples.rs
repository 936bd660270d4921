//! The examples' own scenarios, as `imc test` runs them.

use std::path::Path;

use imc_sim::{Suite, in_parallel};
use imc_tests::find;

/// `IMC_EXAMPLE=NAME` runs those of one example.
#[test]
fn every_scenario_of_every_example_passes() {
    let chosen = std::env::var("IMC_EXAMPLE").ok();
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("examples");
    let mut folders: Vec<_> = examples.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    folders.retain(|folder| folder.is_dir() && chosen.as_ref().is_none_or(|name| folder.ends_with(name)));
    let load = |folder: &Path| Suite::load(folder, None, &mut find).unwrap_or_else(|error| panic!("{error}"));
    let suites: Vec<Suite> = folders.iter().map(|folder| load(folder)).collect();
    assert!(!suites.is_empty(), "there is no example {chosen:?}");

    let mut failures = Vec::new();
    let runs = suites.iter().flat_map(|suite| suite.runs(1, None));
    in_parallel(
        runs,
        |(case, seed)| case.run(seed, false),
        |outcome| {
            let (name, seed, trace) = (outcome.name, outcome.seed, outcome.trace);
            failures.extend(outcome.failure.map(|failure| format!("{name}, seed {seed}\n{trace}{failure}\n")));
        },
    );
    assert!(failures.is_empty(), "{} runs failed:\n\n{}", failures.len(), failures.join("\n"));
}
