//! `imc swap`

use std::path::{Path, PathBuf};
use std::time::Duration;

use imc_contract::{Name, format_duration, parse_duration};
use imc_hmi::Swap;
use imc_machine::Use;
use serde_json::json;

use crate::client::Target;
use crate::{changes, project};

/// Replace a component's package while the machine runs
///
/// State, inbox, timers and outputs carry over. The machine file and its lock are updated to match.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc swap h1 demo/cylinder@2")]
pub(crate) struct Args {
    /// The component
    component: Name,
    /// `vendor/name@VERSION`, or the path of a .wasm file
    package: String,
    /// Wait until the component is idle, and start the package afresh if it cannot read the state
    #[arg(long, conflicts_with = "shadow")]
    when_idle: bool,
    /// Only run the package beside the present one, and report where it would have acted otherwise
    #[arg(long)]
    shadow: bool,
    /// How long the old package stays ready to take over (30s), or the shadow run lasts (until `imc rollback`)
    #[arg(long, value_parser = parse_duration, value_name = "DURATION")]
    probation: Option<Duration>,
    #[command(flatten)]
    target: Target,
}

pub(crate) fn run(Args { component, package, when_idle, shadow, probation, target }: Args) -> anyhow::Result<()> {
    let client = target.connect()?;
    let (mut uses, package, wasm) = project::package(&target.machine, &package)?;
    if let Use::Path(path) = &uses {
        uses = Use::Path(seen_from(&target.machine.file, path)?);
    }
    client.upload(&wasm)?;
    let swap = Swap {
        component: component.clone(),
        uses: uses.to_string(),
        digest: Some(package.digest),
        origin: Some(package.origin.clone()),
        when_idle,
        shadow,
        probation: probation.map(format_duration),
    };
    let change = changes::finish(&client, &client.swap(&swap)?)?;
    let title = package.description.title();
    let text = if shadow {
        format!(
            "{title} runs in shadow beside `{component}`; `imc status` counts where it differs, `imc rollback {component}` ends it"
        )
    } else {
        let running = client.definition()?.definition;
        changes::write_down(&target.machine, &running, &component);
        // A package that fails at its first step is rolled back before anyone can look.
        let is_running = running.components.get(&component).is_some_and(|now| now.package == package.digest);
        anyhow::ensure!(is_running, "{title} failed at once, and `{component}` was rolled back; `imc alarms` says why");
        format!("`{component}` runs {title}")
    };
    let report = json!({ "component": component, "package": title, "shadow": shadow, "change": change, "text": text });
    target.format.print(&report, || text)
}

/// A path from the current folder, as the machine file must write it.
fn seen_from(machine_file: &Path, path: &Path) -> std::io::Result<PathBuf> {
    let (machine_file, path) = (std::path::absolute(machine_file)?, path.canonicalize()?);
    let folder = machine_file.parent().unwrap_or(&machine_file).canonicalize()?;
    Ok(path.strip_prefix(folder).unwrap_or(&path).to_owned())
}
