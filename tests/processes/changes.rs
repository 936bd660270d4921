//! Swaps, applies and replacements, while the machine produces.

use std::fs;

use imc_replica::{OrderState, State};
use imc_rig::{Rig, until, wait};
use serde_json::json;

use crate::machines::*;

#[test]
fn all_six_cylinders_are_swapped_in_mid_stroke_with_no_glitch() {
    // Slow strokes give the command line time to act within one.
    let rig = pick_and_place_with_strokes_of("400ms").running();
    // A shadow run has every node compile the package beforehand.
    rig.imc("swap h1 demo/cylinder@2 --shadow");
    let pick = || rig.order("picker", "pick", json!({ "x": 4, "y": 6 }));
    let mut orders = vec![pick(), pick()];
    let mut left = vec!["h1", "v1", "h2", "v2", "h3", "v3"];
    while !left.is_empty() {
        let moving =
            |cylinder: &&str| rig.plant().report().unwrap().models[*cylinder].status.to_value()["moving"] == true;
        let at = until("a stroke", || {
            // On a busy computer the swaps outlast two picks.
            if rig.client.order(orders.last().unwrap()).is_ok_and(|order| !order.state.is_open()) {
                orders.push(pick());
            }
            left.iter().position(moving)
        });
        let cylinder = left.remove(at);
        rig.imc(&format!("swap {cylinder} demo/cylinder@2"));
    }
    orders.iter().for_each(|order| assert_done(&rig, order));

    let (status, picks) = (rig.status(), orders.len() as u64);
    assert_eq!(status.components.values().filter(|it| it.package == "demo/cylinder").count(), 6);
    assert_eq!((status.totals.holds, status.totals.orders_done, delivered(&rig)), (0, picks, picks));
    assert_eq!(rig.plant().report().unwrap().damage, []);
    assert_eq!(rises(&rig).into_values().collect::<Vec<_>>(), [picks; 12]);
    assert_eq!(rig.text().matches("demo/cylinder@2").count(), 6);
}

const FOURTH: &str = r#"
[components.h4]
use = "std/cylinder@1"
params = { stroke = 1, acting = "double", motion = "concurrent", timeout = "9s" }
signals = { retracted = "rack.discrete.14", extended = "rack.discrete.15", extend = "rack.coil.14", retract = "rack.coil.15" }

[components.v1]"#;

#[test]
fn a_fourth_cylinder_and_then_a_longer_stroke_bring_trays_into_reach_and_outlast_an_older_file() {
    let mut rig = pick_and_place().running();
    let pick = |rig: &Rig, x: u32| rig.finish(&rig.order("picker", "pick", json!({ "x": x, "y": 1 }))).state;
    let older = rig.text();
    assert_eq!(pick(&rig, 5), OrderState::Infeasible);

    let under_way = pick_until_stroke_of(&rig, "plc-a");
    rig.edit("\n[components.v1]", FOURTH);
    rig.edit(
        "signals.retracted = \"rack.discrete.4\"",
        "links = { next = \"h4\" }\nsignals.retracted = \"rack.discrete.4\"",
    );
    rig.imc("apply");
    assert_done(&rig, &under_way);
    assert_eq!((pick(&rig, 5), pick(&rig, 7)), (OrderState::Done, OrderState::Infeasible));
    assert_eq!(rises(&rig)["rack.coil.14"], 1);

    rig.edit(FOURTH, &FOURTH.replace("stroke = 1", "stroke = 3"));
    rig.imc("apply");
    assert_eq!(rig.status().totals.holds, 0);

    rig.kill_all();
    fs::write(rig.path("machine.toml"), older).unwrap();
    rig.spawn_all();
    rig.start();
    assert_eq!(pick(&rig, 7), OrderState::Done);
    assert_eq!((delivered(&rig), rig.plant().report().unwrap().damage), (3, vec![]));
}

#[test]
fn a_blank_replacement_gets_packages_and_state_from_its_peers_and_takes_its_components_back() {
    let mut rig = relay().running();
    let older = rig.text();
    // With a section more it is in no catalog, so only a peer can have it.
    let bundled = imc_catalog::find("std/relay", &"1".parse().unwrap()).unwrap();
    fs::write(rig.path("own.wasm"), [bundled.wasm, b"\0\x04\x03own"].concat()).unwrap();
    press(&rig, 1);
    rig.imc("swap lamp own.wasm --probation 0s");
    fs::remove_file(rig.path("own.wasm")).unwrap();
    fs::write(rig.path("machine.toml"), older).unwrap();

    rig.kill("plc-a");
    fs::remove_dir_all(rig.path("data/plc-a")).unwrap();
    press(&rig, 2);
    let logged = rig.log("plc-a").len();
    rig.spawn_all();
    rig.until("the lamp to return", |status| owner(status, "lamp") == "plc-a");
    assert!(rig.log("plc-a")[logged..].contains("fetched a package"));
    rig.kill("plc-b");
    press(&rig, 3);
    assert_eq!(rig.status().totals.holds, 0);
}

#[test]
fn a_node_is_added_and_another_removed_while_a_third_is_away() {
    let mut rig = relay().running();
    press(&rig, 1);
    let added = imc_node::with_free_ports("[nodes.plc-c]\naddress = \"127.0.0.1:1\"\n\n[nodes.rtu]").unwrap();
    rig.edit("[nodes.rtu]", &added);
    rig.spawn("plc-c");
    wait("the new node to wait", || rig.log("plc-c").contains("waits for `imc apply`"));
    rig.kill("plc-b");
    rig.imc("apply");
    rig.spawn_all();

    let text = rig.text();
    rig.edit(&text[text.find("[nodes.plc-a]").unwrap()..text.find("[nodes.plc-b]").unwrap()], "");
    rig.edit(r#"["plc-a", "plc-b"]"#, r#"["plc-c", "plc-b"]"#);
    rig.imc("apply");
    assert!(rig.ended("plc-a").success());
    rig.until("the lamp to move", |status| owner(status, "lamp") == "plc-c");
    rig.settle();
    rig.kill("plc-c");
    press(&rig, 2);
    assert_eq!(rig.status().state, State::Execute);
}
