//! What a node must not do, it refuses by name.

use std::fs;

use crate::machines::*;

#[test]
fn a_second_process_on_a_folder_an_address_or_a_name_is_refused_and_the_machine_runs_on() {
    let rig = relay().running();
    let holder = rig.process("plc-a").id().to_string();
    rig.refused("node --name plc-a --data data/plc-a", &["data/plc-a is in use", &holder]);
    rig.refused("node --name plc-a --data second", &["in use", "`plc-a` running already"]);

    let mut elsewhere = rig.text();
    let node = &rig.file().nodes()["plc-a"].clone();
    for address in [&node.address, node.http.as_ref().unwrap()] {
        elsewhere = elsewhere.replace(address, &imc_node::with_free_ports(address).unwrap());
    }
    fs::write(rig.path("elsewhere.toml"), elsewhere).unwrap();
    let parts = ["duplicate node name", "`plc-a` is already running at", &node.address];
    rig.refused("node --name plc-a --data third -m elsewhere.toml", &parts);

    press(&rig, 1);
    assert!(rig.settle().nodes["plc-a"].up);
}

#[test]
fn a_folder_of_another_machine_another_node_or_a_newer_format_is_refused_and_left_as_it_is() {
    let mut rig = relay().running();
    rig.kill_all();
    let journal = fs::read(rig.path("data/plc-a/journal")).unwrap();
    fs::write(rig.path("other.toml"), PICK_AND_PLACE).unwrap();
    rig.refused("node --name plc-a --data data/plc-a -m other.toml", &["machine `relay`, not to `pick-and-place`"]);
    rig.refused("node --name plc-b --data data/plc-a", &["node `plc-a`, not to `plc-b`"]);
    rig.refused("node --name plc-z --data data/plc-z", &["no node `plc-z`", "plc-a, plc-b, rtu"]);

    rig.imc("backup saved --data data/plc-a");
    let mut backup = fs::read(rig.path("saved")).unwrap();
    backup["imc backup\n".len()] = 2;
    fs::write(rig.path("saved"), backup).unwrap();
    rig.refused("restore saved --name plc-a --data data/plc-a --yes", &["saved has format 2", "newer imc"]);

    fs::write(rig.path("data/plc-a/identity.json"), r#"{ "format": 2 }"#).unwrap();
    rig.refused("node --name plc-a --data data/plc-a", &["has format 2", "newer imc"]);
    assert!(journal == fs::read(rig.path("data/plc-a/journal")).unwrap());
}
