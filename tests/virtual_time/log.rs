//! Guarantee 1: the log, its compaction, timers, durability, recovery and replay.

use std::collections::BTreeMap;

use imc_contract::Value;
use imc_replica::{Command, Recording, State, replay};
use imc_sim::{Action, Options, Weather};
use imc_tests::sandbox;

use crate::bench::{Bench, START, is_whole, machine, ms, swapped};
use crate::script::{PICK_AND_PLACE, RELAY, on};

const FLICKERING: &str = "components.lamp.model.every = '10ms'";

/// Stops the switch, and checks that the register shows every edge that the plant made.
#[track_caller]
fn assert_every_edge_counted(bench: &mut Bench) {
    // A pulse that is cut short may fall between two polls.
    bench.until("the switch is open", |cluster| cluster.plant().signal("lamp.in") == Ok(Value::Bool(false)));
    bench.act(&Action::Set { signal: "lamp.in".into(), value: Some(Value::Bool(false)) }).unwrap();
    bench.run_for(ms(100));
    bench.until("nothing is wrong", |_| true);
    let edges = bench.plant().edge_count("lamp.in").unwrap();
    assert!(edges > 10);
    assert_eq!(bench.saw("lamp")["count"], edges, "{}", bench.trace(40));
}

#[test]
fn no_edge_is_lost_or_repeated_on_a_network_that_loses_doubles_and_reorders() {
    let mut bench = Bench::started(&machine(RELAY, FLICKERING), Options::seeded(1));
    bench.set_weather(Weather {
        loss: 0.1,
        duplication: 0.2,
        lateness: 0.2,
        delay: ms(0)..ms(15),
        ..Weather::default()
    });
    bench.run_for(ms(1500));
    bench.set_weather(Weather::default());
    assert_every_edge_counted(&mut bench);
}

#[test]
fn stale_owner_cannot_move_an_output() {
    on(PICK_AND_PLACE).key("each = { loss = ['freeze', 'cut'] }").play(
        "order picker pick x=3 y=1
         until plant.h3.moving == true
         ${loss} plc-a
         until order.last.state == done
         thaw
         heal
         until node.plc-a.up == true
         steady edges.rack.coil.* for 300ms
         expect plant.picker.delivered == 1 and edges.h3.* == 1",
    );
}

#[test]
fn an_order_that_is_given_twice_is_done_once() {
    on(PICK_AND_PLACE).play(
        "order picker pick x=1 y=1 --id once
         kill @leader
         order picker pick x=1 y=1 --id once --wait
         order picker pick x=1 y=1 --id once --wait
         expect plant.picker.delivered == 1 and plant.h1.moving == false for 100ms",
    );
}

#[test]
fn a_timer_keeps_its_deadline_across_a_failover_and_a_move() {
    on(PICK_AND_PLACE).with("components.h1.params.timeout = '600ms'").key("each = { loss = ['kill', 'freeze'] }").play(
        "break h1 stuck
         order picker pick x=1 y=1
         until signal.h1.extend == on
         wait 200ms
         ${loss} plc-a
         wait 100ms
         thaw
         restart
         wait 100ms
         move h1 plc-a
         until signal.h1.extend == off
         expect time == 600ms +- 15ms and alarms contains h1:timeout",
    );
}

#[test]
fn the_log_is_cut_and_a_node_that_was_away_catches_up_from_a_checkpoint() {
    let options = Options { history: Some(20), ..Options::seeded(1) };
    let mut bench = Bench::started(&machine(RELAY, FLICKERING), options);
    bench.kill("plc-b").unwrap();
    let left_at = bench.committed().index();
    bench.run_for(ms(1000));
    let kept = &bench.disk("plc-a").unwrap().entries;
    assert!(kept.len() <= 45 && *kept.keys().next().unwrap() > left_at + 40, "{:?}", kept.keys());
    bench.restart("plc-b").unwrap();
    bench.until("it has caught up", is_whole);
    bench.kill("plc-a").unwrap();
    assert_every_edge_counted(&mut bench);
}

