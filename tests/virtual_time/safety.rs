//! Guarantee 4, and the rules that the I/O owner enforces: zones, interlocks, forces and disabling.

use imc_contract::Value;
use imc_sim::{Action, Options};

use crate::bench::{Bench, START, machine, ms};
use crate::components::with_rogue;
use crate::script::{TWO_RACKS, on};

const BOTH_LIT: &str = "tend near press\n tend far press\n until plant.*.lit == true\n";
const STAYS_OFF: &str = "
    clear e-stop
    expect signal.lamp.out == off for 600ms
    start
    until signal.lamp.out == on";

#[test]
fn an_e_stop_drops_the_outputs_within_two_polls_with_the_majority_lost() {
    with_rogue("specimen/sound@1").with("safety.inputs.e-stop = 'rack.discrete.9'").key("runs = 3").play(&format!(
        "tend lamp press
         until signal.lamp.out == on
         kill plc-a
         kill plc-b
         wait 0ms..20ms
         trip e-stop
         until signal.lamp.out == off within 4ms
         restart {STAYS_OFF}"
    ));
}

#[test]
fn an_e_stop_drops_the_outputs_within_two_polls_with_a_component_in_an_endless_loop() {
    // The loop takes up the control thread of the very node that owns the rack, for 50 ms at a time.
    let variant = "safety.inputs.e-stop = 'rack.discrete.9'
        io.rack.nodes = ['plc-a']
        components.rogue = { nodes = ['plc-a'], limits.fuel = 100_000_000 }";
    with_rogue("specimen/endless-loop@1").with(variant).key("damage = ['`rogue` is faulted']").play(&format!(
        "tend lamp press
         until signal.lamp.out == on
         set rogue.in on
         wait 10ms
         trip e-stop
         until signal.lamp.out == off within 4ms
         expect state == execute
         until component.rogue.fault contains fuel {STAYS_OFF}"
    ));
}

#[test]
fn an_e_stop_that_is_released_before_anyone_hears_of_it_still_holds() {
    on(TWO_RACKS).play(&format!(
        "{BOTH_LIT} cut west
         trip e-stop
         wait 5ms
         clear e-stop
         always plant.near.lit == false
         wait 50ms
         heal
         until state == held and plant.far.lit == false
         wait 300ms"
    ));
}

#[test]
fn an_e_stop_reaches_the_outputs_of_another_node() {
    on(TWO_RACKS).play(&format!("{BOTH_LIT} trip e-stop\n until plant.*.lit == false within 10ms"));
}

#[test]
fn a_safety_input_on_a_silent_node_counts_as_unsafe() {
    on(TWO_RACKS).key("each = { loss = ['kill', 'freeze', 'cut'] }").play(&format!(
        "{BOTH_LIT} ${{loss}} west
         until plant.far.lit == false within 270ms
         expect state == held"
    ));
}

#[test]
fn a_safety_input_that_cannot_be_read_is_unsafe() {
    on(TWO_RACKS)
        .play(&format!("{BOTH_LIT} set left.e-stop bad\n until plant.near.lit == false within 4ms\n refused start"));
}

#[test]
fn a_zone_stops_only_the_components_that_it_guards() {
    on(TWO_RACKS).play(&format!(
        "{BOTH_LIT} always plant.near.lit == true and state == execute
         trip door
         until plant.far.lit == false within 10ms
         clear door
         expect plant.far.lit == false and component.far.held == true for 300ms
         start
         until plant.far.lit == true"
    ));
}

#[test]
fn a_start_that_was_given_before_an_e_stop_is_void() {
    let mut bench = Bench::started(&machine(TWO_RACKS, ""), Options::seeded(1));
    bench.tend("near", "press");
    bench.until("the lamp is lit", |cluster| cluster.plant().signal("near.out") == Ok(Value::Bool(true)));
    bench.isolate("witness").unwrap();
    let start = bench.submit("witness", START).unwrap();
    for safe in [false, true] {
        bench.act(&Action::Safety { input: "e-stop".into(), safe }).unwrap();
        bench.run_for(ms(20));
    }
    bench.heal();
    bench.until("the start is answered", |cluster| cluster.answer(start).is_some());
    bench.run_for(ms(50));
    assert!(bench.answer(start).unwrap().is_err());
    assert_eq!((bench.saw("near")["lit"].as_bool(), bench.saw("near")["lightings"].as_u64()), (Some(false), Some(1)));
}

#[test]
fn asked_for_both_outputs_of_an_interlock_the_owner_drives_neither() {
    with_rogue("specimen/sound@1").with("interlocks.pair.never-both = ['lamp.out', 'rogue.out']").play(
        "always signal.lamp.out == off or signal.rogue.out == off
         tend lamp press
         until signal.lamp.out == on
         set rogue.in on
         until signal.lamp.out == off and alarms contains interlock.pair:blocking
         expect edges.rogue.out == 0
         tend lamp release
         until signal.rogue.out == on and alarms == []",
    );
}

#[test]
fn an_output_is_on_only_while_its_conditions_hold_even_when_forced() {
    on(TWO_RACKS).with("interlocks.guard = { output = 'near.out', only-while = ['far.in'] }").play(
        "force near.out on
         force far.in on
         expect edges.near.out == 0 for 50ms
         tend far press
         until signal.near.out == on
         set far.in bad
         until signal.near.out == off within 10ms",
    );
}

#[test]
fn a_force_survives_a_failover_and_never_overrides_safety() {
    on(TWO_RACKS).play(
        "force near.out on
         force far.in on
         until plant.*.lit == true
         kill @leader
         expect plant.*.lit == true for 300ms
         refused force left.e-stop on
         trip e-stop
         until plant.*.lit == false within 10ms
         clear e-stop
         until alarms lacks safety.e-stop:unsafe
         start
         until plant.*.lit == true
         unforce
         until plant.*.lit == false",
    );
}

#[test]
fn a_jog_ends_with_an_e_stop_and_does_not_come_back_with_a_start() {
    on(TWO_RACKS).key("start = false").play(
        "start --manual
         jog near on
         until plant.near.lit == true
         trip e-stop
         until plant.near.lit == false within 4ms
         clear e-stop
         wait 20ms
         start --manual
         expect plant.near.lit == false for 100ms",
    );
}

#[test]
fn a_disabled_component_has_safe_outputs_while_the_rest_runs() {
    on(TWO_RACKS).play(&format!(
        "{BOTH_LIT} always plant.far.lit == true
         disable near
         until plant.near.lit == false within 10ms
         kill @component.near.node
         expect plant.near.lit == false for 100ms
         enable near
         until plant.near.lit == true"
    ));
}
