//! What `swap`, `rollback`, `apply` and `status` share: keeping the file and the machine in step.

use std::io::Write;
use std::path::Path;

use anyhow::{Context, anyhow, bail};
use imc_hmi::Client;
use imc_machine::{Definition, Difference, Origin, Package, Use};
use imc_registry::{Lock, Pin};
use imc_replica::{Accepted, ChangeState, ChangeStatus};

use crate::output;
use crate::project::{self, MachineArg, Project};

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
        replace(&machine.file, &new)?;
        output::note(&format!("{}: `{name}` now uses {uses}", machine.file.display()));
    }
    // The registry may have a newer version by now: pin the one that runs.
    if let (
        Use::Named { name, requirement },
        Some(Package { digest, description, origin: Origin::Signed { key, signature } }),
    ) = (uses, running.packages.get(&component.package).cloned())
    {
        let path = project::open(machine)?.1.lock_file();
        let mut lock = read_lock(&path)?;
        lock.insert(Pin { name, requirement, version: description.version.clone(), digest, key, signature });
        replace(&path, lock.to_string().as_bytes())?;
    }
    // Loading drops the pins that nothing uses any more.
    Project::load(machine).map(drop)
}

fn read_lock(path: &Path) -> anyhow::Result<Lock> {
    match std::fs::read(path) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(Lock::default()),
        read => Ok(Lock::parse(&path.display().to_string(), &read?)?),
    }
}

/// Replaces a file's content whole or not at all. It keeps its permissions, and a link stays a link.
pub(crate) fn replace(path: &Path, bytes: &[u8]) -> anyhow::Result<()> {
    let write = || {
        let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let old = path.metadata().ok();
        if old.as_ref().is_none_or(|old| !old.is_file()) {
            return std::fs::write(path, bytes);
        }
        let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
        file.write_all(bytes)?;
        old.map_or(Ok(()), |old| file.as_file().set_permissions(old.permissions()))?;
        file.as_file().sync_all()?;
        file.persist(path).map(drop).map_err(|failed| failed.error)
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

/// What `imc apply` would change. A registry is asked only for a package that the machine does not run.
pub(crate) fn drift(machine: &MachineArg, running: &Definition) -> anyhow::Result<Vec<Difference>> {
    let (file, mut resolver) = project::open(machine)?;
    let lock = read_lock(&resolver.lock_file())?;
    let pinned = |uses: &Use| {
        let Use::Named { name, requirement } = uses else { return None };
        let pin = lock.pins().iter().find(|pin| (&pin.name, &pin.requirement) == (name, requirement))?;
        running.packages.get(&pin.digest).cloned()
    };
    let wanted = file.resolve(&mut |uses| match pinned(uses) {
        Some(package) => Ok(package),
        None => resolver.resolve(uses).map(|resolved| resolved.package).map_err(|error| error.to_string()),
    });
    let wanted = wanted.map_err(|_| anyhow!("it has mistakes, which `imc check` lists"))?;
    Ok(imc_machine::diff(running, &wanted))
}
