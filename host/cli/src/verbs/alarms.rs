//! `imc alarms`

use imc_replica::Alarm;

use crate::client::Target;
use crate::output;

/// List the alarms that are active or not yet acknowledged
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc alarms")]
pub(crate) struct Args {
    #[command(flatten)]
    target: Target,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let alarms: Vec<Alarm> = args.target.read(|client| client.get("alarms"))?;
    args.target.format.print(&alarms, || table(&alarms))
}

pub(super) fn table(alarms: &[Alarm]) -> String {
    let row = |alarm: &Alarm| {
        let state = match (alarm.active, alarm.acknowledged) {
            (true, false) => "active",
            (true, true) => "acknowledged",
            (false, _) => "over",
        };
        [alarm.id.to_string(), state.to_owned(), alarm.raised.to_string(), alarm.text.clone()]
    };
    output::list("alarms", ["alarm", "state", "raised", "text"], alarms.iter().map(row))
}
