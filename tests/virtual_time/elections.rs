//! The survivors of a lost leader elect another promptly, however their candidacies fall.

use std::time::Duration;

use imc_contract::{Name, Value};
use imc_sim::{Action, Cluster, Options, Weather};

use crate::bench::{Bench, machine, ms};
use crate::script::RELAY;

const FIVE_VOTERS: &str = "nodes.w1 = { address = '127.0.0.1:7444', role = 'witness' }
                           nodes.w2 = { address = '127.0.0.1:7445', role = 'witness' }";

fn switch(bench: &mut Bench, on: bool) {
    bench.act(&Action::Set { signal: "lamp.in".into(), value: Some(Value::Bool(on)) }).unwrap();
    bench.until("the lamp follows", |cluster| cluster.plant().signal("lamp.out") == Ok(Value::Bool(on)));
}

/// A relay that `plc-a` leads, with its lamp off.
fn led_by_plc_a(variant: &str, seed: u64, weather: Weather) -> Bench {
    let mut bench = Bench::started(&machine(RELAY, variant), Options::seeded(seed));
    bench.until("plc-a leads", |cluster: &Cluster| {
        cluster.status().and_then(|it| it.leader) == Some(Name::from("plc-a"))
    });
    switch(&mut bench, false);
    bench.set_weather(weather);
    bench.run_for(ms(50));
    bench
}

/// How long the lamp takes to come on, if its switch closes as the leader dies.
fn outage(bench: &mut Bench) -> Duration {
    let began = bench.now();
    bench.kill("plc-a").unwrap();
    switch(bench, true);
    bench.now() - began
}

/// Links and disks so even that chance does not tell two candidates apart.
fn even(latency: Duration) -> Weather {
    Weather { latency: latency..latency, sync: ms(1)..ms(1), ..Weather::default() }
}

#[test]
fn a_survivor_that_stands_late_does_not_split_the_vote_with_the_next() {
    for late in (4000..=6000).step_by(250).map(Duration::from_micros) {
        let mut bench = led_by_plc_a("", 1, even(Duration::from_micros(300)));
        bench.stall("plc-b", late).unwrap();
        let outage = outage(&mut bench);
        assert!(outage < ms(30), "{outage:?} when plc-b is {late:?} late\n{}", bench.trace(20));
    }
}

#[test]
fn links_that_are_slower_than_the_order_of_standing_do_not_hold_the_machine() {
    for (variant, latency) in [("", ms(6)), ("", ms(9)), (FIVE_VOTERS, ms(6)), (FIVE_VOTERS, ms(12))] {
        let mut bench = led_by_plc_a(variant, 1, even(latency));
        let outage = outage(&mut bench);
        assert!(outage < latency * 16, "{outage:?} over links of {latency:?}\n{}", bench.trace(20));
    }
}

#[test]
fn four_survivors_that_stand_in_any_order_elect_a_leader_within_hold() {
    for seed in 1..=40 {
        let mut bench = led_by_plc_a(FIVE_VOTERS, seed, Weather { latency: ms(0)..ms(3), ..Weather::default() });
        // Each is late by about as much as it would stand before the last.
        let mut rng = fastrand::Rng::with_seed(seed);
        for (node, early) in [("plc-b", 15), ("rtu", 10), ("w1", 5), ("w2", 0)] {
            bench.stall(node, ms(early) + Duration::from_micros(rng.u64(..4000))).unwrap();
        }
        let outage = outage(&mut bench);
        assert!(outage < ms(250), "{outage:?} with seed {seed}\n{}", bench.trace(20));
    }
}

#[test]
fn the_refusal_of_an_earlier_candidacy_does_not_count_against_the_next() {
    let timing = "timing = { suspect = '1s', hold = '3s' }";
    let mut bench = led_by_plc_a(timing, 1, even(Duration::from_micros(300)));
    // plc-b falls behind and stands, and rtu keeps that candidacy for when it too loses the leader.
    bench.cut("plc-a", "plc-b").unwrap();
    switch(&mut bench, true);
    switch(&mut bench, false);
    bench.run_for(ms(1050));
    bench.heal();
    bench.run_for(ms(200));
    let outage = outage(&mut bench);
    assert!(outage < ms(30), "{outage:?}\n{}", bench.trace(20));
}
