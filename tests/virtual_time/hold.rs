//! Guarantee 3: when nothing can be committed or run, outputs go safe and stay so until a start.

use std::time::Duration;

use imc_replica::State;
use imc_sim::{Cluster, Options};

use crate::bench::{START, machine};
use crate::script::{PICK_AND_PLACE, RELAY, on};

const LIT: &str = "tend lamp press\n until plant.lamp.lit == true\n";
const WAITS_FOR_A_START: &str = "
    expect plant.lamp.lit == false for 500ms
    expect state == held
    start
    until plant.lamp.lit == true within 50ms";

#[test]
fn an_owner_that_is_cut_off_drives_safe_values_after_hold() {
    on(RELAY).play(&format!(
        "{LIT} cut rtu
         expect plant.lamp.lit == true for 200ms
         until plant.lamp.lit == false within 50ms
         heal {WAITS_FOR_A_START}"
    ));
}

#[test]
fn a_break_shorter_than_hold_moves_no_output() {
    on(RELAY).key("each = { loss = ['cut', 'freeze'] }").play(&format!(
        "{LIT} always plant.lamp.lit == true
         ${{loss}} rtu
         wait 150ms
         heal
         thaw
         wait 400ms
         expect state == execute and totals.holds == 0"
    ));
}

#[test]
fn a_component_with_no_node_left_holds_the_machine() {
    on(RELAY).with("components.lamp.nodes = ['plc-a']").play(&format!(
        "{LIT} kill plc-a
         expect plant.lamp.lit == true for 200ms
         until plant.lamp.lit == false within 70ms
         expect alarms contains lamp:no-node
         restart {WAITS_FOR_A_START}"
    ));
}

#[test]
fn after_a_restart_of_every_node_the_machine_is_held_with_its_state() {
    on(RELAY).play(&format!(
        "{LIT} kill plc-a
         kill plc-b
         kill rtu
         restart
         until plant.lamp.lit == false within 5ms {WAITS_FOR_A_START}
         expect status.lamp.count == 1 and plant.lamp.count == 1"
    ));
}

#[test]
fn one_node_is_a_machine_too() {
    let alone = "remove = ['nodes.plc-b', 'nodes.rtu']\n io.rack.nodes = ['plc-a']\n components.lamp.nodes = ['plc-a']";
    on(RELAY).with(alone).play(&format!("{LIT} restart plc-a\n until plant.lamp.lit == false {WAITS_FOR_A_START}"));
}

#[test]
fn a_device_that_is_silent_for_longer_than_hold_holds_the_machine() {
    on(RELAY).play(&format!(
        "{LIT} unplug rack
         until alarms contains io.rack:fault within 10ms
         expect state == execute for 200ms
         until state == held within 70ms
         refused start
         plug rack
         until plant.lamp.lit == false and alarms lacks io.rack:fault {WAITS_FOR_A_START}"
    ));
}

#[test]
fn an_output_that_holds_is_not_given_a_value_that_it_missed() {
    on(RELAY).with("components.lamp.signals.out = { at = 'rack.coil.0', safe = 'hold' }").key("runs = 10").play(
        &format!(
            "unplug rack
         force lamp.in on
         until state == held
         # The leader may know of the hold before the device's owner does.
         wait 5ms
         plug rack {WAITS_FOR_A_START}"
        ),
    );
}

#[test]
fn a_stop_drives_the_integrators_safe_value() {
    on(RELAY).with("components.lamp.signals.out = { at = 'rack.coil.0', safe = 'on' }").key("start = false").play(
        "expect plant.lamp.lit == true
         start
         until plant.lamp.lit == false
         stop
         until plant.lamp.lit == true within 5ms",
    );
}

#[test]
fn an_idle_machine_neither_migrates_nor_trips() {
    on(PICK_AND_PLACE).play(
        "let first = leader
         wait 10s
         expect totals == { failovers = 0, moves = 0, holds = 0 } and leader == @first and alarms == []",
    );
}

#[test]
fn a_start_that_waited_in_a_frozen_node_is_given_up() {
    let mut cluster = Cluster::new(machine(RELAY, ""), imc_tests::sandbox(), Options::seeded(1)).unwrap();
    cluster.run_for(Duration::from_secs(3));
    assert!(cluster.status().is_some_and(|status| status.ready && status.leader.unwrap() != "plc-b"));
    cluster.isolate("plc-b").unwrap();
    let ticket = cluster.submit("plc-b", START).unwrap();
    cluster.run_for(Duration::from_millis(5));
    cluster.freeze("plc-b").unwrap();
    cluster.run_for(Duration::from_secs(10));
    cluster.heal();
    cluster.thaw("plc-b").unwrap();
    cluster.run_for(Duration::from_secs(1));
    assert!(cluster.answer(ticket).is_some_and(Result::is_err));
    assert_eq!(cluster.status().unwrap().state, State::Stopped);
}
