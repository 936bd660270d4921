//! What release 0.1 wrote is still read. The samples in `tests/compat` are never made again.

use std::fs;
use std::path::Path;
use std::process::Command;

use imc_replica::State;
use imc_rig::Rig;

use crate::machines::*;

const SAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/compat/0.1");

/// The machine of the samples: one node, which had counted three presses.
fn sampled() -> Rig {
    let mut rig = rig(&fs::read_to_string(Path::new(SAMPLES).join("machine.toml")).unwrap());
    rig.spawn_plant();
    rig
}

fn carries_on(mut rig: Rig) {
    rig.spawn_all();
    assert_eq!(rig.until("the machine to be ready", |status| status.ready).state, State::Held);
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
