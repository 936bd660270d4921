//! The conformance check, as `imc test` and `imc publish` run it.

use anyhow::{Context, anyhow};
use imc_contract::{Setup, choices};
use imc_vendor::conformance::{Options, Report, check};

use crate::project::{MachineArg, Project};

/// What `imc test` starts from, and so what `imc publish` checks with.
pub(crate) const DEFAULT_SEED: u64 = 1;

/// The options of the conformance check.
#[derive(clap::Args)]
#[command(next_help_heading = "Checking a package")]
pub(crate) struct CheckArgs {
    /// Keep a parameter at this value; the others vary
    #[arg(long = "param", value_name = "KEY=VALUE", value_parser = assignment)]
    params: Vec<(String, String)>,
    /// Take parameters, signals, links, folders and limits from this component of the machine file
    #[arg(long, value_name = "COMPONENT", conflicts_with = "params")]
    like: Option<String>,
    /// How many sequences of events to try [default: 40]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    sequences: Option<u32>,
}

fn assignment(text: &str) -> Result<(String, String), String> {
    text.split_once('=').map(|(key, value)| (key.to_owned(), value.to_owned())).ok_or("write KEY=VALUE".to_owned())
}

impl CheckArgs {
    /// Whether any of the options was given.
    pub(crate) fn is_used(&self) -> bool {
        !self.params.is_empty() || self.like.is_some() || self.sequences.is_some()
    }

    /// Checks a package, which messages call `name`.
    pub(crate) fn run(&self, name: &str, wasm: &[u8], machine: &MachineArg, seed: u64) -> anyhow::Result<Report> {
        let options = Options {
            seed,
            runs: self.sequences.map_or(Options::default().runs, |runs| runs as usize),
            params: self.params.iter().map(|(key, value)| (key.clone(), value.as_str().into())).collect(),
            setups: self.like.as_deref().map_or(Ok(Vec::new()), |component| setups(machine, component))?,
        };
        check(wasm, &options).map_err(|error| anyhow!("{name} {error}"))
    }
}

/// The setups of a component's controller and of its model.
fn setups(machine: &MachineArg, name: &str) -> anyhow::Result<Vec<Setup>> {
    let mut definition = Project::load(machine)?.definition;
    definition.anchor_folders(&machine.file);
    let all = || definition.components.iter().chain(&definition.plant);
    let (name, component) = all().find(|(known, _)| *known == name).with_context(|| {
        format!(
            "{} has no component `{name}`; it has: {}",
            machine.file.display(),
            choices(all().map(|(known, _)| known))
        )
    })?;
    let controller = definition.components.contains_key(name).then(|| component.setup(name));
    Ok(controller.into_iter().chain(component.model_setup(name)).collect())
}
