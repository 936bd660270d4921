//! Nodes in network namespaces, under mutual TLS, with links that break.

use imc_replica::State;
use imc_rig::{Network, Rig, wait};

use crate::machines::*;
use crate::owners::shared_rack;

fn leader(rig: &Rig) -> String {
    let led = rig.until("a controller to lead", |status| status.leader.as_deref().is_some_and(|it| it != "rtu"));
    led.leader.unwrap().to_string()
}

#[test]
#[ignore = "needs iproute2 and nftables: run make test"]
fn picks_go_on_through_a_cut_a_pulled_cable_a_one_way_link_lost_packets_and_a_flapping_link() {
    let Some(network) = Network::make(&NODES) else { return };
    let rig = pick_and_place().on(network).running();
    let network = rig.network();
    let flap = |node: &str| {
        for plugged in [false, true].repeat(4) {
            network.plug(node, plugged);
            std::thread::sleep(std::time::Duration::from_millis(60));
        }
    };
    let faults: [&dyn Fn(&str); 5] = [
        &|node| network.isolate(node),
        &|node| network.plug(node, false),
        &|node| network.lose(node, "rtu", 100),
        &|node| NODES.into_iter().for_each(|other| network.lose(node, other, 10)),
        &flap,
    ];
    for fault in faults {
        at_home(&rig);
        let victim = leader(&rig);
        let order = pick_until_stroke_of(&rig, &victim);
        fault(&victim);
        assert_done(&rig, &order);
        network.heal();
        network.plug(&victim, true);
    }
    at_home(&rig);
    assert_clean_picks(&rig, 5);
}

#[test]
#[ignore = "needs iproute2 and nftables: run make test"]
fn an_io_node_that_is_cut_off_goes_safe_and_the_healed_machine_waits_for_a_start() {
    let Some(network) = Network::make(&NODES) else { return };
    let rig = relay().on(network).running();
    switch(&rig, true);
    // By now zenoh has also given the connections up, with data unsent.
    rig.network().isolate("rtu");
    wait("the lamp to go out", || !is_on(&rig, "rack.coil.0"));
    rig.until("the machine to be held", |status| status.state == State::Held);
    rig.network().heal();
    assert_eq!(rig.settle().state, State::Held);
    assert!(!is_on(&rig, "rack.coil.0"));
    rig.start();
    wait("the lamp to light again", || is_on(&rig, "rack.coil.0"));
}

#[test]
#[ignore = "needs iproute2 and nftables: run make test"]
fn an_owner_that_is_cut_off_and_still_reaches_the_device_is_never_its_second_writer() {
    let Some(network) = Network::make(&NODES) else { return };
    let rig = shared_rack().on(network).running();
    let rack = || rig.plant().report().unwrap().devices["rack"].clone();
    for round in 1..=2 {
        switch(&rig, true);
        let (owner, lit) = (rack().writer.unwrap(), rises(&rig)["rack.coil.0"]);
        rig.network().isolate(&owner);
        // It cannot know that the others live, so it goes safe. Its successor finds that, and holds the machine.
        wait("the successor to write", || rack().writer.unwrap() != owner);
        rig.network().heal();
        let status = rig.all_live();
        assert_eq!((status.state, status.totals.holds), (State::Held, round));
        assert!(!is_on(&rig, "rack.coil.0"));
        assert_eq!((rises(&rig)["rack.coil.0"], rack().overlaps), (lit, 0));
        rig.start();
    }
}
