//! Moving components on purpose, and bringing them back.

use crate::script::{PICK_AND_PLACE, RELAY, on};

const MID_STROKE: &str = "order picker pick x=3 y=1\n until plant.h3.moving == true\n";
const ONE_CLEAN_PICK: &str = "
    until order.last.state == done
    expect plant.picker.delivered == 1 and edges.h3.* == 1 and totals.holds == 0";

#[test]
fn a_component_moves_in_mid_stroke_and_stays_where_it_was_put() {
    on(PICK_AND_PLACE).with("timing.failback = '300ms'").play(&format!(
        "{MID_STROKE} move h3 plc-b
         always component.h3.node == plc-b {ONE_CLEAN_PICK}
         expect totals.moves == 1 for 400ms"
    ));
}

#[test]
fn a_move_to_a_node_that_cannot_run_it_is_refused() {
    on(RELAY).play(
        "refused move lamp rtu
         expect refusal contains 'plc-a, plc-b'
         kill plc-b
         until node.plc-b.up == false
         refused move lamp plc-b
         expect component.lamp.node == plc-a",
    );
}

#[test]
fn a_drained_node_can_be_switched_off_without_a_failover() {
    on(PICK_AND_PLACE).play(&format!(
        "{MID_STROKE} drain plc-a
         expect component.*.node == plc-b
         wait 20ms
         kill plc-a {ONE_CLEAN_PICK}
         expect totals.failovers == 0"
    ));
}

#[test]
fn a_controller_that_is_stopped_on_purpose_hands_over_first() {
    on(PICK_AND_PLACE).play(&format!("{MID_STROKE} retire @leader {ONE_CLEAN_PICK}\n expect totals.failovers == 0"));
}

#[test]
fn a_component_returns_once_its_first_choice_has_been_steady() {
    on(RELAY).with("timing.failback = '500ms'").play(
        "kill plc-a
         until component.lamp.node == plc-b
         restart
         expect component.lamp.node == plc-b for 490ms
         until component.lamp.node == plc-a within 100ms",
    );
}

#[test]
fn a_busy_component_returns_only_when_it_is_idle() {
    on(PICK_AND_PLACE).with("timing.failback = '100ms'").play(&format!(
        "{MID_STROKE} kill plc-a
         until component.picker.node == plc-b
         restart
         always component.picker.node == plc-b or plant.picker.delivered == 1 {ONE_CLEAN_PICK}
         until component.picker.node == plc-a within 20ms"
    ));
}

#[test]
fn a_flapping_node_causes_no_storm_of_moves() {
    // Each spell is longer than `failback`, so only a growing distrust keeps the component away.
    let flaps = "kill plc-a\n wait 50ms\n restart\n wait 330ms\n".repeat(8);
    on(RELAY).with("timing.failback = '200ms'\n components.lamp.model.every = '50ms'").play(&format!(
        "{flaps} expect totals.moves == 1 and totals.failovers == 2 and totals.holds == 0
         until signal.lamp.in == off
         set lamp.in off
         until plant.lamp.count == @edges.lamp.in within 20ms"
    ));
}
