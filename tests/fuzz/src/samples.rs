//! Valid inputs to start from. The binary ones come from a short run of the relay on three replicas.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use imc_contract::Reading;
use imc_machine::Demand;
use imc_replica::{Command, Config, Output, Replica, Stored};
use imc_sandbox::Sandbox;

const RELAY: &str = include_str!("../../../examples/relay/machine.toml");

macro_rules! files {
    ($($path:literal),*) => { vec![$(include_bytes!(concat!("../../../", $path)).to_vec()),*] };
}

pub(crate) fn machines() -> Vec<Vec<u8>> {
    files!["examples/relay/machine.toml", "examples/pick-and-place/machine.toml", "examples/feeder-cell/machine.toml"]
}

pub(crate) fn scenarios() -> Vec<Vec<u8>> {
    files!["examples/ice-cream/scenarios/unplugged.toml", "examples/feeder-cell/scenarios/negotiation.toml"]
}

pub(crate) fn parts() -> Vec<Vec<u8>> {
    files!["examples/pick-and-place/cylinders.csv"]
}

pub(crate) fn locks() -> Vec<Vec<u8>> {
    files!["tests/compat/registry/machine.lock"]
}

pub(crate) fn keys() -> Vec<Vec<u8>> {
    files!["tests/compat/registry/sample.key"]
}

pub(crate) fn descriptions() -> Vec<Vec<u8>> {
    imc_catalog::all().iter().filter_map(|bundled| serde_json::to_vec(&bundled.package.description).ok()).collect()
}

pub(crate) fn words() -> Vec<Vec<u8>> {
    ["250ms", "1.5 s", "std/relay@^1.2", "./a.wasm", "https://registry.example/imc", "3,1"].map(Vec::from).into()
}

pub(crate) fn commands() -> Vec<Vec<u8>> {
    let order = r#"{"order": {"id": "a", "component": "b", "skill": "c", "args": {"x": [1]}, "priority": 0}}"#;
    [order, r#"{"force": {"signal": "lamp.in", "value": 1.5}}"#, r#""stop""#].map(Vec::from).into()
}

pub(crate) fn packets() -> Vec<Vec<u8>> {
    RUN.packets.clone()
}

pub(crate) fn checkpoints() -> Vec<Vec<u8>> {
    vec![RUN.checkpoint.clone()]
}

pub(crate) fn recordings() -> Vec<Vec<u8>> {
    vec![RUN.recording.clone()]
}

struct Run {
    packets: Vec<Vec<u8>>,
    checkpoint: Vec<u8>,
    recording: Vec<u8>,
}

static RUN: LazyLock<Run> = LazyLock::new(|| {
    let (definition, sandbox) = (Arc::new(imc_catalog::load(RELAY).expect("the example loads")), Sandbox::new());
    for digest in definition.packages.keys() {
        sandbox.load(imc_catalog::by_digest(*digest).expect("it is bundled").wasm).expect("it compiles");
    }
    let boot = |(seed, name)| {
        let config = Config { name, definition: definition.clone(), seed, stored: Stored::default() };
        Replica::new(config, Box::new(sandbox.clone()), Duration::ZERO).expect("a blank store opens")
    };
    let mut nodes: Vec<Replica> = (0..).zip(definition.nodes.keys().cloned()).map(boot).collect();
    nodes[0].submit(Duration::ZERO, "sample".into(), Command::Start { manual: false });
    let (mut packets, rack) = (Vec::new(), "rack".into());
    for tick in 0..120 {
        let now = Duration::from_millis(tick);
        for at in 0..nodes.len() {
            if let Demand::Drive(device, _) = nodes[at].guard().demand(now, &rack) {
                let switch = Reading::good(imc_contract::Value::Bool(tick % 40 > 20));
                nodes[at].guard().sampled(now, &rack, &device, &[switch], None);
            }
            nodes[at].turn(now);
            while let Some(output) = nodes[at].next_output() {
                match output {
                    Output::Store(write) => nodes[at].stored(now, write.ticket),
                    Output::Send { to, packet } => {
                        packets.push(packet.encode());
                        nodes[definition.nodes.get_index_of(&to).expect("a node")].receive(now, packet);
                    }
                    _ => {}
                }
            }
        }
    }
    Run { packets, checkpoint: nodes[0].checkpoint().encode(), recording: nodes[0].recording(None).encode() }
});