#[test]
fn an_accepted_order_survives_a_power_cut_of_every_node_at_that_instant() {
    for seed in 0..4 {
        let mut bench = Bench::started(&machine(PICK_AND_PLACE, ""), Options::seeded(seed));
        bench.set_weather(Weather { sync: ms(1)..ms(20), ..Weather::default() });
        bench.pick("one", 1, 1);
        bench.come_through_a_power_cut();
        bench.finish("one");
        assert_eq!(bench.saw("picker")["delivered"], 1);
    }
}

#[test]
fn in_memory_a_commit_waits_for_no_disk_and_a_restarted_node_refills() {
    let mut bench =
        Bench::started(&machine(RELAY, &format!("machine.durability = 'memory'\n{FLICKERING}")), Options::seeded(1));
    bench.set_weather(Weather { sync: ms(500)..ms(600), ..Weather::default() });
    for node in ["plc-a", "plc-b"] {
        bench.restart(node).unwrap();
        bench.run_for(ms(200));
        bench.until("it is a member again", is_whole);
    }
    assert_every_edge_counted(&mut bench);
    assert_eq!(bench.committed().totals().holds, 0);
}

#[test]
fn a_blank_node_that_has_long_waited_for_a_leader_is_not_taken_for_a_duplicate() {
    on(RELAY).with("machine.durability = 'memory'").key("runs = 3").play(
        "freeze rtu
         kill plc-b
         wait 200ms
         restart plc-b
         wait 1500ms
         thaw
         wait 1s
         expect node.plc-b.up == true",
    );
}

#[test]
fn in_memory_a_restart_of_every_node_keeps_the_definition_and_waits_for_a_start() {
    on(RELAY).with("machine.durability = 'memory'").variant("wrapped", "components.lamp.params.wrap = 2").play(
        "apply wrapped
         tend lamp press
         until plant.lamp.lit == true
         wait 20ms
         kill plc-a
         kill plc-b
         kill rtu
         restart
         until plant.lamp.lit == false
         expect plant.lamp.lit == false for 500ms
         start
         until plant.lamp.lit == true and revision == 2",
    );
}

#[test]
fn a_survivor_is_made_the_machine_again_and_blank_nodes_join_it() {
    let mut bench = Bench::started(&machine(PICK_AND_PLACE, ""), Options::seeded(1));
    bench.pick("one", 3, 1);
    bench.until("the part is on the cup", |cluster| cluster.plant().signal("vacuum.gripped") == Ok(Value::Bool(true)));
    for node in ["plc-a", "rtu"] {
        bench.power_off(node).unwrap();
        bench.replace(node).unwrap();
    }
    bench.run_for(ms(3000));
    assert!(bench.command(START).is_err(), "two blank nodes are no majority of the old machine");
    bench.recover("plc-b").unwrap();
    bench.until("it is whole", is_whole);
    assert_eq!((bench.committed().state(), &bench.saw("vacuum")["holding"]), (State::Held, &true.into()));
    bench.command(START).unwrap();
    bench.finish("one");
    assert_eq!(bench.saw("vacuum"), serde_json::json!({ "holding": false, "picked": 1, "delivered": 1, "dropped": 0 }));
}

#[test]
fn a_recording_that_spans_a_failover_and_a_swap_replays_identically() {
    let definition = machine(PICK_AND_PLACE, "");
    let mut bench = Bench::started(&definition, Options { mark_steps: false, ..Options::seeded(1) });
    bench.pick("one", 3, 1);
    bench.run_for(ms(100));
    bench.kill("plc-a").unwrap();
    let swap: Command = bench.change_to(&swapped(&definition, "h3", "demo/cylinder@2"));
    bench.command(swap).unwrap();
    bench.finish("one");

    let recording =
        Recording::decode(&bench.replica(bench.observer().unwrap()).unwrap().recording(None).encode()).unwrap();
    let same = replay(&recording, &mut sandbox().clone(), &BTreeMap::new()).unwrap();
    assert_eq!((same.steps, same.failovers, same.swaps), (bench.committed().totals().steps, 4, 1));
    assert_eq!(same.difference, None);
}
