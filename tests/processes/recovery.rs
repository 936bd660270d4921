//! Power cuts, damaged disks, a lost majority and backups.

use std::fs;
use std::time::Duration;

use imc_rig::{Rig, patient, wait};

use crate::machines::*;

/// The relay on `plc-a` alone.
fn lone_relay() -> Rig {
    let (head, rest) = RELAY.split_once("[nodes.plc-b]").unwrap();
    let tail = rest[rest.find("[io.rack]").unwrap()..].replace("\"rtu\"", "\"plc-a\"").replace(", \"plc-b\"", "");
    rig(&patient(&format!("{head}{tail}")))
}

/// Changes a stopped node's journal, given where its records end.
fn spoil(rig: &Rig, node: &str, change: impl FnOnce(&mut Vec<u8>, usize)) {
    let path = rig.path(format!("data/{node}/journal"));
    let mut bytes = fs::read(&path).unwrap();
    let end = bytes.iter().rposition(|byte| *byte != 0).unwrap() + 1;
    change(&mut bytes, end);
    fs::write(path, bytes).unwrap();
}

fn is_set_aside(rig: &Rig, node: &str) -> bool {
    let mut files = fs::read_dir(rig.path(format!("data/{node}"))).unwrap();
    files.any(|file| file.unwrap().file_name().to_string_lossy().starts_with("journal.damaged"))
}

fn wipe(rig: &Rig, nodes: &[&str]) {
    nodes.iter().for_each(|node| fs::remove_dir_all(rig.path(format!("data/{node}"))).unwrap());
}

#[test]
fn every_node_is_killed_at_once_at_any_moment_and_no_accepted_order_is_lost() {
    let mut rig = pick_and_place();
    rig.environment.insert("IMC_HISTORY", "16".into());
    rig = rig.running();
    let mut orders = Vec::new();
    // These spread the kills over the phases of a pick, and wait for nothing.
    for millis in [0, 70, 190, 330] {
        orders.push(order_pick(&rig));
        std::thread::sleep(Duration::from_millis(millis));
        rig.kill_all();
        restart_held(&mut rig);
        assert_eq!(rig.status().totals.orders, orders.len() as u64);
        rig.start();
    }
    orders.iter().for_each(|order| assert_done(&rig, order));
    assert_eq!((delivered(&rig), rig.plant().report().unwrap().damage), (4, vec![]));
}

#[test]
fn a_torn_tail_is_repaired_and_deeper_damage_is_refilled_from_peers() {
    let mut rig = relay().running();
    (1..=3).for_each(|count| press(&rig, count));
    rig.kill_all();
    spoil(&rig, "plc-b", |bytes, end| bytes[end + 16..end + 60].fill(0xA5));
    spoil(&rig, "plc-a", |bytes, end| bytes[end / 2] ^= 1);
    restart_held(&mut rig);
    assert!(rig.log("plc-b").contains("was torn") && !is_set_aside(&rig, "plc-b"));
    assert!(rig.log("plc-a").contains("refills from the others") && is_set_aside(&rig, "plc-a"));

    rig.kill("plc-b");
    rig.start();
    press(&rig, 4);
}

#[test]
fn a_node_whose_disk_is_full_leaves_safe_values_and_loses_nothing_that_it_accepted() {
    let mut rig = lone_relay().running();
    rig.kill_all();
    // No file may grow beyond the size that the journal has.
    let blocks = fs::metadata(rig.path("data/plc-a/journal")).unwrap().len() / 512;
    let mut shell = std::process::Command::new("sh");
    let script = format!("trap '' XFSZ; ulimit -f {blocks}; exec \"$0\" \"$@\"");
    shell.current_dir(rig.path("")).args(["-c", &script, &program()]);
    shell.args(["node", "--name", "plc-a", "--data", "data/plc-a", "--log", "warn", "--sim", rig.plant_address()]);
    let node = rig.background("full", shell);
    rig.start();
    press(&rig, 1);
    switch(&rig, true);
    wait("the disk to fill", || rig.client.command(&noise()).is_err_and(|error| error.kind().is_none()));
    assert_eq!(node.ended().code(), Some(1));
    assert!(rig.log("full").contains("cannot write the log") && !is_on(&rig, "rack.coil.0"));

    restart_held(&mut rig);
    rig.start();
    switch(&rig, true);
    switch(&rig, false);
    press(&rig, 3);
}

