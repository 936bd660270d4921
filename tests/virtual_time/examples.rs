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

    assert_all_pass(&suites, None);
}

#[test]
#[ignore = "takes minutes: run make test"]
fn the_assembly_line_survives_200_controller_losses() {
    let file = Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("examples/assembly-line/scenarios/losses.toml");
    let suite = Suite::load(&file, None, &mut find).unwrap_or_else(|error| panic!("{error}"));
    assert_eq!(suite.runs(1, Some(50)).count(), 200);
    assert_all_pass(&[suite], Some(50));
}

fn assert_all_pass(suites: &[Suite], runs: Option<u32>) {
    let mut failures = Vec::new();
    let runs = suites.iter().flat_map(|suite| suite.runs(1, runs));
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
