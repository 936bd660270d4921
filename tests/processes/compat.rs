//! What release 0.1 wrote is still read. The samples in `tests/compat` are never made again.

use std::fs;
use std::path::Path;
use std::process::Command;

use imc_rig::Rig;
use imc_specimens::Specimen;
use serde_json::{Value, json};

use crate::machines::*;

const SAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/compat/0.1");

/// The machine of the samples: one node, which had counted three presses.
fn sampled() -> Rig {
    let mut rig = rig(&fs::read_to_string(Path::new(SAMPLES).join("machine.toml")).unwrap());
    rig.spawn_plant();
    rig
}

fn carries_on(mut rig: Rig) {
    restart_held(&mut rig);
    rig.start();
    press(&rig, 4);
}

#[test]
fn a_data_folder_of_the_first_release_carries_on() {
    let rig = sampled();
    assert!(
        Command::new("cp").arg("-r").arg(Path::new(SAMPLES).join("data")).arg(rig.path("")).status().unwrap().success()
    );
    carries_on(rig);
}

#[test]
fn a_backup_of_the_first_release_is_restored() {
    let rig = sampled();
    fs::copy(Path::new(SAMPLES).join("relay.imcbackup"), rig.path("saved")).unwrap();
    rig.imc("restore saved --name plc --data data/plc");
    carries_on(rig);
}

#[test]
fn a_recording_of_the_first_release_replays_and_shows_where_another_package_differs() {
    let rig = relay();
    let sample = fs::read(Path::new(SAMPLES).join("relay.imcrec")).unwrap();
    fs::write(rig.path("sample"), &sample).unwrap();
    let replay = rig.json("replay sample");
    assert_eq!(["failovers", "swaps", "difference"].map(|key| &replay[key]), [&json!(1), &json!(1), &Value::Null]);

    fs::write(rig.path("other.wasm"), Specimen::TrapsOnTenthEvent.wasm()).unwrap();
    let other = rig.attempt("replay sample --with lamp=other.wasm");
    assert!(other.code == Some(1) && other.stdout.contains("`lamp` differs at"), "{other:?}");
    rig.refused("replay sample --with lmap=other.wasm", &["no step of `lmap`", "lamp"]);

    let with = |at: usize| [&sample[..at], &[sample[at] + 1], &sample[at + 1..]].concat();
    let cases = [
        (sample[..999].to_vec(), "cut short"),
        (with(20), "damaged"),
        (with(14), "upgrade imc"),
        (vec![], "not a recording"),
    ];
    for (bytes, words) in cases {
        fs::write(rig.path("spoilt"), bytes).unwrap();
        rig.refused("replay spoilt", &["spoilt", words]);
    }
}
