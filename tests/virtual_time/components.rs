//! Guarantee 5: what a component does wrong stays with it.

use crate::script::{PICK_AND_PLACE, RELAY, Script, on};

/// The relay, with a second component that misbehaves when its own input goes on.
pub(crate) fn with_rogue(package: &str) -> Script {
    on(RELAY).with(&format!(
        "components.rogue = {{ use = '{package}', signals = {{ in = 'rack.discrete.1', out = 'rack.coil.1' }} }}"
    ))
}

#[test]
fn a_trap_an_endless_loop_or_a_memory_grab_stops_no_other_component() {
    for (specimen, why) in [("panics", "the spring broke"), ("endless-loop", "fuel"), ("memory-grab", "memory")] {
        with_rogue(&format!("specimen/{specimen}@1"))
            .with("components.lamp.model.every = '20ms'")
            .key("damage = ['`rogue` is faulted']")
            .play(&format!(
                "always state == execute and edges.rogue.out == 0
             set rogue.in on
             until component.rogue.available == false
             expect alarm.rogue:fault.text contains '{why}'
             wait 200ms
             until signal.lamp.in == off
             set lamp.in off
             until plant.lamp.count == @edges.lamp.in within 20ms
             expect plant.lamp.lightings >= 5 and totals.failovers == 0"
            ));
    }
}

#[test]
fn a_loop_that_outlasts_suspect_is_faulted_and_does_not_go_from_node_to_node_for_ever() {
    let script = with_rogue("specimen/endless-loop@1").with("components.rogue.limits.fuel = 100_000_000");
    script.key("damage = ['`rogue` is faulted']").play(
        "set rogue.in on
         until component.rogue.fault contains fuel within 1s
         wait 200ms
         start
         tend lamp press
         until plant.lamp.lit == true within 10ms
         expect node.*.up == true for 200ms",
    );
}

#[test]
fn a_component_cannot_set_a_signal_that_it_was_not_granted() {
    with_rogue("specimen/sets-other-signal@1").key("damage = ['`rogue` is faulted']").play(
        "set rogue.in on
         until component.rogue.fault contains other
         expect edges.rack.coil.* == 0 for 50ms",
    );
}

#[test]
fn the_outputs_of_a_faulted_component_go_safe_and_a_reset_starts_it_afresh() {
    with_rogue("specimen/traps-on-tenth-event@1").key("damage = ['`rogue` is faulted']").play(
        "set rogue.in on
         until signal.rogue.out == on
         # Each move is one more event.
         move rogue plc-b
         move rogue plc-a
         move rogue plc-b
         move rogue plc-a
         move rogue plc-b
         move rogue plc-a
         until component.rogue.available == false
         until signal.rogue.out == off within 10ms
         reset rogue
         until signal.rogue.out == on and alarms lacks rogue:fault",
    );
}

#[test]
fn the_peers_of_a_faulted_component_are_told() {
    // That is enough to start and to plan, and not to move.
    on(PICK_AND_PLACE).with("components.h3.limits.effects = 3").key("damage = ['`h3` is faulted']").play(
        "order picker pick x=3 y=1
         until order.last.state == failed within 1s
         expect order.last.reason contains h3 and component.h3.available == false and plant.picker.delivered == 0",
    );
}

#[test]
fn a_component_that_ignores_being_unsafe_moves_nothing() {
    with_rogue("specimen/moves-while-unsafe@1").key("start = false").play(
        "set rogue.in on
         expect edges.rogue.out == 0 for 100ms
         start
         until signal.rogue.out == on
         stop
         until signal.rogue.out == off within 5ms",
    );
}
