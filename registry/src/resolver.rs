//! From a `use` in a machine file to checked bytes.
//!
//! A name is looked up in the lock file, then in the bundled catalog, then in the registries. What
//! a registry gave is kept beside the machine file, and is checked again each time that it is read.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use imc_contract::{Digest, Name, choices, closest};
use imc_machine::{Document, MachineFile, Origin, Package, Report, Use};
use semver::{Version, VersionReq};

use crate::artifact::Manifest;
use crate::error::{Error, Refusal, Result};
use crate::files::{self, LARGEST_PACKAGE};
use crate::key::Statement;
use crate::{Change, Location, Lock, Notice, Notify, Pin, Registry, Trust, trust};

/// Where fetched packages are kept, from the machine file's folder.
const KEPT: &str = ".imc/packages";

/// Finds the packages of one machine file.
pub struct Resolver {
    machine_file: PathBuf,
    registries: Vec<Location>,
    trust: Trust,
    /// The lock file as it was read.
    locked: Lock,
    /// The pins that have been used since.
    used: Lock,
    /// Packages whose pins do not bind.
    updating: Vec<Name>,
    resolved: BTreeMap<String, Resolved>,
    notify: Notify,
}

/// A package and its bytes.
#[derive(Clone)]
pub struct Resolved {
    /// What it is.
    pub package: Package,
    /// The `.wasm` file.
    pub wasm: Arc<[u8]>,
}

impl Resolver {
    /// Knows the bundled catalog and paths from the current folder, and no registry.
    pub fn without_machine(notify: Notify) -> Self {
        Self {
            machine_file: PathBuf::new(),
            registries: Vec::new(),
            trust: Trust::new(),
            locked: Lock::default(),
            used: Lock::default(),
            updating: Vec::new(),
            resolved: BTreeMap::new(),
            notify,
        }
    }

    /// Reads the lock file of the machine file at `path`, which has `bytes` and parses to `file`.
    pub fn new(path: &Path, bytes: &[u8], file: &MachineFile, notify: Notify) -> Result<Self> {
        let mut resolver =
            Self { machine_file: path.to_owned(), trust: file.trust().clone(), ..Self::without_machine(notify) };
        let mut mistakes = Vec::new();
        for (name, text) in file.registries() {
            match text.parse::<Location>() {
                Ok(location) => resolver.registries.push(location.relative_to(resolver.folder())),
                Err(help) => mistakes.push((["registries", name], format!("`{name}` is not a registry"), help)),
            }
        }
        if !mistakes.is_empty() {
            let document = Document::parse(&path.display().to_string(), bytes).map_err(Error::File)?;
            let reports = mistakes.into_iter().map(|(keys, problem, help)| document.error(&keys, &problem, &help));
            return Err(Error::File(reports.collect::<Report>()));
        }
        let lock_file = resolver.lock_file();
        if let Some(bytes) = files::read_optional(&lock_file)? {
            resolver.locked = Lock::parse(&lock_file.display().to_string(), &bytes)?;
        }
        Ok(resolver)
    }

    /// The machine file's name with the ending `.lock`.
    pub fn lock_file(&self) -> PathBuf {
        self.machine_file.with_extension("lock")
    }

    /// The lock file as it was read; empty if there is none.
    pub fn locked(&self) -> &Lock {
        &self.locked
    }

    /// The machine file's registries.
    pub fn registries(&self) -> &[Location] {
        &self.registries
    }

    /// Lets a package move to the newest version that the machine file allows.
    pub fn update(&mut self, name: Name) {
        self.updating.push(name);
    }

    /// Finds and checks a package.
    pub fn resolve(&mut self, uses: &Use) -> Result<Resolved> {
        let text = uses.to_string();
        if let Some(known) = self.resolved.get(&text) {
            return Ok(known.clone());
        }
        let resolved = match uses {
            Use::Path(path) => {
                let (wasm, description) =
                    files::read_package(&self.folder().join(path).components().collect::<PathBuf>())?;
                let package =
                    Package { digest: Digest::of(&wasm), description: description.into(), origin: Origin::Local };
                Resolved { package, wasm: wasm.into() }
            }
            Use::Named { name, requirement } => self.named(name, requirement)?,
        };
        self.resolved.insert(text, resolved.clone());
        Ok(resolved)
    }

