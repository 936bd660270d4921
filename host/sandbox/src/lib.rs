//! Loads, limits and calls components, with wasmtime.
//!
//! A step is a pure function of the package, its setup, its state and the event: nothing here reads
//! a real clock, waits, or reaches anything that the setup does not grant. What to do after a fault
//! is the caller's decision.

mod background;
mod bindings;
mod cache;
mod compiler;
mod effects;
mod host;
mod instance;
mod package;
mod wasi;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use imc_contract::{Description, Digest, Fault, FaultKind, Instance, Readiness, Runtime, Saved, Setup};

use crate::background::{Background, Slot};
pub use crate::compiler::Compiler;
pub use crate::instance::REFUSED_SETUP;
use crate::instance::Running;
use crate::package::Compiled;
pub use crate::package::{LoadError, without_description};

/// What [`Sandbox::load`] has compiled in this process.
static LOADED: Mutex<BTreeMap<Digest, Arc<Compiled>>> = Mutex::new(BTreeMap::new());

/// Runs packages. Clones share them.
///
/// If `IMC_CODE_CACHE` names a folder that only this user can write to, compiled code is kept there.
#[derive(Clone, Default)]
pub struct Sandbox {
    background: Option<Background>,
    compiler: Compiler,
    packages: Arc<Mutex<BTreeMap<Digest, Entry>>>,
}

enum Entry {
    /// Nothing could bring it back, so it is never freed.
    Loaded(Arc<Compiled>),
    Fetched(Arc<Slot>),
}

impl Sandbox {
    /// A sandbox that has only the packages given to [`load`](Self::load).
    pub fn new() -> Self {
        Self::default()
    }

    /// A sandbox that fetches and compiles, in the background, whatever it is asked to prepare.
    ///
    /// `source` answers `None` for a package that is not here yet, and is then asked again; while it
    /// blocks, all other packages wait. A refusal stands until [`Runtime::retain`] leaves the package out.
    pub fn with_source(source: impl Fn(Digest) -> Result<Option<Bytes>, String> + Send + 'static) -> Self {
        Self { background: Some(Background::start(Box::new(source))), ..Self::default() }
    }

    /// Says where the packages from the source are compiled.
    #[must_use]
    pub fn compiling(self, compiler: Compiler) -> Self {
        Self { compiler, ..self }
    }

    /// Compiles a package now, on this thread, once for the life of the process.
    pub fn load(&self, wasm: &[u8]) -> Result<Digest, LoadError> {
        let digest = Digest::of(wasm);
        let compiled = compile(digest, wasm, Compiler::Here)?;
        lock(&LOADED).insert(digest, compiled.clone());
        lock(&self.packages).insert(digest, Entry::Loaded(compiled));
        Ok(digest)
    }

    /// Runs `describe` in a component that need not be a package yet, and returns its JSON.
    pub fn describe(wasm: &[u8]) -> Result<String, LoadError> {
        Running::describe(&Compiled::new(wasm, Compiler::Here)?).map_err(LoadError::Describe)
    }

    fn fetch(&self, digest: Digest) -> Result<Arc<Slot>, String> {
        let background = self.background.as_ref().ok_or_else(|| format!("the package {digest} was never loaded"))?;
        background.fetch(digest, self.compiler)
    }
}

impl Entry {
    /// None while it is pending.
    fn compiled(&self) -> Option<Result<Arc<Compiled>, String>> {
        match self {
            Self::Loaded(compiled) => Some(Ok(compiled.clone())),
            Self::Fetched(slot) => slot.get().cloned(),
        }
    }
}

impl Runtime for Sandbox {
    fn prepare(&mut self, package: Digest) -> Readiness {
        let mut packages = lock(&self.packages);
        match packages.get(&package).map(Entry::compiled) {
            Some(Some(Ok(_))) => Readiness::Ready,
            Some(Some(Err(reason))) => Readiness::Failed(reason),
            Some(None) => Readiness::Pending,
            None => self.fetch(package).map_or_else(Readiness::Failed, |slot| {
                packages.insert(package, Entry::Fetched(slot));
                Readiness::Pending
            }),
        }
    }

    fn retain(&mut self, packages: &BTreeSet<Digest>) {
        lock(&self.packages).retain(|digest, entry| matches!(entry, Entry::Loaded(_)) || packages.contains(digest));
    }

    fn instantiate(
        &mut self,
        package: Digest,
        setup: &Setup,
        state: Option<&Saved>,
    ) -> Result<Box<dyn Instance>, Fault> {
        let compiled = lock(&self.packages).get(&package).and_then(Entry::compiled);
        let compiled = compiled
            .unwrap_or_else(|| Err(format!("the package {package} is not ready")))
            .map_err(|text| Fault { kind: FaultKind::Init, text })?;
        Ok(Box::new(Running::new(&compiled, setup, state)?))
    }
}

fn compile(digest: Digest, wasm: &[u8], compiler: Compiler) -> Result<Arc<Compiled>, LoadError> {
    if let Some(compiled) = lock(&LOADED).get(&digest) {
        return Ok(compiled.clone());
    }
    Description::of_package(wasm)?;
    Ok(Arc::new(Compiled::new(wasm, compiler)?))
}

/// Every change under these locks is a single insertion or removal, so a panic leaves them sound.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
