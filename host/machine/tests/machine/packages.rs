//! Descriptions with every feature that a machine file can meet, and ways to load files against them.

use imc_contract::{Description, Digest};
use imc_machine::{Definition, MachineFile, Origin, Package, Report, Use};
use serde_json::{Value, json};

pub(crate) const PICK_AND_PLACE: &str = include_str!("../../../../examples/pick-and-place/machine.toml");

/// The start of a small machine, for tests of what follows it.
pub(crate) const HEAD: &str = r#"
machine.name = "test"
nodes.plc = { address = "127.0.0.1:7441" }
io.rack = { driver = "modbus-tcp", address = "127.0.0.1:5020" }
"#;

pub(crate) fn description(name: &str) -> Option<Value> {
    let signal = |name: &str, direction: &str| json!({ "name": name, "direction": direction, "type": "bool" });
    let timeout = json!({ "name": "timeout", "type": "duration", "default": "2s" });
    let mut description = match name {
        "std/cylinder" => json!({
            "params": [
                { "name": "stroke", "type": "real", "min": 0.1, "max": 1000 },
                { "name": "acting", "type": "choice", "of": ["double", "single"], "default": "double" },
                { "name": "motion", "type": "choice", "of": ["concurrent", "sequential"], "default": "concurrent" },
                timeout,
            ],
            "signals": [
                { "name": "extend", "direction": "output", "type": "bool",
                  "safe-when": [{ "params": { "acting": "single" }, "safe": "hold" }] },
                { "name": "retract", "direction": "output", "type": "bool", "optional": true,
                  "required-when": { "acting": "double" } },
                signal("extended", "input"),
                signal("retracted", "input"),
            ],
            "links": [{ "name": "next", "optional": true, "skills": ["extend"] }],
            "skills": [{ "name": "extend" }],
            "model": { "params": [{ "name": "travel", "type": "duration", "default": "300ms" }] },
        }),
        "std/vacuum" => json!({
            "params": [timeout],
            "signals": [signal("gripped", "input"), { "name": "suction", "direction": "output", "type": "bool", "safe": "hold" }],
            "skills": [{ "name": "grip" }],
            "model": {},
        }),
        "std/picker" => json!({
            "links": [
                { "name": "horizontal", "skills": ["extend"] },
                { "name": "vertical", "skills": ["extend"] },
                { "name": "gripper", "skills": ["grip"] },
            ],
        }),
        "std/relay" => json!({
            "signals": [
                signal("in", "input"),
                signal("out", "output"),
                { "name": "count", "direction": "output", "type": "integer", "optional": true },
            ],
        }),
        "test/any" => json!({
            "params": [{ "name": "value", "type": "any", "optional": true }],
            "signals": [
                { "name": "in", "direction": "input", "many": true, "optional": true },
                { "name": "out", "direction": "output", "many": true, "optional": true },
            ],
            "links": [{ "name": "peers", "optional": true, "many": true }, { "name": "parent", "optional": true }],
            "model": {},
        }),
        _ => return None,
    };
    description["format"] = 1.into();
    description["name"] = name.into();
    description["version"] = "1.0.0".into();
    description["state"] = json!({ "writes": "test/1" });
    Some(description)
}

pub(crate) fn package(description: &Value) -> Package {
    let json = description.to_string();
    let description = Description::parse(json.as_bytes()).unwrap().into();
    Package { digest: Digest::of(json.as_bytes()), description, origin: Origin::Bundled }
}

pub(crate) fn load(file: impl AsRef<[u8]>) -> Result<Definition, Report> {
    MachineFile::parse("machine.toml", file.as_ref())?.resolve(&mut |uses| {
        let found = if let Use::Named { name, .. } = uses { description(name) } else { None };
        found.map(|found| package(&found)).ok_or_else(|| "no registry has it".to_owned())
    })
}

/// Loads [`HEAD`] and then `rest`.
pub(crate) fn machine(rest: &str) -> Definition {
    load(format!("{HEAD}{rest}")).unwrap()
}

/// The messages for a file that must not load.
pub(crate) fn errors(file: impl AsRef<[u8]>) -> Vec<String> {
    load(file).unwrap_err().problems().iter().map(|problem| problem.message.clone()).collect()
}
