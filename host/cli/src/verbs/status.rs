//! `imc status`

use imc_contract::Name;
use imc_machine::Role;
use imc_replica::{ChangeState, ComponentStatus, NodeStatus, Status};
use serde::Serialize;

use super::alarms;
use crate::client::Target;
use crate::{changes, output};

/// How many differences from the file the table shows.
const DIFFERENCES: usize = 10;

/// Show the machine as it is now, and where it differs from its file
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc status -m examples/relay/machine.toml")]
pub(crate) struct Args {
    #[command(flatten)]
    target: Target,
}

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    status: Status,
    /// What `imc apply` would change, or why that is not known.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    drift: Vec<String>,
}

pub(crate) fn run(Args { target }: Args) -> anyhow::Result<()> {
    let (status, running) = target.read(|client| Ok((client.status()?, client.definition()?)))?;
    let drift = match changes::drift(&target.machine, &running.definition) {
        Ok(differences) => differences.iter().map(ToString::to_string).collect(),
        Err(error) => vec![format!("the file cannot be compared: {error:#}")],
    };
    let report = Report { status, drift };
    target.format.print(&report, || text(&report, &target.machine.file.display().to_string()))
}

fn text(Report { status, drift }: &Report, file: &str) -> String {
    let node = |(name, node): (&Name, &NodeStatus)| {
        let role = match node.role {
            Role::Controller => "controller",
            Role::Witness => "witness",
            Role::Io => "io",
        };
        let state = words([
            (true, if node.up { "up" } else { "DOWN" }),
            (status.leader.as_ref() == Some(name), "leader"),
            (!node.voter, "no vote"),
            (node.drained, "drained"),
            (node.up && !node.prepared, "preparing"),
        ]);
        [name.to_string(), role.to_owned(), state, node.http.clone().unwrap_or_default()]
    };
    let owner = |node: &Option<Name>| node.as_deref().unwrap_or("-").to_owned();
    let components = status.components.iter().map(|(name, component)| {
        let package = format!("{} {}", component.package, component.version);
        [name.to_string(), package, owner(&component.node), component_state(component)]
    });
    let devices = status.devices.iter().map(|(name, device)| {
        [name.to_string(), owner(&device.node), device.error.clone().unwrap_or_else(|| "ok".to_owned())]
    });
    let mut parts = vec![
        heading(status),
        output::table(["node", "role", "state", "http"], status.nodes.iter().map(node)),
        output::list("components", ["component", "package", "node", "state"], components),
    ];
    if !status.devices.is_empty() {
        parts.push(output::table(["device", "node", "state"], devices));
    }
    if !status.alarms.is_empty() {
        parts.push(alarms::table(&status.alarms));
    }
    if !drift.is_empty() {
        let shown: String = drift.iter().take(DIFFERENCES).map(|difference| format!("\n  {difference}")).collect();
        let more = if drift.len() > DIFFERENCES { "\n  and more, which `imc apply --dry-run` lists" } else { "" };
        parts.push(format!("drift: {file} differs from the running machine; `imc apply` would change{shown}{more}"));
    }
    parts.join("\n\n")
}

fn heading(status: &Status) -> String {
    let because = status.reason.as_ref().map(|reason| format!(" ({reason})")).unwrap_or_default();
    let stale = if status.live { "" } else { ", when last known" };
    let mut lines = vec![format!("{}: {}{because}{stale}", status.machine, status.state)];
    let totals = status.totals;
    let open = totals.orders.saturating_sub(totals.orders_done + totals.orders_not_done);
    lines.push(format!("orders: {open} open, {} done, {} not done", totals.orders_done, totals.orders_not_done));
    let safety = status.safety.iter().map(|(name, safe)| format!("{name} {}", if *safe { "safe" } else { "UNSAFE" }));
    let forces = status.forces.iter().map(|(address, value)| format!("{address} = {value}"));
    for (label, items) in [("safety", safety.collect::<Vec<_>>()), ("FORCED", forces.collect())] {
        lines.extend((!items.is_empty()).then(|| format!("{label}: {}", items.join(", "))));
    }
    let under_way =
        status.change.as_ref().filter(|it| matches!(it.state, ChangeState::Preparing | ChangeState::Waiting));
    lines.extend(under_way.map(|change| format!("change {}, by {}, is under way", change.id, change.by)));
    if status.insecure {
        lines.push("INSECURE: anyone on the network can read and command this machine".to_owned());
    }
    lines.join("\n")
}

fn component_state(component: &ComponentStatus) -> String {
    if let Some(fault) = &component.fault {
        return format!("FAULTED: {fault}");
    }
    let shadow = component.shadow.as_ref().map(|shadow| {
        let what = if shadow.probation { "on probation beside" } else { "shadowed by" };
        format!("{what} {} ({} of {} steps differed)", shadow.package, shadow.differed, shadow.steps)
    });
    words([
        (!component.available, "UNAVAILABLE"),
        (component.available, if component.busy { "busy" } else { "idle" }),
        (!component.enabled, "disabled"),
        (component.held, "held"),
        (shadow.is_some(), shadow.as_deref().unwrap_or_default()),
    ])
}

fn words<const N: usize>(words: [(bool, &str); N]) -> String {
    words.into_iter().filter_map(|(applies, word)| applies.then_some(word)).collect::<Vec<_>>().join(", ")
}