    /// How the pins used so far differ from the lock file.
    pub fn changes(&self) -> Vec<Change> {
        self.locked.changes(&self.used)
    }

    /// Makes the lock file hold the pins used so far, and no others. A file that is right is not touched.
    pub fn save(&self) -> Result<()> {
        if self.used == self.locked {
            return Ok(());
        }
        files::write(&self.lock_file(), self.used.to_string().as_bytes(), |_| {})
    }

    fn folder(&self) -> &Path {
        self.machine_file.parent().unwrap_or(Path::new(""))
    }

    fn warn(&self, text: &str) {
        (self.notify)(&Notice::Warning(text));
    }

    fn named(&mut self, name: &Name, requirement: &VersionReq) -> Result<Resolved> {
        let pinned = self.locked.serving(name, requirement).filter(|_| !self.updating.contains(name));
        let (pin, wasm) = if let Some(pin) = pinned {
            (Pin { requirement: requirement.clone(), ..pin.clone() }, self.pinned(pin)?)
        } else if let Some(bundled) = imc_catalog::find(name, requirement) {
            return Ok(Resolved { package: bundled.package.clone(), wasm: bundled.wasm.into() });
        } else {
            self.newest(name, requirement)?
        };
        let title = format!("{name} {}", pin.version);
        let description = files::describe(&title, &wasm)?;
        if (&description.name, &description.version) != (name, &pin.version) {
            return Err(Refusal::Misdescribed { actual: description.title() }.of(title));
        }
        let origin = Origin::Signed { key: pin.key.clone(), signature: pin.signature.clone() };
        let package = Package { digest: pin.digest, description: description.into(), origin };
        self.used.insert(pin);
        Ok(Resolved { package, wasm: wasm.into() })
    }

