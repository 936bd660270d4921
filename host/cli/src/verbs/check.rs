//! `imc check`

use imc_machine::{Origin, Report};
use serde_json::json;

use crate::output::{self, Format, count};
use crate::project::{MachineArg, Project};

/// Validate a machine file against its components' own descriptions, running nothing
///
/// Packages from a registry are fetched, checked against the trusted keys, and pinned in the lock file.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc check -m examples/relay/machine.toml")]
pub(crate) struct Args {
    #[command(flatten)]
    machine: MachineArg,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn run(Args { machine, format }: Args) -> anyhow::Result<()> {
    let definition = match Project::load(&machine) {
        Ok(project) => project.definition,
        Err(error) if format.json => {
            format.print(&json!({ "ok": false, "problems": problems(&error) }), String::new)?;
            return Err(error);
        }
        Err(error) => return Err(error),
    };
    let mut packages: Vec<_> = definition.packages.values().collect();
    packages.sort_by_key(|package| (&package.description.name, &package.description.version));
    let origin = |origin: &Origin| match origin {
        Origin::Bundled => ("bundled", None),
        Origin::Local => ("local", None),
        Origin::Signed { key, .. } => ("signed", Some(key.clone())),
    };
    let listed = packages.iter().map(|package| {
        let (description, (origin, key)) = (&package.description, origin(&package.origin));
        json!({
            "name": description.name,
            "version": description.version,
            "digest": package.digest,
            "origin": origin,
            "key": key,
        })
    });
    let report = json!({
        "ok": true,
        "problems": [],
        "machine": definition.name,
        "nodes": definition.nodes.len(),
        "devices": definition.devices.len(),
        "components": definition.components.len(),
        "packages": listed.collect::<Vec<_>>(),
    });
    format.print(&report, || {
        let rows = packages.iter().map(|package| {
            let origin = match origin(&package.origin) {
                (_, Some(key)) => format!("signed by {key}"),
                (word, None) => word.to_owned(),
            };
            [package.description.name.to_string(), package.description.version.to_string(), origin]
        });
        format!(
            "{} is valid: {}, {}, {}\n\n{}",
            definition.name,
            count(definition.nodes.len() as u64, "node"),
            count(definition.devices.len() as u64, "device"),
            count(definition.components.len() as u64, "component"),
            output::table(["package", "version", "origin"], rows),
        )
    })
}

fn problems(error: &anyhow::Error) -> serde_json::Value {
    let report = match error.downcast_ref() {
        Some(imc_registry::Error::File(report)) => Some(report),
        _ => error.downcast_ref::<Report>(),
    };
    report.map_or_else(|| json!([{ "message": format!("{error:#}") }]), |report| json!(report.problems()))
}
