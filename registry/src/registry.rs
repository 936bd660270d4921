//! Signed versions that never change, on top of any store.

use std::thread;
use std::time::{Duration, Instant};

use imc_contract::{Description, Digest, Name, choices};
use semver::Version;
use serde::Serialize;

use crate::artifact::{Artifact, Manifest};
use crate::error::{Error, Result};
use crate::location::is_package_name;
use crate::notice::Meter;
use crate::store::{Folder, Remote, Store};
use crate::tags::{Tags, mark};
use crate::{Location, Notify, SecretKey, credentials, files, trust};

/// An OCI tag has at most 128 characters, and the longest mark takes 42 of them.
const LONGEST_VERSION: usize = 80;
/// How long a publisher waits for another that has claimed the same version. Both have uploaded
/// their blobs by then, so only a few small requests remain.
const PATIENCE: Duration = Duration::from_secs(10);
const POLL: Duration = Duration::from_millis(100);

/// A place where packages are published.
pub struct Registry {
    location: Location,
    store: Box<dyn Store>,
    notify: Notify,
}

/// A version that a registry now has.
#[derive(Debug, Serialize)]
pub struct Published {
    /// `vendor/name`.
    pub name: Name,
    /// Its version.
    pub version: Version,
    /// The digest of its `.wasm` file.
    pub digest: Digest,
    /// The public key that signed it.
    pub key: String,
    /// False if the very same package was there before.
    pub new: bool,
}

impl Registry {
    /// Finds the credentials for a registry. Nothing is asked of the registry yet.
    pub fn open(location: Location, notify: Notify) -> Result<Self> {
        let store: Box<dyn Store> = match &location {
            Location::Folder(folder) => Box::new(Folder(folder.clone())),
            Location::Server(server) => Box::new(Remote::new(server.clone(), credentials::find(server)?)?),
        };
        Ok(Self { location, store, notify })
    }

    /// Where it is.
    pub fn location(&self) -> &Location {
        &self.location
    }

    /// Signs and publishes a package under its own name and version.
    ///
    /// The version appears whole or not at all. Of two publishers with different content, one at
    /// most succeeds. Publishing the same package again is harmless, and mends lost content.
    pub fn publish(&self, wasm: &[u8], key: &SecretKey) -> Result<Published> {
        let description = files::describe("the package", wasm)?;
        publishable(&description)?;
        let Description { name, version, .. } = &description;
        let (title, digest, signer) = (description.title(), Digest::of(wasm), key.public().to_string());
        let is_there = || {
            let Some(there) = self.manifest(name, version)? else { return Ok(false) };
            let differs = match there.signed {
                _ if there.digest != digest => "other content",
                Some((key, _)) if key == signer => return Ok(true),
                _ => "another signature",
            };
            Err(Error::Taken { package: title.clone(), registry: self.location.to_string(), differs })
        };

        self.store.create()?;
        let new = !is_there()?;
        let artifact = Artifact::new(wasm, &description, key);
        for blob in [wasm, &artifact.config] {
            let mut meter = Meter::new(format!("publishing {title}"), blob.len() as u64, self.notify);
            self.store.put_blob(name, blob, &mut meter)?;
        }
        if new && (self.store.first_writer_wins() || self.claim(&description, &artifact.manifest)?) {
            self.store.put_manifest(name, &version.to_string(), &artifact.manifest)?;
        }
        if !is_there()? {
            let cause = format!("it took {title} and does not show it; publish it again");
            return Err(Error::Failed { registry: self.location.to_string(), cause });
        }
        Ok(Published { name: name.clone(), version: version.clone(), digest, key: signer, new })
    }

