//! `imc replay`

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::{Context, anyhow, bail};
use imc_contract::Name;
use imc_hmi::RecordingFile;
use imc_replica::Difference;
use imc_sandbox::Sandbox;

use crate::files;
use crate::output::Format;
use crate::project::{self, MachineArg};

/// Rerun a recording offline, and show the first step that differs
///
/// It fails if any step differs.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc replay jam.imcrec --with h1=demo/cylinder@2")]
pub(crate) struct Args {
    /// A file from `imc record`
    recording: PathBuf,
    /// Run another package in a component's place, and compare what it does
    #[arg(long, value_name = "COMPONENT=PACKAGE", value_parser = pair)]
    with: Vec<(Name, String)>,
    #[command(flatten)]
    machine: MachineArg,
    #[command(flatten)]
    format: Format,
}

fn pair(text: &str) -> Result<(Name, String), &'static str> {
    let (component, package) = text.split_once('=').ok_or("write it as in `h1=demo/cylinder@2`")?;
    Ok((component.into(), package.into()))
}

pub(crate) fn run(Args { recording, with, machine, format }: Args) -> anyhow::Result<()> {
    let name = recording.display();
    let file = RecordingFile::decode(&files::read(&recording)?).map_err(|why| anyhow!("{name} {why}"))?;
    let mut sandbox = Sandbox::new();
    let bundled = file.missing().into_iter().filter_map(imc_catalog::by_digest).map(|bundled| bundled.wasm);
    for wasm in file.packages.values().map(AsRef::as_ref).chain(bundled) {
        sandbox.load(wasm).with_context(|| format!("cannot load a package of {name}"))?;
    }
    let mut substitutes = BTreeMap::new();
    for (component, argument) in with {
        let (_, package, wasm) = project::package(&machine, &argument)?;
        sandbox.load(&wasm).with_context(|| format!("cannot load {argument}"))?;
        substitutes.insert(component, package);
    }
    let replay = imc_replica::replay(&file.recording, &mut sandbox, &substitutes).map_err(anyhow::Error::msg)?;
    let counts = format!("{} steps (failovers: {}, swaps: {})", replay.steps, replay.failovers, replay.swaps);
    format.print(&replay, || match &replay.difference {
        None => format!("{counts} replayed identically"),
        Some(Difference { component, time, event, recorded, replayed }) => format!(
            "after {counts}, `{component}` differs at {time}\n  event:    {event}\n  recorded: {recorded}\n  replayed: {replayed}"
        ),
    })?;
    if replay.difference.is_some() {
        bail!("the replay differs from the recording");
    }
    Ok(())
}
