//! A machine file on disk, with its lock file and packages.
//!
//! Finding a package may ask a registry, which blocks: call all this outside any async runtime.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, anyhow};
use imc_contract::Digest;
use imc_machine::{Definition, MachineFile, Package, Use};
use imc_registry::{Notice, Resolved, Resolver};

use crate::output;

const DEFAULT_FILE: &str = "machine.toml";

/// The option of every verb that concerns a machine.
#[derive(Clone, clap::Args)]
pub(crate) struct MachineArg {
    /// The machine file
    #[arg(short = 'm', long = "machine", value_name = "FILE", default_value = DEFAULT_FILE)]
    pub(crate) file: PathBuf,
}

impl MachineArg {
    /// Whether it names no file but the default one.
    pub(crate) fn is_default(&self) -> bool {
        self.file.as_os_str() == DEFAULT_FILE
    }
}

/// A valid machine and the bytes of its packages.
pub(crate) struct Project {
    pub(crate) definition: Definition,
    packages: BTreeMap<Digest, Arc<[u8]>>,
}

impl Project {
    /// Loads a machine. Packages that the lock file does not pin yet are pinned.
    pub(crate) fn load(machine: &MachineArg) -> anyhow::Result<Self> {
        let (file, mut resolver) = open(machine)?;
        let project = Self::resolve(&file, &mut resolver)?;
        match resolver.save() {
            Ok(()) => {
                for change in resolver.changes() {
                    output::note(&format!("{}: {change}", resolver.lock_file().display()));
                }
            }
            // A controller may well keep its machine file where nothing can be written.
            Err(error) => notify(&Notice::Warning(&format!("{error}; the versions chosen now are not pinned"))),
        }
        Ok(project)
    }

    /// Finds every package and validates the machine against them. The lock file stays as it is.
    pub(crate) fn resolve(file: &MachineFile, resolver: &mut Resolver) -> anyhow::Result<Self> {
        let mut packages = BTreeMap::new();
        let definition = file.resolve(&mut |uses| {
            let Resolved { package, wasm } = resolver.resolve(uses).map_err(|error| error.to_string())?;
            packages.insert(package.digest, wasm);
            Ok(package)
        })?;
        Ok(Self { definition, packages })
    }

    /// The bytes of all its packages.
    pub(crate) fn packages(&self) -> &BTreeMap<Digest, Arc<[u8]>> {
        &self.packages
    }
}

/// Parses the machine file, and looks for no package.
pub(crate) fn file(machine: &MachineArg) -> anyhow::Result<MachineFile> {
    parse(machine).map(|(file, _)| file)
}

/// Parses the machine file and its lock file.
pub(crate) fn open(machine: &MachineArg) -> anyhow::Result<(MachineFile, Resolver)> {
    let (file, bytes) = parse(machine)?;
    let resolver = Resolver::new(&machine.file, &bytes, &file, notify)?;
    Ok((file, resolver))
}

/// The machine's resolver, for a verb that also works where there is no machine.
pub(crate) fn resolver(machine: &MachineArg) -> anyhow::Result<Resolver> {
    if machine.is_default() && !machine.file.exists() {
        return Ok(Resolver::without_machine(notify));
    }
    open(machine).map(|(_, resolver)| resolver)
}

/// Finds the package that an argument names: a path from the current folder, or `vendor/name@VERSION`
/// by way of the machine's lock file and registries. The lock file stays as it is.
pub(crate) fn package(machine: &MachineArg, argument: &str) -> anyhow::Result<(Use, Package, Arc<[u8]>)> {
    let uses = match argument.parse() {
        Ok(uses) => uses,
        Err(_) if std::path::Path::new(argument).is_file() => Use::Path(argument.into()),
        Err(problem) => return Err(anyhow!("{problem}")),
    };
    let mut resolver =
        if matches!(uses, Use::Path(_)) { Resolver::without_machine(notify) } else { resolver(machine)? };
    let Resolved { package, wasm } = resolver.resolve(&uses)?;
    Ok((uses, package, wasm))
}

/// Prints warnings and progress from a registry.
pub(crate) fn notify(notice: &Notice<'_>) {
    output::note(&notice.to_string());
}

fn parse(machine: &MachineArg) -> anyhow::Result<(MachineFile, Vec<u8>)> {
    let path = machine.file.display().to_string();
    let bytes = match std::fs::read(&machine.file) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::IsADirectory) => {
            return Err(anyhow!("there is no machine file at {path}; name one with `-m FILE`"));
        }
        read => read.with_context(|| format!("cannot read {path}"))?,
    };
    Ok((MachineFile::parse(&path, &bytes)?, bytes))
}