    /// The bytes of a pin: those that were kept, or else those of the first registry that has them.
    fn pinned(&self, pin: &Pin) -> Result<Vec<u8>> {
        // A key that the machine file no longer trusts must stop working, locked or not.
        self.vouched(pin)?;
        if let Some(wasm) = self.kept(pin.digest) {
            return Ok(wasm);
        }
        let Pin { name, version, .. } = pin;
        let from = |location: &Location| {
            let registry = Registry::open(location.clone(), self.notify)?;
            let Some(manifest) = registry.manifest(name, version)? else { return Ok(None) };
            if registry.tags(name)?.is_yanked(version) {
                self.warn(&format!("{name} {version} has been yanked from {location}; `imc update` moves off it"));
            }
            self.fetch(&registry, name, version, &manifest).map(Some)
        };
        let mut failure = None;
        for location in &self.registries {
            match from(location) {
                Ok(Some(wasm)) => return Ok(wasm),
                Ok(None) => {}
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        Err(failure.unwrap_or_else(|| Error::NotFound {
            wanted: format!("{name} {version}, which {} pins", self.lock_file().display()),
            why: "no registry of the machine file has it; `imc update` chooses another version".to_owned(),
        }))
    }

    /// The newest version on offer that meets a requirement. If that one is refused, no older one is
    /// taken in its place: whoever could spoil a package could otherwise choose the version.
    fn newest(&self, name: &Name, requirement: &VersionReq) -> Result<(Pin, Vec<u8>)> {
        let (mut registries, mut failures) = (Vec::new(), Vec::new());
        for location in &self.registries {
            let open = Registry::open(location.clone(), self.notify);
            match open.and_then(|registry| Ok((registry.tags(name)?, registry))) {
                Ok(listed) => registries.push(listed),
                // An update that missed a registry could move a pin backwards.
                Err(error) if self.updating.contains(name) => return Err(error),
                Err(error) => failures.push(error),
            }
        }
        let mut versions: BTreeMap<Version, &Registry> = BTreeMap::new();
        for (tags, registry) in registries.iter().rev() {
            versions.extend(tags.versions().into_iter().map(|version| (version, registry)));
        }
        // A mirror that has not heard of a yank does not undo it.
        let yanked = |version: &Version| registries.iter().any(|(tags, _)| tags.is_yanked(version));
        let best = versions.iter().rfind(|(version, _)| requirement.matches(version) && !yanked(version));
        let Some((version, registry)) = best else {
            let shown = |version| format!("{version}{}", if yanked(version) { " (yanked)" } else { "" });
            let offered = versions.keys().rev().map(shown).collect();
            return Err(failures.into_iter().next().unwrap_or_else(|| self.missing(name, requirement, offered)));
        };
        failures.iter().for_each(|error| self.warn(&format!("{error}; choosing {name} from the other registries")));

        let title = format!("{name} {version}");
        let manifest = registry.manifest(name, version)?.ok_or_else(|| Error::NotFound {
            wanted: title.clone(),
            why: format!("{} lists it and does not have it", registry.location()),
        })?;
        let (key, signature) = manifest.signed.clone().ok_or_else(|| Refusal::Unsigned.of(&title))?;
        let (requirement, digest) = (requirement.clone(), manifest.digest);
        let pin = Pin { name: name.clone(), requirement, version: version.clone(), digest, key, signature };
        self.vouched(&pin)?;
        Ok((pin, self.fetch(registry, name, version, &manifest)?))
    }

    fn vouched(&self, pin: &Pin) -> Result<()> {
        let statement = Statement { name: &pin.name, version: &pin.version, digest: pin.digest };
        trust::vouched(&statement, &pin.key, &pin.signature, &self.trust)
    }

    /// Downloads a package unless it has been kept, and keeps it.
    fn fetch(&self, registry: &Registry, name: &Name, version: &Version, manifest: &Manifest) -> Result<Vec<u8>> {
        let pinned = self.locked.pins().iter().find(|pin| pin.name == *name && pin.version == *version);
        if let Some(pin) = pinned.filter(|pin| pin.digest != manifest.digest) {
            let reason = Refusal::NotAsLocked { pinned: pin.digest, offered: manifest.digest };
            return Err(reason.of(format_args!("{name} {version}")));
        }
        if let Some(wasm) = self.kept(manifest.digest) {
            return Ok(wasm);
        }
        let wasm = registry.fetch(name, version, manifest)?;
        if let Err(error) = files::write(&self.kept_path(manifest.digest), &wasm, |_| {}) {
            self.warn(&format!("{error}; {name} will have to be fetched again"));
        }
        Ok(wasm)
    }

    fn kept(&self, digest: Digest) -> Option<Vec<u8>> {
        files::read(&self.kept_path(digest), LARGEST_PACKAGE, |_| {}).ok().filter(|wasm| Digest::of(wasm) == digest)
    }

    fn kept_path(&self, digest: Digest) -> PathBuf {
        self.folder().join(KEPT).join(format!("{}.wasm", digest.hex()))
    }

    /// Explains that nothing meets a requirement. `offered` is what the registries have of that name.
    fn missing(&self, name: &Name, requirement: &VersionReq, mut offered: Vec<String>) -> Error {
        let catalog = || imc_catalog::all().into_iter().map(|bundled| &bundled.package.description);
        offered
            .extend(catalog().filter(|known| known.name == *name).map(|known| format!("{} (bundled)", known.version)));
        let listed = self.registries.iter().filter_map(|place| Registry::open(place.clone(), self.notify).ok());
        let names = listed.flat_map(|registry| registry.names().unwrap_or_default());
        let why = if !offered.is_empty() {
            format!("its versions are: {}", choices(offered))
        } else if let Some(meant) = closest(name, catalog().map(|known| known.name.to_string()).chain(names)) {
            format!("did you mean `{meant}`? `imc search` lists the packages")
        } else if self.registries.is_empty() {
            "it is not bundled, and no machine file names a registry under [registries]".to_owned()
        } else {
            format!("it is not bundled, and not in {}", choices(self.registries.iter().map(Location::to_string)))
        };
        Error::NotFound { wanted: Use::Named { name: name.clone(), requirement: requirement.clone() }.to_string(), why }
    }
}