    /// Wins the sole right to write a version's tag, or returns false once another has written it.
    ///
    /// The distribution API cannot write a tag on the condition that it is absent. So each publisher
    /// first adds a claim and then lists the claims: of any two, at least one sees the other. The
    /// higher id stands back, and the lower waits until it has.
    fn claim(&self, description: &Description, manifest: &[u8]) -> Result<bool> {
        let Description { name, version, .. } = description;
        let content = &Digest::of(manifest).hex()[..24];
        let attempt = getrandom::u32().map_err(|error| Error::invalid("the system's random source", error))?;
        let id = format!("{content}.{attempt:08x}");
        let put = |kind| self.store.put_manifest(name, &mark(kind, &id, version), manifest);

        put("claim")?;
        let (mut standing, deadline) = (true, Instant::now() + PATIENCE);
        loop {
            let tags = self.tags(name)?;
            if self.store.manifest(name, &version.to_string())?.is_some() {
                return Ok(false);
            }
            // A claim for the same manifest is no rival, so a publication cut short can be repeated.
            let rival = tags.claims(version).into_iter().filter(|claim| !claim.starts_with(content)).min();
            let late = Instant::now() > deadline;
            match rival {
                None if standing => return Ok(true),
                Some(rival) if standing && (late || rival < id.as_str()) => {
                    put("unclaim")?;
                    standing = false;
                }
                _ if late => {
                    return Err(Error::Claimed { package: description.title(), registry: self.location.to_string() });
                }
                _ => thread::sleep(POLL),
            }
        }
    }

    /// Withdraws a version from new use, or offers it again. Machines that have locked it still get it.
    /// Says whether that changed anything.
    pub fn set_yanked(&self, name: &str, version: &Version, yanked: bool) -> Result<bool> {
        let tags = self.tags(name)?;
        let Some(manifest) = self.store.manifest(name, &version.to_string())? else {
            let why = format!("{} has: {}", self.location, choices(tags.versions().iter().map(Version::to_string)));
            return Err(Error::NotFound { wanted: format!("{name} {version}"), why });
        };
        let changes = tags.is_yanked(version) != yanked;
        if changes {
            self.store.put_manifest(name, &tags.toggle(version), &manifest)?;
        }
        Ok(changes)
    }

    /// The names of its packages, in order.
    pub(crate) fn names(&self) -> Result<Vec<String>> {
        let mut names = self.store.names()?;
        names.retain(|name| is_package_name(name));
        names.sort();
        names.dedup();
        Ok(names)
    }

    pub(crate) fn tags(&self, name: &str) -> Result<Tags> {
        self.store.tags(checked(name)?).map(Tags)
    }

    pub(crate) fn manifest(&self, name: &str, version: &Version) -> Result<Option<Manifest>> {
        let bytes = self.store.manifest(checked(name)?, &version.to_string())?;
        bytes.map(|bytes| Manifest::parse(&format!("{name} {version} in {}", self.location), &bytes)).transpose()
    }

    /// The bytes that a manifest names.
    pub(crate) fn fetch(&self, name: &str, version: &Version, manifest: &Manifest) -> Result<Vec<u8>> {
        let title = format!("{name} {version}");
        let mut meter = Meter::new(format!("fetching {title}"), manifest.size, self.notify);
        let wasm = self.store.blob(name, manifest.digest, &mut meter)?;
        trust::unaltered(&wasm, manifest.digest).map_err(|reason| reason.of(title))?;
        Ok(wasm)
    }
}

fn checked(name: &str) -> Result<&str> {
    let problem =
        "cannot be in a registry: a name is `vendor/name` in lower case, each part ending in a letter or digit";
    if is_package_name(name) { Ok(name) } else { Err(Error::invalid(format_args!("`{name}`"), problem)) }
}

fn publishable(description: &Description) -> Result<()> {
    checked(&description.name)?;
    let problem = if !description.version.build.is_empty() {
        "has build metadata, which does not tell versions apart; remove the `+` and what follows".to_owned()
    } else if description.version.to_string().len() > LONGEST_VERSION {
        format!("has a version of more than {LONGEST_VERSION} characters")
    } else {
        return Ok(());
    };
    Err(Error::invalid(description.title(), problem))
}
