//! `imc record`

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::ensure;
use imc_contract::parse_duration;
use imc_hmi::{Client, RecordingFile};
use serde_json::json;

use crate::client::Target;
use crate::{files, output};

/// Far less than the time in which a busy node forgets.
const POLL: Duration = Duration::from_millis(250);

/// Save the machine's recent past for `imc replay`
///
/// Every node remembers the last part of its log, so this also works after an incident. The file
/// holds the packages too.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc record jam.imcrec --for 30s")]
pub(crate) struct Args {
    /// The file to write
    output: PathBuf,
    /// Go on recording for this long
    #[arg(long = "for", value_parser = parse_duration, value_name = "DURATION")]
    duration: Option<Duration>,
    #[command(flatten)]
    target: Target,
}

pub(crate) fn run(Args { output, duration, target }: Args) -> anyhow::Result<()> {
    let old = if output.is_file() { files::read(&output)? } else { Vec::new() };
    let path = output.display();
    ensure!(old.is_empty() || RecordingFile::is_one(&old), "{path} exists and is no recording; choose another name");
    let client = target.connect()?;
    let mut file = client.recording(None)?;
    // A wrong path shows now, and not when the time is up.
    files::replace(&output, &file.encode())?;
    let end = Instant::now() + duration.unwrap_or_default();
    let mut outcome = Ok(());
    let (mut last_change, mut is_over) = (None, duration.is_none());
    while outcome.is_ok() && !is_over {
        std::thread::sleep(POLL.min(end.saturating_duration_since(Instant::now())));
        is_over = Instant::now() >= end;
        outcome = extend(&client, &mut file, &mut last_change, is_over);
    }
    let bytes = file.encode();
    if duration.is_some() {
        files::replace(&output, &bytes)?;
    }
    outcome.map_err(|error| error.context(format!("{path} holds the recording until it broke off")))?;
    for digest in file.missing() {
        output::note(&format!("warning: the node no longer has the package {digest}; a replay needs it"));
    }
    let report = json!({ "file": output, "bytes": bytes.len(), "packages": file.packages.len() });
    target.format.print(&report, || format!("wrote {path} ({} KiB)", bytes.len().div_ceil(1024)))
}

/// Adds what has happened since. Packages are looked for after each change, as nothing else brings one.
fn extend(
    client: &Client,
    file: &mut RecordingFile,
    last_change: &mut Option<u64>,
    is_last: bool,
) -> anyhow::Result<()> {
    let change = client.status()?.change.map(|change| change.id);
    let more = client.recording(Some(file.recording.last_index()))?;
    file.recording.append(more.recording).map_err(anyhow::Error::msg)?;
    if std::mem::replace(last_change, change) != change || is_last {
        for digest in file.missing() {
            file.packages.extend(client.package(digest).map(|wasm| (digest, wasm)));
        }
    }
    Ok(())
}
