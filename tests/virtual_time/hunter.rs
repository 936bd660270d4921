//! The fault hunter's quick batch. `tests/mutants` shows that it is enough to find a missing mechanism.

use std::fs::read_to_string;
use std::path::Path;

use imc_sim::in_parallel;
use imc_tests::hunt::{Subject, hunt};

/// Twenty on each of the hunter's twelve machines. Only about one seed in eighty meets a stale step.
const QUICK_BATCH: u64 = 240;

#[test]
fn the_quick_batch_of_seeds_passes() {
    let (cells, mut failures) = (Subject::cells().unwrap(), Vec::new());
    in_parallel(
        1..=QUICK_BATCH,
        |seed| hunt(&cells, seed, 0),
        |found| {
            failures.extend(found.failure.map(|why| format!("seed {} ({}): {why}", found.seed, found.subject)));
        },
    );
    assert!(failures.is_empty(), "{}\n`make hunt ARGS='--replay SEED'` shows one", failures.join("\n"));
}

#[test]
fn a_seed_replays_exactly_and_another_does_not() {
    let cell = &Subject::cells().unwrap()[1..2];
    let [first, again, other] = [7, 7, 8].map(|seed| hunt(cell, seed, 1).fingerprint.unwrap());
    assert_eq!(first, again);
    assert_ne!(first, other);
}

#[test]
fn the_mutants_still_fit_the_sources() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    for name in ["epoch-check", "duplicate-check", "disk-sync", "lease"] {
        let patch = read_to_string(root.join(format!("tests/mutants/{name}.patch"))).unwrap();
        let (file, removed) = (patch.split("--- a/").nth(1).unwrap(), patch.split("@@\n-").nth(1).unwrap());
        let source = read_to_string(root.join(file.lines().next().unwrap())).unwrap();
        assert!(source.lines().any(|line| Some(line) == removed.lines().next()), "{name}.patch no longer applies");
    }
}
