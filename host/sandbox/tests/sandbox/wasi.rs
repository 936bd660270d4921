use std::fs;
use std::os::unix::fs::symlink;

use imc_contract::{Effect, FaultKind, Level, Setup};
use imc_specimens::Specimen;

use crate::{count, input, instantiate, provoke, setup, stimulus};

/// Minus the places of `no-entry`, `not-permitted` and `read-only` among WASI's error codes.
const NO_ENTRY: i64 = -20;
const NOT_PERMITTED: i64 = -31;
const READ_ONLY: i64 = -33;

#[test]
fn the_clock_gives_machine_time() {
    assert_eq!(count(&provoke(Specimen::ReadsClock, &setup()).unwrap()), 2_000_000);
}

#[test]
fn stdout_goes_to_the_log() {
    let outcome = provoke(Specimen::Prints("hello\n"), &setup()).unwrap();
    assert_eq!(outcome.effects.last(), Some(&Effect::Log { level: Level::Info, text: "hello".to_owned() }));
}

#[test]
fn random_numbers_follow_from_the_component_and_the_step_alone() {
    let roll = |name: &str, ids: &[u64]| {
        let mut instance = instantiate(Specimen::RollsDice, &Setup { name: name.into(), ..setup() }, None).unwrap();
        let rolls = ids.iter().map(|&id| {
            instance.step(&stimulus(id - 1, input(false))).unwrap();
            count(&instance.step(&stimulus(id, input(true))).unwrap())
        });
        rolls.collect::<Vec<_>>().pop()
    };
    assert_eq!(roll("a", &[9]), roll("a", &[3, 5, 9]));
    assert_ne!(roll("a", &[9]), roll("a", &[10]));
    assert_ne!(roll("a", &[9]), roll("b", &[9]));
}

#[test]
fn a_granted_folder_can_be_read_and_neither_written_nor_left() {
    let root = tempfile::tempdir().unwrap();
    let granted = root.path().join("granted");
    fs::create_dir(&granted).unwrap();
    fs::write(granted.join("recipe"), [42]).unwrap();
    fs::write(root.path().join("private"), [7]).unwrap();
    symlink("../private", granted.join("shortcut")).unwrap();

    let setup = Setup { folders: [("/data".to_owned(), granted)].into(), ..setup() };
    let result = |specimen| count(&provoke(specimen, &setup).unwrap());
    assert_eq!(result(Specimen::ReadsFile("recipe")), 42);
    assert_eq!(result(Specimen::ReadsFile("missing")), NO_ENTRY);
    assert_eq!(result(Specimen::WritesFile("recipe")), READ_ONLY);
    assert_eq!(result(Specimen::ReadsFile("../private")), NOT_PERMITTED);
    assert_eq!(result(Specimen::ReadsFile("shortcut")), NOT_PERMITTED);
}

#[test]
fn a_missing_folder_is_named() {
    let root = tempfile::tempdir().unwrap();
    let setup = Setup { folders: [("/data".to_owned(), root.path().join("recipes"))].into(), ..setup() };
    let fault = provoke(Specimen::Sound, &setup).unwrap_err();
    assert_eq!(fault.kind, FaultKind::Init);
    assert!(fault.text.contains("cannot open its folder") && fault.text.contains("recipes"), "{fault}");
}