#[test]
fn the_only_node_of_a_machine_never_starts_blank_over_damage() {
    let mut rig = lone_relay().running();
    press(&rig, 1);
    let sound = fs::read(rig.path("data/plc-a/journal")).unwrap().iter().rposition(|byte| *byte != 0).unwrap();
    rig.imc("stop");
    rig.imc("start");
    rig.imc("stop");
    rig.kill_all();
    spoil(&rig, "plc-a", |bytes, _| bytes[sound + 20] ^= 1);
    rig.refused("node --name plc-a --data data/plc-a", &["is damaged", "no other node", "imc recover"]);
    assert!(!is_set_aside(&rig, "plc-a"));

    rig.imc("recover --data data/plc-a --yes");
    restart_held(&mut rig);
    rig.start();
    press(&rig, 2);
}

#[test]
fn a_survivor_becomes_the_machine_again_after_being_told_what_may_be_lost() {
    let mut rig = relay().running();
    (1..=2).for_each(|count| press(&rig, count));
    rig.refused("recover --data data/rtu --yes", &["in use"]);
    rig.kill("rtu");
    rig.refused("recover --data data/rtu --yes", &["still running"]);
    rig.kill_all();
    wipe(&rig, &["plc-a", "plc-b"]);

    let before = fs::read(rig.path("data/rtu/journal")).unwrap();
    rig.refused("recover --data data/rtu", &["is lost", "plc-a, plc-b", "--yes"]);
    assert!(before == fs::read(rig.path("data/rtu/journal")).unwrap());
    rig.imc("recover --data data/rtu --yes");
    restart_held(&mut rig);
    rig.start();
    press(&rig, 3);
}

#[test]
fn a_backup_of_a_running_machine_brings_it_back_on_blank_nodes() {
    let mut rig = pick_and_place().running();
    assert_done(&rig, &order_pick(&rig));
    rig.imc("swap h1 demo/cylinder@2");
    rig.imc("stop");
    let waiting = order_pick(&rig);
    assert_eq!(rig.json("backup saved")["open_orders"][0], waiting);
    rig.refused("backup machine.toml", &["exists and is no backup"]);
    rig.kill_all();
    wipe(&rig, &NODES);

    let whole = fs::read(rig.path("saved")).unwrap();
    fs::write(rig.path("cut"), &whole[..whole.len() - 1]).unwrap();
    rig.refused("restore cut --name plc-b --data data/plc-b", &["cut is damaged"]);
    rig.imc("restore saved --name plc-b --data data/plc-b");
    rig.spawn_all();
    assert_eq!(rig.status().components["h1"].package, "demo/cylinder");
    rig.start();
    assert_done(&rig, &waiting);
    assert_eq!((delivered(&rig), rig.status().totals.orders_done), (2, 2));
}

#[test]
fn a_machine_moves_to_new_addresses_by_its_file_and_an_apply() {
    let mut rig = relay().running();
    press(&rig, 1);
    rig.kill("plc-b");
    let old = rig.file().nodes()["plc-b"].address.clone();
    rig.edit(&old, &imc_node::with_free_ports(&old).unwrap());
    rig.spawn_all();
    rig.imc("apply");
    rig.kill("plc-b");
    rig.spawn_all();
    rig.kill("plc-a");
    press(&rig, 2);
}

#[test]
fn a_node_restarts_from_its_data_folder_when_its_file_is_of_no_use() {
    let mut rig = lone_relay().running();
    press(&rig, 1);
    let sound = rig.text();
    for spoilt in [sound.replace("std/relay@1", "gone/relay@7"), "[machine".to_owned()] {
        rig.kill_all();
        fs::write(rig.path("machine.toml"), spoilt).unwrap();
        rig.spawn("plc-a");
        rig.settle();
    }
    fs::write(rig.path("machine.toml"), sound).unwrap();
    rig.start();
    press(&rig, 2);
}
