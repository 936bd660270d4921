//! Guarantee 2, for a device that two nodes can reach. The audit fails any run in which both drive it.

use imc_contract::Name;
use imc_sim::{Cluster, Options};

use crate::bench::{Bench, START, is_whole, machine, ms};
use crate::script::{RELAY, on};

const SHARED: &str = "io.rack.nodes = ['rtu', 'plc-b']";
const LIT: &str = "tend lamp press\n until plant.lamp.lit == true\n wait 0ms..100ms\n";

#[test]
fn the_successor_of_a_lost_owner_waits_out_the_lease_and_no_output_flickers() {
    on(RELAY).with(SHARED).key("each = { loss = ['kill', 'freeze'] }").key("runs = 3").play(&format!(
        "{LIT} always plant.lamp.lightings == 1 and state == execute
         ${{loss}} rtu
         expect device.rack.node == rtu for 300ms
         until device.rack == {{ node = 'plc-b', ok = true }} within 100ms
         # A former owner that comes back writes nothing, not even safe values.
         restart
         thaw
         expect plant.lamp.lit == true for 400ms
         tend lamp release
         until plant.lamp.lit == false within 20ms"
    ));
}

#[test]
fn an_owner_that_is_cut_off_drives_safe_values_and_its_successor_holds_the_machine() {
    on(RELAY).with(SHARED).key("runs = 5").play(&format!(
        "{LIT} cut rtu
         until plant.lamp.lit == false within 260ms
         expect plant.lamp.lit == false for 500ms
         expect device.rack.node == plc-b and state == held
         start
         until plant.lamp.lit == true"
    ));
}

#[test]
fn an_owner_that_gave_up_holds_the_machine_though_its_output_was_ordered_off_and_on_meanwhile() {
    let switch_elsewhere =
        "io.panel = { driver = 'sim', nodes = ['plc-a'] }\n components.lamp.signals.in = 'panel.switch'";
    on(RELAY).with(SHARED).with(switch_elsewhere).key("runs = 3").play(&format!(
        "{LIT} cut rtu
         tend lamp release
         wait 100ms
         tend lamp press
         until plant.lamp.lit == false within 160ms
         expect plant.lamp.lit == false for 500ms
         expect device.rack.node == plc-b and state == held"
    ));
}

#[test]
fn an_owner_that_dies_soon_after_it_turned_an_output_off_holds_nothing() {
    on(RELAY).with(SHARED).key("runs = 5").play(&format!(
        "{LIT} always state == execute
         tend lamp release
         until plant.lamp.lit == false
         wait 5ms
         kill rtu
         until device.rack == {{ node = 'plc-b', ok = true }}
         wait 100ms"
    ));
}

#[test]
fn an_owner_that_is_stopped_on_purpose_hands_over_first() {
    on(RELAY).with(SHARED).play(&format!(
        "{LIT} always plant.lamp.lit == true and state == execute
         retire rtu
         until device.rack == {{ node = 'plc-b', ok = true }} within 10ms
         wait 400ms"
    ));
}

#[test]
fn the_only_owner_drives_safe_values_when_it_is_stopped() {
    on(RELAY).play(&format!("{LIT} retire rtu\n expect plant.lamp.lit == false\n until state == held within 10ms"));
}

#[test]
fn killing_freezing_or_cutting_off_the_owner_never_gives_the_device_two_writers() {
    let definition = machine(RELAY, &format!("{SHARED}\n components.lamp.model.every = '20ms'"));
    let losses = [Cluster::kill, Cluster::freeze, Cluster::isolate];
    // From just before `hold` runs out to well after the lease has.
    for (loss, away) in losses.iter().flat_map(|loss| [240, 300, 330, 360, 500].map(|away| (loss, away))) {
        let mut bench = Bench::started(&definition, Options::seeded(away));
        bench.run_for(ms(50));
        loss(&mut bench, "rtu").unwrap();
        bench.run_for(ms(away));
        bench.heal();
        if bench.thaw("rtu").is_err() {
            bench.restart("rtu").unwrap();
        }
        bench.run_for(ms(50));
        bench.until("every node is back", is_whole);
        bench.command(START).unwrap();
        let before = bench.plant().edge_count("lamp.out").unwrap();
        bench.until("the lamp flickers", |cluster| cluster.plant().edge_count("lamp.out").unwrap() > before + 2);

        // Between the last write of one node and the first of the other, nobody has written.
        let edges: Vec<_> = bench.plant().edges(0).collect();
        let changes = edges.windows(2).filter(|pair| pair[0].node != pair[1].node);
        assert!(changes.clone().all(|pair| pair[1].time - pair[0].time >= ms(30)), "{}", bench.trace(200));
        let writers: Vec<&Name> = changes.map(|pair| &pair[1].node).collect();
        assert!(away < 500 || writers == [&Name::from("plc-b")], "{writers:?}");
    }
}

/// Lights the lamp, fills the disk of the rack's owner, and runs until well after that node has ended.
fn after_a_full_disk(changes: &str) -> Bench {
    let mut bench = Bench::started(&machine(RELAY, changes), Options::seeded(1));
    bench.tend("lamp", "press");
    bench.until("the lamp is lit", |cluster| cluster.plant().edge_count("lamp.out") == Ok(1));
    bench.fill_disk("rtu", true).unwrap();
    bench.until("the node ends", |cluster| !cluster.is_running("rtu"));
    bench.run_for(ms(500));
    bench
}

#[test]
fn an_owner_whose_disk_is_full_hands_over_and_no_output_changes() {
    let bench = after_a_full_disk(SHARED);
    assert_eq!(bench.plant().edge_count("lamp.out"), Ok(1));
    assert!(bench.status().unwrap().state.is_started());
}

#[test]
fn the_only_owner_ends_with_safe_outputs_that_wait_for_a_start_when_its_disk_is_full() {
    let bench = after_a_full_disk("");
    assert_eq!(bench.saw("lamp")["lit"], false);
    assert!(!bench.status().unwrap().state.is_started());
}
