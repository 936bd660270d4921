//! A test written as a scenario: one step a line, as `docs/scenarios.md` has them.

use imc_sim::{Outcome, Suite};
use imc_tests::find;
use serde_json::json;

pub(crate) const RELAY: &str = include_str!("../../examples/relay/machine.toml");
pub(crate) const PICK_AND_PLACE: &str = include_str!("../../examples/pick-and-place/machine.toml");
/// Two lamps on two I/O nodes, each with a safety input.
pub(crate) const TWO_RACKS: &str = include_str!("two-racks.toml");

#[must_use]
pub(crate) struct Script {
    machine: String,
    keys: String,
    variants: String,
}

pub(crate) fn on(machine: &str) -> Script {
    Script { machine: machine.to_owned(), keys: String::new(), variants: String::new() }
}

impl Script {
    /// Changes the machine file before it runs.
    pub(crate) fn with(self, variant: &str) -> Self {
        Self { machine: imc_sim::with_variant(&self.machine, variant).unwrap(), ..self }
    }

    /// Adds a variant for `apply`.
    pub(crate) fn variant(self, name: &str, keys: &str) -> Self {
        Self { variants: format!("{}[variants.{name}]\n{keys}\n", self.variants), ..self }
    }

    /// Sets a key of the scenario, such as `each`.
    pub(crate) fn key(self, line: &str) -> Self {
        Self { keys: format!("{}{line}\n", self.keys), ..self }
    }

    #[track_caller]
    pub(crate) fn play(self, steps: &str) {
        for Outcome { name, seed, failure, trace, .. } in self.outcomes(steps).unwrap_or_else(|why| panic!("{why}")) {
            assert!(failure.is_none(), "{name}, seed {seed}\n{trace}{}", failure.unwrap_or_default());
        }
    }

    pub(crate) fn outcomes(self, steps: &str) -> Result<Vec<Outcome>, String> {
        let lines = steps.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
        let steps: String = lines.map(|line| format!("  {},\n", json!(line))).collect();
        let scenario = format!("[[scenario]]\nname = 'test'\n{}steps = [\n{steps}]\n{}", self.keys, self.variants);
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir(folder.path().join("scenarios")).unwrap();
        std::fs::write(folder.path().join("machine.toml"), self.machine).unwrap();
        std::fs::write(folder.path().join("scenarios/test.toml"), scenario).unwrap();
        let suite = Suite::load(folder.path(), None, &mut find)?;
        Ok(suite.runs(1, None).map(|(case, seed)| case.run(seed, false)).collect())
    }
}
