//! The bundled examples, and the `demo.toml` that says how to show each.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use imc_contract::{Json, Name, closest, parse_duration};
use imc_machine::Document;
use imc_replica::OrderState;
use include_dir::{Dir, include_dir};
use serde::Deserialize;

use crate::project::MachineArg;

static EXAMPLES: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/../../examples");

const SCRIPT: &str = "demo.toml";
const FORMAT: u32 = 1;

/// A bundled example.
pub(crate) struct Example {
    pub(crate) name: &'static str,
    pub(crate) script: Script,
    folder: &'static Dir<'static>,
}

/// A `demo.toml`.
#[derive(Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(crate) struct Script {
    format: u32,
    pub(crate) about: String,
    machine: Option<String>,
    /// The component whose owner is killed; else the first that is busy.
    pub(super) kill: Option<Name>,
    /// Orders that are open at a time.
    pub(super) at_once: Option<usize>,
    /// The least time to run before the kill, and after it.
    #[serde(default, deserialize_with = "duration")]
    pub(super) run_for: Duration,
    #[serde(default)]
    pub(super) orders: Vec<Order>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Order {
    pub(super) component: Name,
    pub(super) skill: Name,
    #[serde(default)]
    args: serde_json::Map<String, serde_json::Value>,
    /// How it is to end, if not `done`.
    pub(super) expect: Option<OrderState>,
}

fn duration<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Duration, D::Error> {
    parse_duration(&String::deserialize(from)?).map_err(serde::de::Error::custom)
}

impl Example {
    /// Every example that has a `demo.toml`.
    pub(crate) fn all() -> anyhow::Result<Vec<Self>> {
        let read = |folder: &'static Dir<'static>| {
            let (name, file) = (folder.path().to_str()?, folder.get_file(folder.path().join(SCRIPT))?);
            let script =
                Document::parse(&format!("{name}/{SCRIPT}"), file.contents()).and_then(|it| it.read::<Script>());
            Some(script.map_err(Into::into).and_then(|script| {
                ensure!(
                    script.format <= FORMAT,
                    "{name}/{SCRIPT} has format {}; this imc reads {FORMAT}",
                    script.format
                );
                Ok(Self { name, script, folder })
            }))
        };
        EXAMPLES.dirs().filter_map(read).collect()
    }

    pub(crate) fn named(name: &str) -> anyhow::Result<Self> {
        let all = Self::all()?;
        let names: Vec<_> = all.iter().map(|example| example.name).collect();
        all.into_iter().find(|example| example.name == name).ok_or_else(|| {
            let hint = closest(name, &names).map(|near| format!(" (did you mean `{near}`?)")).unwrap_or_default();
            anyhow!("there is no example `{name}`{hint}; there are: {}", names.join(", "))
        })
    }

    /// Copies it into a folder, with free ports in its machine file.
    pub(super) fn unpack(&self, into: &Path) -> anyhow::Result<MachineArg> {
        let home = into.join(self.name);
        std::fs::create_dir_all(&home).and_then(|()| self.folder.extract(into)).context("cannot unpack the example")?;
        let text = std::fs::read_to_string(home.join(self.script.machine.as_deref().unwrap_or("machine.toml")))?;
        let file = home.join("machine.toml");
        std::fs::write(&file, imc_node::with_free_ports(&text)?)?;
        Ok(MachineArg { file })
    }
}

impl Order {
    pub(super) fn args(&self) -> Json {
        serde_json::Value::from(self.args.clone()).into()
    }
}

impl std::fmt::Display for Order {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let words = format!("{} {} {}", self.component, self.skill, crate::client::typed(&self.args()));
        f.write_str(words.trim_end())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_example_loads_on_free_ports_and_has_the_components_that_its_demo_names() {
        for example in Example::all().unwrap() {
            let folder = tempfile::tempdir().unwrap();
            let text = std::fs::read_to_string(example.unpack(folder.path()).unwrap().file).unwrap();
            let definition = imc_catalog::load(&text).unwrap_or_else(|report| panic!("{}: {report}", example.name));
            let Script { kill, orders, .. } = &example.script;
            for component in kill.iter().chain(orders.iter().map(|order| &order.component)) {
                assert!(definition.components.contains_key(component), "{}: {component}", example.name);
            }
        }
    }
}
