//! Applying a changed machine file, and replacing a node.

use imc_replica::{ChangeState, RefusalKind};
use imc_sim::Options;

use crate::bench::{Bench, machine, ms};
use crate::script::{PICK_AND_PLACE, RELAY, TWO_RACKS, on};

#[test]
fn a_busy_component_is_not_removed_under_an_open_job() {
    let variant = "remove = ['components.h3', 'components.h2.links']";
    on(PICK_AND_PLACE).variant("shorter", variant).play(
        "order h3 extend distance=2
         until plant.h3.moving == true
         refused apply shorter
         expect refusal contains 'open job' and revision == 1
         until order.last.state == done
         order h3 retract --wait
         apply shorter
         refused order picker pick x=3 y=1 --wait
         order picker pick x=2 y=1 --wait
         expect plant.picker.last == [2, 1] and plant.h3 == none",
    );
}

#[test]
fn untouched_components_never_pause() {
    let variant = "components.near.params.wrap = 7\n components.near.nodes = ['plc-b']";
    on(TWO_RACKS).with("components.far.model.every = '10ms'").variant("other", variant).play(
        "let epoch = component.far.epoch
         always component.far.inbox == 0
         apply other
         until plant.far.lightings >= 5 within 110ms
         expect component.far.epoch == @epoch and component.near.node == plc-b",
    );
}

#[test]
fn an_output_that_is_rewired_is_left_safe() {
    on(RELAY).variant("rewired", "components.lamp.signals.out = 'rack.coil.5'").play(
        "tend lamp press
         until signal.rack.coil.0 == on
         apply rewired
         until signal.rack.coil.0 == off and signal.rack.coil.5 == on within 200ms
         expect totals.holds == 0",
    );
}

#[test]
fn a_node_and_a_device_are_added_and_removed_again() {
    let more = "nodes.plc-c.address = '127.0.0.1:7444'
        io.annex = { driver = 'sim', nodes = ['plc-c'] }
        components.porch = { use = 'std/relay@1', nodes = ['plc-c'], signals = { in = 'annex.switch', out = 'annex.lamp' } }";
    on(RELAY).variant("more", more).variant("as-before", "").play(
        "tend lamp press
         until plant.lamp.lit == true
         always plant.lamp.lit == true
         apply more
         tend porch press
         until plant.porch.lit == true and node.plc-c.voter == true
         apply as-before
         until signal.annex.lamp == off
         wait 1s
         kill plc-a
         until totals.failovers == 1",
    );
}

#[test]
fn of_two_changes_at_once_one_wins_and_the_other_is_told() {
    let mut bench = Bench::started(&machine(RELAY, ""), Options::seeded(1));
    let rivals = [("plc-a", 2), ("plc-b", 3)].map(|(node, wrap)| {
        let command = bench.change_to(&machine(RELAY, &format!("components.lamp.params.wrap = {wrap}")));
        (bench.submit(node, command).unwrap(), wrap)
    });
    bench.until("a change is done", |cluster| {
        let done = cluster.image().unwrap().change(1).is_some_and(|change| change.state == ChangeState::Done);
        done && rivals.iter().all(|(ticket, _)| cluster.answer(*ticket).is_some())
    });
    let (won, lost): (Vec<_>, Vec<_>) =
        rivals.into_iter().partition(|(ticket, _)| bench.answer(*ticket).unwrap().is_ok());
    assert_eq!(bench.answer(lost[0].0).unwrap().as_ref().unwrap_err().kind, RefusalKind::Conflict);
    for _ in 0..10 {
        bench.tend("lamp", "toggle");
        bench.run_for(ms(10));
    }
    assert_eq!((bench.committed().revision(), &bench.saw("lamp")["count"]), (2, &(5 % won[0].1).into()));
}

#[test]
fn the_running_definition_wins_over_an_older_file() {
    let (old, new) = (machine(PICK_AND_PLACE, ""), machine(PICK_AND_PLACE, "components.h3.params.stroke = 3"));
    let mut bench = Bench::started(&old, Options::seeded(1));
    let command = bench.change_to(&new);
    bench.command(command).unwrap();
    bench.until("it is in force", |cluster| cluster.image().unwrap().revision() == 2);
    bench.come_through_a_power_cut();
    bench.pick("far", 5, 1);
    bench.finish("far");
    assert_eq!(bench.saw("picker")["last"], serde_json::json!([5, 1]));
}

#[test]
fn a_blank_controller_joins_and_takes_its_components_back() {
    on(RELAY).with("timing.failback = '200ms'\n components.lamp.model.every = '30ms'").play(
        "always state == execute
         kill plc-a
         wait 200ms
         replace plc-a
         until component.lamp.node == plc-a and node.plc-a.voter == true
         # It counts for a majority, too.
         kill plc-b
         wait 300ms
         until signal.lamp.in == off
         set lamp.in off
         until plant.lamp.count == @edges.lamp.in within 20ms",
    );
}
