//! What `swap`, `rollback`, `apply` and `status` share: keeping the file and the machine in step.

use anyhow::{Context, anyhow, bail};
use imc_hmi::Client;
use imc_machine::{Definition, Difference, Origin, Package, Use};
use imc_registry::Pin;
use imc_replica::{Accepted, ChangeState, ChangeStatus};

use crate::project::{self, MachineArg, Project};
use crate::{files, output};

/// Waits for the end of the change that a command began, if it began one. A refusal is an error.
pub(crate) fn finish(client: &Client, accepted: &Accepted) -> anyhow::Result<Option<ChangeStatus>> {
    let Some(id) = accepted.change else { return Ok(None) };
    let mut told = false;
    let change = client.wait_for_change(id, |change| {
        if change.state == ChangeState::Waiting && !std::mem::replace(&mut told, true) {
            output::note(&format!("change {id} waits for an idle moment; `imc apply --abandon` gives it up"));
        }
        matches!(change.state, ChangeState::Done | ChangeState::Refused)
    });
    match change.with_context(|| format!("lost sight of change {id}; `imc status` shows how it ended"))? {
        ChangeStatus { state: ChangeState::Refused, reason, .. } => {
            bail!("nothing was changed: {}", reason.unwrap_or_default())
        }
        done => Ok(Some(done)),
    }
}

/// Makes the file and the lock name the package that a component runs now. The machine has changed
/// by then, so a failure is only a warning.
pub(crate) fn write_down(machine: &MachineArg, running: &Definition, component: &str) {
    if let Err(error) = try_write_down(machine, running, component) {
        output::note(&format!("warning: the machine has changed, and its files may not say so: {error:#}"));
    }
}

fn try_write_down(machine: &MachineArg, running: &Definition, name: &str) -> anyhow::Result<()> {
    let Some(component) = running.components.get(name) else { return Ok(()) };
    let uses: Use = component.uses.parse().map_err(anyhow::Error::msg)?;
    let old = std::fs::read(&machine.file)?;
    let new = imc_machine::set_use(&old, name, &uses).map_err(anyhow::Error::msg)?;
    if new != old {
        files::replace(&machine.file, &new)?;
        output::note(&format!("{}: `{name}` now uses {uses}", machine.file.display()));
    }
    // The registry may have a newer version by now: pin the one that runs.
    if let (
        Use::Named { name, requirement },
        Some(Package { digest, description, origin: Origin::Signed { key, signature } }),
    ) = (uses, running.packages.get(&component.package).cloned())
    {
        let (_, resolver) = project::open(machine)?;
        let mut lock = resolver.locked().clone();
        lock.insert(Pin { name, requirement, version: description.version.clone(), digest, key, signature });
        files::replace(&resolver.lock_file(), lock.to_string().as_bytes())?;
    }
    // Loading drops the pins that nothing uses any more.
    Project::load(machine).map(drop)
}

/// What `imc apply` would change. A registry is asked only for a package that the machine does not run.
pub(crate) fn drift(machine: &MachineArg, running: &Definition) -> anyhow::Result<Vec<Difference>> {
    let (file, mut resolver) = project::open(machine)?;
    let lock = resolver.locked().clone();
    let pinned = |uses: &Use| {
        let Use::Named { name, requirement } = uses else { return None };
        running.packages.get(&lock.get(name, requirement)?.digest).cloned()
    };
    let wanted = file.resolve(&mut |uses| match pinned(uses) {
        Some(package) => Ok(package),
        None => resolver.resolve(uses).map(|resolved| resolved.package).map_err(|error| error.to_string()),
    });
    let wanted = wanted.map_err(|_| anyhow!("it has mistakes, which `imc check` lists"))?;
    Ok(imc_machine::diff(running, &wanted))
}
