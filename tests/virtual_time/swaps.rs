//! Swapping one package: bad versions, probation, rollback, shadow runs and idle moments.

use imc_contract::Value;
use imc_sim::{Action, Options};

use crate::bench::{Bench, machine, swapped};
use crate::script::{PICK_AND_PLACE, RELAY, Script, on};

/// A relay on the sound specimen, which has no model: the test is its switch.
fn relay() -> Script {
    on(RELAY).with("components.lamp.use = 'specimen/sound@1'")
}

fn pulses(count: usize) -> String {
    "\n set lamp.in on\n wait 10ms\n set lamp.in off\n wait 10ms\n".repeat(count)
}

/// The machine is on the old version, and has missed none of this many pulses.
fn still_old(count: usize) -> String {
    format!(
        "\n expect component.lamp.package == specimen/sound and state == execute and totals.holds == 0
         expect signal.lamp.count == {count} and edges.lamp.out == {count}"
    )
}

#[test]
fn a_version_that_traps_on_restore_is_refused() {
    relay().play(&format!(
        "{} refused swap lamp specimen/traps-on-restore@1
         expect refusal contains 'cannot restore' {} {}",
        pulses(1),
        pulses(1),
        still_old(2)
    ));
}

#[test]
fn a_version_that_lacks_a_bound_signal_is_refused() {
    relay().play(&format!(
        "refused swap lamp specimen/lacks-count@1\n expect refusal contains count {} {}",
        pulses(1),
        still_old(1)
    ));
}

#[test]
fn a_version_that_traps_on_its_tenth_event_is_rolled_back_and_no_event_is_lost() {
    relay().play(&format!(
        "swap lamp specimen/traps-on-tenth-event@1 --probation 10s
         expect component.lamp.package == specimen/traps-on-tenth-event {} {}
         expect alarm.lamp:rolled-back.text contains trap",
        pulses(8),
        still_old(8)
    ));
}

#[test]
fn probation_carries_on_across_a_failover() {
    relay().play(&format!(
        "swap lamp specimen/panics@1 --probation 10s
         kill @component.lamp.node
         until totals.failovers == 1 {} {}",
        pulses(2),
        still_old(2)
    ));
}

#[test]
fn after_its_probation_a_version_that_traps_is_faulted() {
    relay().key("damage = ['`lamp` is faulted']").play(
        "swap lamp specimen/panics@1 --probation 100ms
         until component.lamp.shadow == none within 110ms
         set lamp.in on
         until component.lamp.fault contains 'the spring broke'
         rollback lamp
         until signal.lamp.out == on and component.lamp.package == specimen/sound",
    );
}

#[test]
fn a_rollback_after_the_outputs_have_differed_holds_the_machine_and_says_so() {
    relay().play(
        "swap lamp specimen/counts-otherwise@1 --probation 10s
         set lamp.in on
         until signal.lamp.out == on and component.lamp.shadow.differed > 0
         rollback lamp
         until signal.lamp.out == off within 5ms
         expect state == held and reason contains 'acted differently'
         start
         until signal.lamp.count == 1",
    );
}

#[test]
fn a_rollback_ends_the_jobs_that_the_two_had_numbered_differently_and_the_next_order_is_done() {
    on(PICK_AND_PLACE).play(
        "swap h1 demo/cylinder@2 --probation 0s
         order picker pick x=3 y=1
         until order.last.state == done
         swap h1 std/cylinder@1 --when-idle --probation 10s
         order picker pick x=3 y=1
         until plant.h3.moving == true
         rollback h1
         expect state == held and reason contains 'acted differently'
         start
         until order.last.state == failed within 1s
         order picker pick x=3 y=1
         until order.last.state == done
         expect plant.picker.delivered == 2",
    );
}

