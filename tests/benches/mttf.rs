//! The mean time to failure of mold-filling under random faults, with and without automatic recovery.
//!
//! `cargo bench -p imc-tests --bench mttf`; `IMC_RUNS` sets the number of runs of each kind.
//!
//! Each run is the example on one node in virtual time, from its start until it needs an operator.
//! A seed gives both kinds of run the same faults at the same times.

use std::sync::Arc;
use std::time::Duration;

use imc_contract::{Json, Name};
use imc_machine::Definition;
use imc_replica::Command;
use imc_sandbox::Sandbox;
use imc_sim::{Action, Cluster, Options, in_parallel, with_variant};
use serde_json::{Value, json};

const MACHINE: &str = include_str!("../../examples/mold-filling/machine.toml");
/// No node fails here, and heartbeats would be most of the work.
const ONE_NODE: &str = r#"
remove = ["nodes.plc-b", "nodes.rtu", "io.rack.nodes", "components.tank1.nodes", "components.tank2.nodes", "components.holding.nodes"]
timing = { heartbeat = "1s", suspect = "4s", hold = "25s" }
io.rack.poll = "20ms"
"#;
/// The places among which each token of the net moves.
const TOKENS: [&str; 5] = ["1234", "56", "78", "9AB", "CD"];
/// The faults that no program can mend.
const BREAKDOWNS: [(&str, &str); 5] = [
    ("conveyor", "stuck"),
    ("conveyor", "sensor-on"),
    ("reader", "dead"),
    ("valve3", "stuck-closed"),
    ("valve3", "stuck-open"),
];
/// A machine that has filled no mold for this long has failed, whatever its monitor thinks.
const LONGEST_IDLE: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, Debug)]
enum Fault {
    StrayToken,
    ReaderHangs,
    SmudgedLabel,
    Breakdown,
}

/// The assumed mean seconds between faults of each kind. They are independent, and far more frequent than in a plant.
const RATES: [(Fault, f64); 4] =
    [(Fault::StrayToken, 120.0), (Fault::ReaderHangs, 240.0), (Fault::SmudgedLabel, 240.0), (Fault::Breakdown, 600.0)];

/// What came of one run.
struct Life {
    seconds: f64,
    broke_down: bool,
    good: u64,
    wrong: u64,
}

fn machine(automatic: bool) -> Arc<Definition> {
    let changes = format!("{ONE_NODE}components.monitor.params.automatic = {automatic}");
    Arc::new(imc_catalog::load(&with_variant(MACHINE, &changes).unwrap()).unwrap())
}

fn status(cluster: &Cluster, component: &str) -> Value {
    cluster.status().unwrap().components[component].status.to_value()
}

fn has_failed(cluster: &Cluster) -> bool {
    let halted = cluster.image().unwrap().alarms().iter().any(|alarm| alarm.id == "monitor:halted");
    halted || !cluster.plant().damage().is_empty()
}

fn inject(cluster: &mut Cluster, fault: Fault, random: &mut fastrand::Rng) {
    let tend = |model: &str, command: &str| Action::Command {
        model: model.into(),
        command: command.into(),
        args: Json::empty(),
    };
    let action = match fault {
        Fault::ReaderHangs => tend("reader", "hang"),
        Fault::SmudgedLabel => tend("conveyor", "smudge"),
        Fault::Breakdown => {
            let (model, fault) = random.choice(BREAKDOWNS).unwrap();
            Action::Fault { model: model.into(), fault: fault.into(), active: true }
        }
        Fault::StrayToken => {
            let (world, token) = (status(cluster, "supervisor")["world"].take(), random.choice(TOKENS).unwrap());
            let world = world.as_str().unwrap();
            let free: Vec<char> = token.chars().filter(|place| !world.contains(*place)).collect();
            let places: String =
                world.chars().filter(|place| !token.contains(*place)).chain(random.choice(free)).collect();
            let args = json!({ "places": places }).into();
            cluster
                .command(Command::Tell { component: Name::from("supervisor"), command: "mark".into(), args })
                .unwrap();
            return;
        }
    };
    cluster.act(&action).unwrap();
}

fn live(machine: &Arc<Definition>, sandbox: &Sandbox, seed: u64) -> Life {
    let mut cluster =
        Cluster::new(machine.clone(), sandbox, Options { mark_steps: false, ..Options::seeded(seed) }).unwrap();
    cluster.command(Command::Start { manual: false }).unwrap();
    let molds =
        |cluster: &Cluster, kind: &str| cluster.plant().status("conveyor").unwrap().to_value()[kind].as_u64().unwrap();
    let mut random = fastrand::Rng::with_seed(seed);
    let (start, mut broke_down) = (cluster.now(), false);
    let (mut good, mut good_at) = (0, start);
    loop {
        // The first of several exponential waits is itself exponential, so all are drawn anew each time.
        let waits = RATES.map(|(fault, mean)| (fault, Duration::from_secs_f64(-mean * (1.0 - random.f64()).ln())));
        let (fault, wait) = waits.into_iter().min_by_key(|(_, wait)| *wait).unwrap();
        let due = cluster.now() + wait;
        while cluster.now() < due {
            let failed = cluster.run_until((due - cluster.now()).min(Duration::from_secs(1)), has_failed);
            if molds(&cluster, "good") > good {
                (good, good_at) = (molds(&cluster, "good"), cluster.now());
            }
            if failed || cluster.now() - good_at > LONGEST_IDLE {
                return Life {
                    seconds: (cluster.now() - start).as_secs_f64(),
                    broke_down,
                    good,
                    wrong: molds(&cluster, "wrong"),
                };
            }
        }
        broke_down |= matches!(fault, Fault::Breakdown);
        inject(&mut cluster, fault, &mut random.fork());
    }
}

fn main() {
    let runs: u64 = std::env::var("IMC_RUNS").map_or(100, |runs| runs.parse().expect("IMC_RUNS is a number"));
    let sandbox = Sandbox::new();
    println!("Assumed mean seconds between faults: {RATES:?}");
    println!(
        "{:<18} {:>5} {:>22} {:>18} {:>11} {:>12}",
        "automatic recovery", "runs", "mean time to failure", "after a breakdown", "good molds", "wrong molds"
    );
    let means = [false, true].map(|automatic| {
        let machine = machine(automatic);
        for digest in machine.packages.keys() {
            sandbox.load(imc_catalog::by_digest(*digest).unwrap().wasm).unwrap();
        }
        let mut lives = Vec::new();
        in_parallel(1..=runs, |seed| live(&machine, &sandbox, seed), |life| lives.push(life));
        let count = runs as f64;
        let mean = lives.iter().map(|life| life.seconds).sum::<f64>() / count;
        let variance = lives.iter().map(|life| (life.seconds - mean).powi(2)).sum::<f64>() / (count - 1.0);
        println!(
            "{:<18} {runs:>5} {:>22} {:>18} {:>11} {:>12}",
            if automatic { "on" } else { "off" },
            format!("{mean:.0} s ± {:.0} s", (variance / count).sqrt()),
            lives.iter().filter(|life| life.broke_down).count(),
            lives.iter().map(|life| life.good).sum::<u64>(),
            lives.iter().map(|life| life.wrong).sum::<u64>(),
        );
        mean
    });
    println!("Recovery makes the mean {:.1} times as long. ± is the standard error.", means[1] / means[0]);
}
