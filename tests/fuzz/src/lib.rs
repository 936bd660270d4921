//! One entry point for each format that imc reads. Whatever the bytes, it must return.
//!
//! `tests/fuzz/run` feeds them from libFuzzer. The tests here feed them seeded mutations of the same
//! samples, and every input in `kept/` that a fuzzer once broke one with.

mod samples;
#[path = "../../../sdk/src/json/read.rs"]
mod sdk_json;

use std::fs;
use std::path::Path;
use std::str::FromStr;
use std::sync::LazyLock;

use imc_contract::{Description, Digest, Source, check_fields, parse_duration};
use imc_field::sim::{self, FromPlant, ToPlant};
use imc_hmi::{RecordingFile, Tokens};
use imc_machine::{Definition, MachineFile, Use, set_use};
use imc_node::{Backup, Folder};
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
pub const TARGETS: [Target; 20] = [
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
    Target { name: "record-file", read: |bytes| RecordingFile::decode(bytes).is_ok(), samples: samples::record_files },
    Target { name: "backup", read: |bytes| Backup::decode("b", bytes).is_ok(), samples: samples::backups },
    Target { name: "journal", read: journal, samples: samples::journals },
    Target { name: "tokens", read: tokens, samples: samples::tokens },
    Target { name: "manifest", read: imc_registry::is_manifest, samples: samples::manifests },
    Target { name: "trace", read: |bytes| imc_verify::Trace::read(bytes).is_ok(), samples: samples::traces },
    Target { name: "frame", read: frame, samples: samples::frames },
    Target { name: "feed", read: feed, samples: samples::feeds },
    Target { name: "sdk-json", read: sdk_json, samples: samples::descriptions },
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

/// Calls `read` on a folder that holds one file.
fn in_folder(file: &str, bytes: &[u8], read: fn(&Path) -> bool) -> bool {
    let folder = tempfile::tempdir().expect("a temporary folder");
    fs::write(folder.path().join(file), bytes).expect("room for a file");
    read(folder.path())
}

fn journal(bytes: &[u8]) -> bool {
    in_folder("journal", bytes, |path| Folder::existing(path).and_then(|folder| folder.salvage()).is_ok())
}

fn tokens(bytes: &[u8]) -> bool {
    in_folder("tokens", bytes, |path| Tokens::at(path.join("tokens")).list().is_ok())
}

fn frame(bytes: &[u8]) -> bool {
    let to_plant = matches!(sim::decode::<ToPlant>(&mut bytes.into()), Ok(Some(_)));
    to_plant | matches!(sim::decode::<FromPlant>(&mut bytes.into()), Ok(Some(_)))
}

fn feed(bytes: &[u8]) -> bool {
    static FED: LazyLock<Definition> = LazyLock::new(|| imc_catalog::load(samples::FED).expect("the machine loads"));
    imc_field::parse_feed_line(bytes, &FED.devices["outside"]).1.is_empty()
}

/// The SDK's own reader must take all that serde_json takes.
fn sdk_json(bytes: &[u8]) -> bool {
    let text = String::from_utf8_lossy(bytes);
    let read = sdk_json::parse(&text).is_ok();
    assert!(read || serde_json::from_str::<serde_json::Value>(&text).is_err());
    read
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
        for file in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/kept")).unwrap() {
            let (name, path) = file.map(|file| (file.file_name().into_string().unwrap(), file.path())).unwrap();
            let target = TARGETS.iter().find(|target| name.starts_with(target.name)).expect("a target's name");
            (target.read)(&fs::read(path).unwrap());
        }
    }
}
