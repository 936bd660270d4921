//! `imc search`

use imc_registry::{Location, Notice, Query, Registry};

use crate::output::{self, Format};
use crate::project::{self, MachineArg, notify};

/// Characters of a summary that fit in a row.
const SUMMARY_WIDTH: usize = 72;

/// Find packages in the bundled catalog and in registries
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc search cylinder\n  imc search --skill pick --registry /media/usb/registry")]
pub(crate) struct Args {
    /// Words that must all be in the name, the documentation or a skill; none lists everything
    words: Vec<String>,
    /// A skill that the package must offer
    #[arg(long = "skill", value_name = "SKILL")]
    skills: Vec<String>,
    /// Search here, in place of the machine file's registries
    #[arg(long = "registry", value_name = "DIR or URL", env = "IMC_REGISTRY")]
    registries: Vec<Location>,
    #[command(flatten)]
    machine: MachineArg,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn run(Args { words, skills, mut registries, machine, format }: Args) -> anyhow::Result<()> {
    if registries.is_empty() {
        registries = project::resolver(&machine)?.registries().to_vec();
    }
    let registries: Vec<_> =
        registries.into_iter().map(|place| Registry::open(place, notify)).collect::<Result<_, _>>()?;
    let (found, mut failures) = imc_registry::search(&Query { words, skills }, &registries);
    let last = failures.pop();
    failures.iter().for_each(|error| notify(&Notice::Warning(&error.to_string())));
    if format.json || !found.is_empty() || last.is_none() {
        format.print(&found, || {
            let rows = found.iter().map(|found| {
                let summary = match found.summary.char_indices().nth(SUMMARY_WIDTH) {
                    Some((cut, _)) => format!("{}...", found.summary[..cut].trim_end()),
                    None => found.summary.clone(),
                };
                let skills = found.skills.join(",");
                [found.name.to_string(), found.version.to_string(), found.registry.clone(), skills, summary]
            });
            match found.is_empty() {
                true => "no package matches".to_owned(),
                false => output::table(["package", "version", "registry", "skills", "summary"], rows),
            }
        })?;
    }
    // What was found has been printed, and a script must still learn that it may not be all.
    last.map_or(Ok(()), |error| Err(error.into()))
}