#[test]
fn a_rollback_withdraws_an_order_that_only_the_old_package_had_ended() {
    let longer = "components.h3.use = 'demo/cylinder@2'\n components.h3.params.stroke = 3";
    on(PICK_AND_PLACE).variant("longer", longer).play(
        "apply longer --probation 10s
         order h3 extend distance=3
         until plant.h3.moving == true
         rollback h3
         expect order.last.state == failed and order.last.reason contains 'rolled back' and state == held
         start
         order picker pick x=3 y=1 --wait
         expect plant.picker.delivered == 1",
    );
}

#[test]
fn a_rollback_in_mid_stroke_moves_no_output() {
    on(PICK_AND_PLACE).play(
        "order picker pick x=3 y=1
         until plant.h3.moving == true
         swap h3 demo/cylinder@2 --probation 10s
         until plant.v3.moving == true
         until plant.h3.moving == true
         rollback h3
         until order.last.state == done
         expect component.h3.package == std/cylinder and edges.h3.* == 1 and plant.picker.delivered == 1",
    );
}

#[test]
fn a_candidate_in_shadow_drives_nothing_and_reports_where_it_differs() {
    relay().play(&format!(
        "swap lamp specimen/counts-otherwise@1 --shadow {} {}
         expect component.lamp.shadow.differences.0 contains count
         rollback lamp
         expect component.lamp.shadow == none",
        pulses(2),
        still_old(2)
    ));
}

#[test]
fn a_candidate_that_traps_in_shadow_costs_nothing() {
    relay().play(&format!(
        "swap lamp specimen/panics@1 --shadow {} {}
         expect alarm.lamp:shadow.text contains 'the spring broke'",
        pulses(2),
        still_old(2)
    ));
}

#[test]
fn a_version_that_cannot_read_the_state_is_refused_or_starts_afresh_when_idle() {
    on(PICK_AND_PLACE).with("components.h3.use = 'demo/cylinder@2'").play(
        "order picker pick x=3 y=1
         until plant.h3.moving == true
         refused swap h3 std/cylinder@1
         expect refusal contains --when-idle
         swap h3 std/cylinder@1 --when-idle
         until change.state == waiting
         until change.state == done
         expect plant.h3.moving == false
         until order.last.state == done
         expect component.h3.package == std/cylinder and edges.h3.* == 1 and plant.picker.delivered == 1",
    );
}

#[test]
fn a_swap_survives_a_restart_of_every_node() {
    relay().play(&format!(
        "{} swap lamp specimen/other-state@1 --when-idle
         until change.state == done
         kill plc-a
         kill plc-b
         kill rtu
         restart
         start {}
         expect component.lamp.package == specimen/other-state and signal.lamp.count == 2",
        pulses(1),
        pulses(2)
    ));
}

#[test]
fn a_thousand_swaps_add_nothing_to_the_image_and_cost_no_edge() {
    let old = machine(RELAY, "components.lamp.use = 'specimen/sound@1'");
    let new = swapped(&old, "lamp", "specimen/counts-otherwise@1");
    let mut bench = Bench::started(&old, Options::seeded(1));
    let mut size_after = |swaps: usize| {
        for (definition, on) in [(&new, true), (&old, false)].into_iter().cycle().take(swaps) {
            let (change, value) = (bench.change_to(definition), Value::Bool(on));
            bench.submit("plc-a", change).unwrap();
            bench.act(&Action::Set { signal: "lamp.in".into(), value: Some(value.clone()) }).unwrap();
            bench.until("the swap is done and the lamp has followed", |cluster| {
                cluster.image().unwrap().definition() == definition
                    && cluster.plant().signal("lamp.out").as_ref() == Ok(&value)
            });
        }
        bench.replica("plc-a").unwrap().checkpoint().encode().len()
    };
    // The first run fills the history and the answers to commands, which are rings.
    let (before, after) = (size_after(1100), size_after(1000));
    // Times and numbers gain a digit.
    assert!(after < before + before / 50, "the image grew from {before} to {after} bytes");
    assert_eq!(bench.plant().edge_count("lamp.out"), Ok(1050));
}
