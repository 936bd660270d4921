//! The machine as a zenoh client that others wrote sees it.

use imc_rig::{Peer, Rig};
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::machines::*;

/// A watcher of everything, once a node publishes to it.
fn watch(rig: &Rig, node: &str) -> Peer {
    let watcher = Peer::start("zenoh_watcher.py", &[&rig.file().nodes()[node].address, "imc/**"]);
    while !watcher.next("key")["key"].as_str().unwrap().ends_with("/status") {}
    watcher
}

#[test]
#[ignore = "needs eclipse-zenoh: run make test"]
fn the_python_client_follows_an_order() {
    let rig = pick_and_place().running();
    let mut watcher = watch(&rig, "rtu");
    let key = format!("imc/pick-and-place/orders/{}", order_pick(&rig));
    let (mut states, mut suction, mut events) = (Vec::<Value>::new(), Vec::new(), Vec::new());
    while states.last().is_none_or(|state| state != "done") {
        let sample = watcher.next("key");
        match sample["key"].as_str().unwrap() {
            "imc/pick-and-place/signals/rack.coil.12" => suction.push(sample["value"]["value"] == true),
            "imc/pick-and-place/events" => events.push(sample["value"]["kind"].clone()),
            order if order == key => states.push(sample["value"]["state"].clone()),
            _ => {}
        }
    }
    states.dedup();
    assert_eq!(states, ["accepted", "running", "done"]);
    assert!(suction.ends_with(&[true, false]) && events.contains(&json!("order")), "{suction:?} {events:?}");

    rig.plant().act(&imc_sim::Action::Safety { input: "e-stop".into(), safe: false }).unwrap();
    while !watcher.next("key")["key"].as_str().unwrap().contains("/alarms/") {}
    let now = watcher.ask(&json!({ "get": "imc/pick-and-place/**" }), "replies");
    assert_eq!((&now[&key]["state"], &now["imc/pick-and-place/status"]["state"]), (&json!("done"), &json!("held")));
    assert_eq!(now["imc/pick-and-place/signals/rack.discrete.30"]["value"], false);
}

#[test]
#[ignore = "needs eclipse-zenoh: run make test"]
fn frozen_watchers_with_full_connections_cost_the_machine_nothing() {
    // Longer than a stall of the computer, and far shorter than zenoh would wait for a watcher.
    let rig = suspecting_after("500ms", pick_and_place()).running();
    let watchers: Vec<_> = NODES.repeat(2).into_iter().map(|node| watch(&rig, node)).collect();
    watchers.iter().for_each(|watcher| watcher.process.signal(Signal::SIGSTOP));
    let handles = rig.process("rtu").usage().handles;

    let mut picks = 0;
    imc_rig::wait("the nodes to hang up", || {
        let order = order_pick(&rig);
        while rig.client.order(&order).is_ok_and(|order| order.state.is_open()) {
            rig.client.command(&noise()).unwrap_err();
        }
        assert_done(&rig, &order);
        picks += 1;
        rig.process("rtu").usage().handles + 2 <= handles
    });
    assert_done(&rig, &order_pick(&rig));
    assert_clean_picks(&rig, picks + 1);
    assert_eq!(rig.status().totals.failovers, 0);
}
