//! The reference machines as they are, ports aside: against pymodbus, and under `imc run --sim`.

use imc_contract::Value;
use imc_replica::State;
use imc_rig::{Peer, Process, Rig, wait};
use imc_sim::PlantClient;
use nix::sys::signal::Signal;
use serde_json::json;

use crate::machines::*;

fn unchanged(machine: &str) -> Rig {
    Rig::in_memory(program(), machine)
}

/// Starts a server where the machine file says that its rack is.
fn modbus_server(rig: &Rig) -> Peer {
    let text = rig.text();
    let address = text.split("[io.rack]").nth(1).unwrap().split('"').find(|it| it.starts_with("127.")).unwrap();
    let server = Peer::start("modbus_server.py", &["--port", address.rsplit(':').next().unwrap()]);
    server.next("ready");
    server
}

#[test]
#[ignore = "needs pymodbus: run make test"]
fn the_relay_runs_against_pymodbus_through_the_loss_of_a_controller() {
    let mut rig = unchanged(RELAY);
    let mut server = modbus_server(&rig);
    rig.spawn_all();
    rig.start();
    for count in 1..=4 {
        if count == 3 {
            rig.kill("plc-a");
        }
        for closed in [1, 0] {
            server.ask(&json!({ "set": "discrete", "address": 0, "values": [closed] }), "values");
            wait("the coil", || server.ask(&json!({ "get": "coil", "address": 0 }), "values") == json!([closed]));
        }
        assert_eq!(server.ask(&json!({ "get": "holding", "address": 0 }), "values"), json!([count]));
    }
}

#[test]
#[ignore = "needs pymodbus: run make test"]
fn pick_and_place_runs_against_pymodbus_through_the_loss_of_a_controller() {
    let mut rig = unchanged(PICK_AND_PLACE);
    let mut server = modbus_server(&rig);
    // Nodes that start before the plant know nothing of it: it is wired to the server's far side.
    NODES.into_iter().for_each(|node| rig.spawn(node));
    rig.spawn_plant();
    let plant = rig.plant();
    // The wires end with the plant.
    std::thread::spawn(move || while carry_signals(&mut server, &plant).is_ok() {});
    rig.settle();
    rig.start();

    assert_eq!(rig.json("order picker pick x=3 y=1 --wait")["state"], "done");
    let order = pick_until_stroke_of(&rig, "plc-a");
    rig.kill("plc-a");
    assert_done(&rig, &order);
    assert_clean_picks(&rig, 2);
}

/// Gives the plant the server's coils, and the server the plant's sensors.
fn carry_signals(server: &mut Peer, plant: &PlantClient) -> Result<(), String> {
    let coils = server.ask(&json!({ "get": "coil", "address": 0, "count": 13 }), "values");
    let outputs = (0..13).map(|n| (format!("rack.coil.{n}").into(), Value::Bool(coils[n] == 1))).collect();
    let inputs = plant.exchange(&"rack".into(), outputs)?;
    let sensor = |n| inputs.get(format!("rack.discrete.{n}").as_str()).is_some_and(|it| it.value.is_on());
    server
        .ask(&json!({ "set": "discrete", "address": 0, "values": (0..32).map(sensor).collect::<Vec<_>>() }), "values");
    std::thread::sleep(std::time::Duration::from_millis(5));
    Ok(())
}

/// Runs `imc run --sim` until the machine has started, and gives the launcher and its children.
fn run_simulated(rig: &Rig) -> (Process, Vec<u32>) {
    let launcher = rig.background("run", rig.command("run --sim"));
    assert_eq!(rig.settle().state, State::Stopped);
    rig.start();
    let children = launcher.children();
    assert_eq!(children.len(), 4, "a plant and three nodes");
    (launcher, children)
}

#[test]
fn pick_and_place_runs_simulated_and_ctrl_c_leaves_no_process() {
    let rig = unchanged(PICK_AND_PLACE);
    let (launcher, children) = run_simulated(&rig);
    assert_eq!(rig.json("order picker pick x=3 y=1 --wait")["state"], "done");
    let plant: serde_json::Value = rig.client.get("simulation").unwrap();
    assert_eq!((&plant["models"]["picker"]["status"]["delivered"], &plant["damage"]), (&json!(1), &json!([])));
    launcher.signal(Signal::SIGINT);
    assert!(launcher.ended().success());
    assert!(!children.into_iter().any(Process::runs));
}

#[test]
fn the_relay_runs_simulated_and_killing_the_launcher_leaves_no_process_even_a_frozen_one() {
    let rig = unchanged(RELAY);
    let (launcher, children) = run_simulated(&rig);
    let post = |path, body| rig.client.post::<serde_json::Value>(path, &body, true).unwrap();
    post("simulation/plant", json!({ "action": "command", "model": "lamp", "command": "press" }));
    wait("the lamp", || {
        rig.client.get::<serde_json::Value>("simulation").unwrap()["models"]["lamp"]["status"]["lit"] == true
    });

    for (what, up) in [("kill", false), ("revive", true), ("freeze", false)] {
        post("simulation/node", json!({ "node": "plc-b", "action": what }));
        rig.until(what, |status| status.nodes["plc-b"].up == up);
    }
    let children = [children, launcher.children()].concat();
    drop(launcher);
    wait("the children to end", || !children.iter().copied().any(Process::runs));
}
