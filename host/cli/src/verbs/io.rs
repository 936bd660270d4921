//! `imc io`

use std::ops::ControlFlow;

use anyhow::ensure;
use imc_contract::{Direction, Quality};
use imc_replica::{Happening, Signal};

use crate::client::Target;
use crate::output;

/// Show the signals with their values and quality
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc io h1 --follow")]
pub(crate) struct Args {
    /// Only the signals of this component or device, or this one signal
    name: Option<String>,
    /// Go on to print each change
    #[arg(short, long)]
    follow: bool,
    #[command(flatten)]
    target: Target,
}

pub(crate) fn run(Args { name, follow, target }: Args) -> anyhow::Result<()> {
    let mut signals = target.read(imc_hmi::Client::signals)?;
    if let Some(name) = name {
        let is_under =
            |full: &str| full.strip_prefix(&name).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'));
        signals.retain(|signal| is_under(&signal.address) || signal.names.iter().any(|full| is_under(full)));
        ensure!(!signals.is_empty(), "no signal belongs to `{name}`; `imc io` lists them all");
    }
    let table = || output::list("signals", ["address", "way", "value", "quality", "used as"], signals.iter().map(row));
    if !follow {
        return target.format.print(&signals, table);
    }
    _ = target.format.print_next(&signals, table);
    Ok(target.connect()?.follow(None, true, |note| {
        let Happening::Signal { address, .. } = &note.what else { return ControlFlow::Continue(()) };
        let Some(signal) = signals.iter().find(|signal| signal.address == *address) else {
            return ControlFlow::Continue(());
        };
        target.format.print_next(&note, || format!("{:>12}  {} ({})", note.time, note.what, signal.names.join(", ")))
    })?)
}

fn row(signal: &Signal) -> [String; 5] {
    let value = signal.value.as_ref().map_or_else(|| "-".to_owned(), ToString::to_string);
    [
        signal.address.to_string(),
        if signal.direction == Direction::Input { "in" } else { "out" }.to_owned(),
        if signal.forced { format!("{value} (FORCED)") } else { value },
        if signal.quality == Quality::Good { "good" } else { "BAD" }.to_owned(),
        signal.names.join(", "),
    ]
}
