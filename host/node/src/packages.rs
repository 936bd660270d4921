//! The packages that a node keeps, and how it comes by those that it lacks.
//!
//! Every node keeps every package of the machine, whether it runs it or not, so that any survivor
//! can supply a blank replacement.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use cap_std::fs::Dir;
use imc_contract::{Description, Digest};
use imc_machine::{Definition, Package};
use imc_registry::LARGEST_PACKAGE;

use crate::{Error, disk, lock};

/// How long a package that nothing names is kept: ample time for the change that it was sent for.
const GRACE: Duration = Duration::from_secs(600);

/// The `packages` folder, in which a file's name is its digest.
pub(crate) struct Shelf {
    dir: Dir,
    writing: Mutex<()>,
}

impl Shelf {
    pub(crate) fn open(data: &Dir) -> io::Result<Self> {
        data.create_dir_all("packages")?;
        Ok(Self { dir: data.open_dir("packages")?, writing: Mutex::default() })
    }

    pub(crate) fn add(&self, wasm: &[u8]) -> Result<Digest, Error> {
        if wasm.len() as u64 > LARGEST_PACKAGE {
            let (size, most) = (wasm.len(), LARGEST_PACKAGE);
            return Err(Error::Refused(format!("the package has {size} bytes, and the limit is {most}")));
        }
        Description::of_package(wasm).map_err(|error| Error::Refused(format!("the package {error}")))?;
        let digest = Digest::of(wasm);
        let _writing = lock(&self.writing);
        // Writing it again would make commits wait for the disk. Its time says how long it is kept.
        let renew = |stored: cap_std::fs::File| stored.into_std().set_modified(SystemTime::now());
        if self.read(digest).is_some() && self.dir.open(file(digest)).and_then(renew).is_ok() {
            return Ok(digest);
        }
        disk::replace(&self.dir, &file(digest), wasm).map_err(Error::io(format!("store the package {digest}")))?;
        Ok(digest)
    }

    /// A file that does not match its name is removed, so that it is fetched again.
    pub(crate) fn read(&self, digest: Digest) -> Option<Bytes> {
        let wasm = self.dir.read(file(digest)).ok()?;
        if Digest::of(&wasm) != digest {
            tracing::warn!(%digest, "a stored package is damaged, and is fetched again");
            let _ = self.dir.remove_file(file(digest));
            return None;
        }
        Some(wasm.into())
    }

    pub(crate) fn digests(&self) -> Vec<Digest> {
        let names = self.dir.entries().into_iter().flatten().flatten().map(|entry| entry.file_name());
        names.filter_map(|name| format!("sha256:{}", name.to_str()?.strip_suffix(".wasm")?).parse().ok()).collect()
    }
}

fn file(digest: Digest) -> String {
    format!("{}.wasm", digest.hex())
}

/// Each package with the definition whose trusted keys decide on it.
type Wanted = BTreeMap<Digest, (Package, Arc<Definition>)>;

/// The shelf, and what the machine wants on it.
pub(crate) struct Packages {
    pub(crate) shelf: Shelf,
    wanted: Mutex<Arc<Wanted>>,
}

impl Packages {
    pub(crate) fn new(shelf: Shelf) -> Self {
        Self { shelf, wanted: Mutex::default() }
    }

    /// Replaces the list of what is wanted. It touches no file.
    pub(crate) fn want(&self, packages: Vec<Package>, running: &Arc<Definition>, staged: Option<&Arc<Definition>>) {
        let judged = packages.into_iter().map(|package| {
            let judge = staged.filter(|staged| staged.packages.contains_key(&package.digest)).unwrap_or(running);
            (package.digest, (package, judge.clone()))
        });
        *lock(&self.wanted) = Arc::new(judged.collect());
    }

    pub(crate) fn wanted(&self) -> Vec<Digest> {
        lock(&self.wanted).keys().copied().collect()
    }

    /// The bytes of a package that may be run, or none while it is not here.
    pub(crate) fn verified(&self, digest: Digest) -> Result<Option<Bytes>, String> {
        let wanted = lock(&self.wanted).clone();
        let (Some((package, judge)), Some(wasm)) = (wanted.get(&digest), self.shelf.read(digest)) else {
            return Ok(None);
        };
        imc_registry::verify(&wasm, package, &judge.trust).map_err(|error| error.to_string())?;
        Ok(Some(wasm))
    }

    /// Gets what is wanted and not here, and tells whether that is all of it.
    pub(crate) fn complete(&self, fetch: impl Fn(Digest) -> Option<Bytes>) -> Result<bool, Error> {
        let mut complete = true;
        for digest in self.wanted().into_iter().filter(|digest| !self.shelf.dir.exists(file(*digest))) {
            match imc_catalog::by_digest(digest).map(|bundled| bundled.wasm.into()).or_else(|| fetch(digest)) {
                Some(wasm) => _ = self.shelf.add(&wasm)?,
                None => complete = false,
            }
        }
        Ok(complete)
    }

    /// Removes what nothing has named for a while.
    ///
    /// Call it only when the node is up to date. One that is replaying its log has yet to learn of
    /// packages that it needs, and may hold their only copy.
    pub(crate) fn tidy(&self) {
        let (dir, wanted) = (&self.shelf.dir, self.wanted());
        for name in self.shelf.digests().into_iter().filter(|digest| !wanted.contains(digest)).map(file) {
            let _writing = lock(&self.shelf.writing);
            let age = dir.metadata(&name).and_then(|it| it.modified()).ok().and_then(|at| at.into_std().elapsed().ok());
            if age.is_some_and(|age| age > GRACE) {
                let _ = dir.remove_file(name);
            }
        }
    }
}
