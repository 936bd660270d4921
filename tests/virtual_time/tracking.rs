//! How far the rehab arm strays from its profile, with and without a failover.

use std::time::Duration;

use imc_replica::{Command, OrderState, State};
use imc_sim::{Cluster, Options, in_parallel};
use imc_tests::sandbox;
use serde_json::{Value, json};

use crate::bench::{START, machine};

const MACHINE: &str = include_str!("../../examples/rehab-arm/machine.toml");
const ONE_NODE: &str = "remove = ['nodes.plc-b', 'nodes.rtu']\nio.rack.nodes = ['plc-a']";

/// The move: millimetres along the right axis, which so does all the work, at the arm's defaults.
const DISTANCE: f64 = 100.0;
const SPEED: f64 = 60.0;
const ACCELERATION: f64 = 300.0;
const RAMP: f64 = SPEED / ACCELERATION;
const DURATION: f64 = DISTANCE / SPEED + RAMP;

const SAMPLE: Duration = Duration::from_millis(1);
const PATIENCE: Duration = Duration::from_secs(30);

type Loss = fn(&mut Cluster, &str) -> Result<(), String>;

/// Where the trapezoid is, so many seconds after the order.
fn ideal(time: f64) -> f64 {
    let ramp = |since: f64| ACCELERATION / 2.0 * (time.min(DURATION) - since).max(0.0).powi(2);
    ramp(0.0) - ramp(RAMP) - ramp(DURATION - RAMP)
}

fn order(cluster: &mut Cluster, skill: &str, args: Value) {
    let (id, component, args) = (skill.into(), "arm".into(), args.into());
    cluster.command(Command::Order { id, component, skill: skill.into(), args, priority: 0 }).unwrap();
}

fn finish(cluster: &mut Cluster, id: &str) {
    let done =
        |cluster: &Cluster| cluster.image().and_then(|it| it.order(id)).is_some_and(|it| it.state == OrderState::Done);
    assert!(cluster.run_until(PATIENCE, done), "{}", cluster.trace(30));
}

/// The greatest distance between the plant's slide and the trapezoid, if its controller is lost at this part of the move.
fn worst_error(variant: &str, lose: Loss, at: f64, seed: u64) -> f64 {
    let mut cluster = Cluster::new(machine(MACHINE, variant), sandbox(), Options::seeded(seed)).unwrap();
    assert!(cluster.run_until(PATIENCE, |cluster| cluster.status().is_some_and(|status| status.ready)));
    cluster.command(START).unwrap();
    order(&mut cluster, "home", json!({}));
    finish(&mut cluster, "home");
    cluster.run_for(Duration::from_millis(500));

    let owner = cluster.status().unwrap().components["right"].node.clone().unwrap();
    let side = DISTANCE / 2.0_f64.sqrt();
    order(&mut cluster, "manual", json!({ "x": side, "y": side }));
    let (began, mut lost, mut worst) = (cluster.now(), false, 0.0_f64);
    let mut seen = Value::Null;
    while (cluster.now() - began).as_secs_f64() < DURATION + 0.5 {
        cluster.run_for(SAMPLE);
        let time = (cluster.now() - began).as_secs_f64();
        if !lost && time >= at * DURATION {
            lose(&mut cluster, &owner).unwrap();
            lost = true;
        }
        // The model publishes every few milliseconds, and only a fresh position belongs to this moment.
        let slide = cluster.plant().status("right").unwrap().to_value();
        if slide != seen {
            worst = worst.max((slide["position"].as_f64().unwrap() - ideal(time)).abs());
            seen = slide;
        }
    }
    finish(&mut cluster, "manual");
    assert_eq!(cluster.status().unwrap().state, State::Execute);
    assert!(cluster.breaches().is_empty() && cluster.plant().damage().is_empty(), "{}", cluster.trace(30));
    worst
}

/// `IMC_TRACKING_RUNS=N` spreads N losses over the move, and `--nocapture` shows the figures.
#[test]
fn the_arm_keeps_to_its_profile_across_a_failover() {
    let runs: u32 = std::env::var("IMC_TRACKING_RUNS").map_or(1, |runs| runs.parse().unwrap());
    let cases: [(&str, &str, Loss, f64); 4] = [
        ("one node", ONE_NODE, |_, _| Ok(()), 1.5),
        ("three nodes", "", |_, _| Ok(()), 1.5),
        ("controller killed", "", Cluster::kill, 2.0),
        ("controller frozen", "", Cluster::freeze, 4.0),
    ];
    for (name, variant, lose, allowed) in cases {
        let mut errors = Vec::new();
        let run = |n: u32| worst_error(variant, lose, f64::from(n) / f64::from(runs), n.into());
        in_parallel(0..runs, run, |error| errors.push(error));
        errors.sort_by(f64::total_cmp);
        let (median, worst) = (errors[errors.len() / 2], errors[errors.len() - 1]);
        println!("{name}: median {median:.2} mm, worst {worst:.2} mm, of {runs} runs");
        assert!(worst < allowed, "{name}: {worst} mm");
    }
}
