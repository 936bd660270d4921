//! `imc events`

use imc_replica::Note;

use crate::client::Target;

/// Show what has happened to the machine
///
/// Times are machine time. With `--follow`, `--json` prints one object a line.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc events --follow")]
pub(crate) struct Args {
    /// Go on to print what happens next, through any failover
    #[arg(short, long)]
    follow: bool,
    /// Add signals, messages, status and logs, which the history does not keep
    #[arg(long, requires = "follow")]
    detail: bool,
    /// Begin after the event with this `seq`
    #[arg(long, default_value_t = 0, value_name = "SEQ")]
    after: u64,
    #[command(flatten)]
    target: Target,
}

pub(crate) fn run(Args { follow, detail, after, target }: Args) -> anyhow::Result<()> {
    if !follow {
        let notes = target.read(|client| client.history(after))?;
        return target.format.print(&notes, || notes.iter().map(line).collect::<Vec<_>>().join("\n"));
    }
    let print = |note: Note| target.format.print_next(&note, || line(&note));
    Ok(target.connect()?.follow(Some(after), detail, print)?)
}

/// One line whatever the note holds, so that its text cannot pass for another event.
fn line(note: &Note) -> String {
    format!("{:>12}  {}", note.time, note.what).replace('\n', "\\n")
}
