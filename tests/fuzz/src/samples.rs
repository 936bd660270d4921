//! Valid inputs to start from. The binary ones come from a short run of the relay on three replicas.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use imc_contract::{Digest, Reading, Value};
use imc_field::sim::{self, FromPlant, ToPlant};
use imc_hmi::RecordingFile;
use imc_machine::Demand;
use imc_node::Backup;
use imc_replica::{Checkpoint, Command, Config, Output, Recording, Replica, Stored};
use imc_sandbox::Sandbox;

const RELAY: &str = include_str!("../../../examples/relay/machine.toml");

/// A machine with a feed called `outside`.
pub(crate) const FED: &str = "machine.name = 'fed'
nodes.plc.address = '127.0.0.1:7441'
io.outside = { driver = 'feed', address = '127.0.0.1:7442' }
io.rack.driver = 'sim'
components.lamp = { use = 'std/relay@1', signals = { in = 'outside.switch', out = 'rack.lamp' } }";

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

pub(crate) fn record_files() -> Vec<Vec<u8>> {
    let recording = Recording::decode(&RUN.recording).expect("it was just written");
    vec![RecordingFile { recording, packages: Default::default() }.encode()]
}

pub(crate) fn backups() -> Vec<Vec<u8>> {
    let checkpoint = Checkpoint::decode(&RUN.checkpoint).expect("it was just written");
    vec![Backup { checkpoint, packages: vec!["wasm".into()] }.encode()]
}

pub(crate) fn journals() -> Vec<Vec<u8>> {
    files!["tests/compat/0.1/data/plc/journal"]
}

pub(crate) fn tokens() -> Vec<Vec<u8>> {
    vec![format!("imc-tokens 1\n{} view panel # by the door\n", Digest::of(b"secret")).into()]
}

pub(crate) fn manifests() -> Vec<Vec<u8>> {
    files!["tests/compat/registry/folder/blobs/sha256/0eaca35711331a0a531207a3ed7c20e33c1382e5d438455764cd2d07224113aa"]
}

pub(crate) fn traces() -> Vec<Vec<u8>> {
    let step = r#"{"choice": "deliver h1", "time": 0, "lines": ["h1 extends"]}"#;
    vec![format!(r#"{{"format": 1, "orders": ["picker pick x=1"], "actions": [], "steps": [{step}]}}"#).into()]
}

pub(crate) fn frames() -> Vec<Vec<u8>> {
    let write = sim::encode(&ToPlant::Write(vec![("rack.coil.0".into(), Value::Real(0.5))]));
    let changed = sim::encode(&FromPlant::Changed(vec![("rack.a".into(), Reading::good(Value::Bytes("ab".into())))]));
    write.into_iter().chain(changed).collect()
}

pub(crate) fn feeds() -> Vec<Vec<u8>> {
    vec![br#"{"version": 1, "values": {"switch": true}}"#.into()]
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
                let switch = Reading::good(Value::Bool(tick % 40 > 20));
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
