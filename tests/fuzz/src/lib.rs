//! One entry point for each format that imc reads. Whatever the bytes, it must return.
//!
//! `tests/fuzz/run` feeds them from libFuzzer. The tests here feed them seeded mutations of the same
//! samples, and every input in `kept/` that a fuzzer once broke one with.

mod samples;

use std::str::FromStr;

use imc_contract::{Description, Digest, Source, check_fields, parse_duration};
use imc_machine::{MachineFile, Use, set_use};
use imc_registry::{Location, Lock, PublicKey, SecretKey};
use imc_replica::{Checkpoint, Command, Packet, Recording};

/// A format.
pub struct Target {
    /// Its name, with which the files in `kept/` begin.
    pub name: &'static str,
    /// Reads the bytes, does with them what imc would, and tells whether they were accepted.
    pub read: fn(&[u8]) -> bool,
    /// Valid inputs.
    pub samples: fn() -> Vec<Vec<u8>>,
}

/// Every format.
pub const TARGETS: [Target; 11] = [
    Target { name: "machine", read: machine, samples: samples::machines },
    Target {
        name: "scenario",
        read: |bytes| imc_sim::check_scenarios("s.toml", bytes).is_ok(),
        samples: samples::scenarios,
    },
    Target { name: "parts", read: |bytes| imc_compose::read_parts("p.csv", bytes).is_ok(), samples: samples::parts },
    Target { name: "description", read: description, samples: samples::descriptions },
    Target { name: "word", read: word, samples: samples::words },
    Target { name: "lock", read: |bytes| Lock::parse("m.lock", bytes).is_ok(), samples: samples::locks },
    Target { name: "key", read: |bytes| SecretKey::parse(bytes).is_ok(), samples: samples::keys },
    Target { name: "command", read: command, samples: samples::commands },
    Target { name: "packet", read: packet, samples: samples::packets },
    Target { name: "checkpoint", read: checkpoint, samples: samples::checkpoints },
    Target { name: "recording", read: recording, samples: samples::recordings },
];

fn machine(bytes: &[u8]) -> bool {
    let _ = Use::from_str("std/relay@1").map(|uses| set_use(bytes, "lamp", &uses));
    let mut bundled = |uses: &Use| match uses {
        Use::Named { name, requirement } => {
            imc_catalog::find(name, requirement).map(|it| it.package.clone()).ok_or_else(String::new)
        }
        Use::Path(_) => Err(String::new()),
    };
    MachineFile::parse("m.toml", bytes)
        .and_then(|file| file.resolve(&mut bundled))
        .map_err(|report| report.to_string())
        .is_ok()
}

fn description(bytes: &[u8]) -> bool {
    let read = Description::of_package(bytes).or_else(|_| Description::parse(bytes));
    read.map(|description| check_fields(&description.params, &serde_json::Value::Null, Source::Typed).is_ok()).is_ok()
}

/// The values that stand on a command line.
fn word(bytes: &[u8]) -> bool {
    let text = String::from_utf8_lossy(bytes);
    let read = [
        parse_duration(&text).is_ok(),
        Digest::from_str(&text).is_ok(),
        Use::from_str(&text).is_ok(),
        Location::from_str(&text).is_ok(),
        PublicKey::from_str(&text).is_ok(),
        imc_compose::Point::from_str(&text).is_ok(),
    ];
    read.contains(&true)
}

fn command(bytes: &[u8]) -> bool {
    serde_json::from_slice::<Command>(bytes).map(|command| command.to_string()).is_ok()
}

fn packet(bytes: &[u8]) -> bool {
    Packet::decode(bytes).map(|packet| packet.encode()).is_ok()
}

fn checkpoint(bytes: &[u8]) -> bool {
    Checkpoint::decode(bytes).map(|it| (it.image().signals(), it.image().packages(), it.encode())).is_ok()
}

/// Listing its packages applies every entry.
fn recording(bytes: &[u8]) -> bool {
    Recording::decode(bytes).map(|recording| recording.packages()).is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn samples_are_accepted_and_no_mutation_of_one_panics() {
        let mut rng = fastrand::Rng::with_seed(1);
        for target in TARGETS {
            let samples = (target.samples)();
            assert!(!samples.is_empty() && samples.iter().all(|sample| (target.read)(sample)), "{}", target.name);
            for _ in 0..200 {
                let mut bytes = samples[rng.usize(..samples.len())].clone();
                let (at, from) = (rng.usize(..bytes.len()), rng.usize(..bytes.len()));
                match rng.u8(..4) {
                    0 => bytes.truncate(at),
                    1 => bytes[at] = rng.u8(..),
                    2 => drop(bytes.remove(at)),
                    _ => drop(bytes.splice(at..at, bytes[from..].iter().take(20).copied().collect::<Vec<_>>())),
                }
                (target.read)(&bytes);
            }
        }
    }

    #[test]
    fn what_once_broke_a_reader_no_longer_does() {
        for file in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/kept")).unwrap() {
            let (name, path) = file.map(|file| (file.file_name().into_string().unwrap(), file.path())).unwrap();
            let target = TARGETS.iter().find(|target| name.starts_with(target.name)).expect("a target's name");
            (target.read)(&std::fs::read(path).unwrap());
        }
    }
}
