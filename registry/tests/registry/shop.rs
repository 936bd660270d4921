//! A vendor with a key and a folder registry, and a machine file beside them.

use std::cell::RefCell;
use std::fs;
use std::path::PathBuf;

use imc_contract::{DESCRIPTION_SECTION, Digest};
use imc_machine::MachineFile;
use imc_registry::{Error, Location, Notice, Registry, Resolved, Resolver, SecretKey};
use serde_json::{Value, json};
use tempfile::TempDir;

thread_local! {
    static NOTICES: RefCell<Vec<String>> = RefCell::default();
}

pub(crate) fn notify(notice: &Notice<'_>) {
    NOTICES.with_borrow_mut(|notices| notices.push(notice.to_string()));
}

/// What this test has been told since it last asked.
pub(crate) fn notices() -> String {
    NOTICES.take().join("\n")
}

#[track_caller]
pub(crate) fn fails<T>(outcome: Result<T, Error>, expected: &str) {
    let Err(error) = outcome else { panic!("expected a failure with {expected:?}") };
    assert!(error.to_string().contains(expected), "expected {expected:?} in:\n{error}");
}

/// A component that has a description and no code, which is all that a registry looks at.
pub(crate) fn package(name: &str, version: &str, doc: &str) -> Vec<u8> {
    let description = json!({
        "format": 1, "name": name, "version": version, "doc": doc,
        "skills": [{ "name": "dose" }], "state": { "writes": "test/1" },
    });
    let data = description.to_string().into_bytes().into();
    let mut component = wasm_encoder::Component::new();
    component.section(&wasm_encoder::CustomSection { name: DESCRIPTION_SECTION.into(), data });
    component.finish()
}

pub(crate) fn valve(version: &str) -> Vec<u8> {
    package("acme/valve", version, "A dosing valve.\n\nFor viscous fluids.")
}

pub(crate) fn folder(path: impl Into<PathBuf>) -> Registry {
    Registry::open(Location::Folder(path.into()), notify).unwrap()
}

pub(crate) struct Shop {
    root: TempDir,
    pub(crate) key: SecretKey,
}

impl Shop {
    /// With these versions of `acme/valve` published, and a machine that trusts their key.
    pub(crate) fn with(versions: &[&str]) -> Self {
        let root = TempDir::new().unwrap();
        let shop = Self { key: SecretKey::create(&root.path().join("acme.key")).unwrap(), root };
        shop.machine(&["store"], &format!("acme = [\"{}\"]", shop.key.public()));
        versions.iter().for_each(|version| shop.publish(&valve(version)));
        shop
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.root.path().join(name)
    }

    pub(crate) fn machine(&self, registries: &[&str], trust: &str) {
        let registries: String = registries.iter().zip(1..).map(|(place, n)| format!("r{n} = \"{place}\"\n")).collect();
        let head = "[machine]\nname = \"m\"\n[nodes.a]\naddress = \"127.0.0.1:1\"\n";
        fs::write(self.path("machine.toml"), format!("{head}[registries]\n{registries}[trust]\n{trust}\n")).unwrap();
    }

    pub(crate) fn use_registries(&self, registries: &[&str]) {
        self.machine(registries, &format!("acme = [\"{}\"]", self.key.public()));
    }

    pub(crate) fn registry(&self) -> Registry {
        folder(self.path("store"))
    }

    pub(crate) fn publish(&self, wasm: &[u8]) {
        self.registry().publish(wasm, &self.key).unwrap();
    }

    pub(crate) fn resolver(&self) -> Result<Resolver, Error> {
        let path = self.path("machine.toml");
        let bytes = fs::read(&path).unwrap();
        Resolver::new(&path, &bytes, &MachineFile::parse("machine.toml", &bytes).unwrap(), notify)
    }

    /// Resolves as one run of a command does, lock file and all.
    pub(crate) fn resolve(&self, uses: &str) -> Result<Resolved, Error> {
        let mut resolver = self.resolver()?;
        let resolved = resolver.resolve(&uses.parse().unwrap())?;
        resolver.save().map(|()| resolved)
    }

    pub(crate) fn version(&self, uses: &str) -> String {
        self.resolve(uses).unwrap().package.description.version.to_string()
    }

    pub(crate) fn remove(&self, name: &str) {
        fs::remove_dir_all(self.path(name)).unwrap();
    }

    pub(crate) fn blob(&self, digest: Digest) -> PathBuf {
        self.path("store/blobs/sha256").join(digest.hex())
    }

    pub(crate) fn put_blob(&self, bytes: &[u8]) -> Digest {
        fs::write(self.blob(Digest::of(bytes)), bytes).unwrap();
        Digest::of(bytes)
    }

    pub(crate) fn index(&self) -> Value {
        serde_json::from_slice(&fs::read(self.path("store/index.json")).unwrap()).unwrap()
    }

    pub(crate) fn edit_index(&self, edit: impl FnOnce(&mut Value)) {
        let mut index = self.index();
        edit(&mut index);
        fs::write(self.path("store/index.json"), index.to_string()).unwrap();
    }

    /// The first manifest that was published.
    pub(crate) fn manifest(&self) -> Value {
        let digest = self.index()["manifests"][0]["digest"].as_str().unwrap().parse().unwrap();
        serde_json::from_slice(&fs::read(self.blob(digest)).unwrap()).unwrap()
    }

    /// Rewrites that manifest and keeps the layout sound, as any OCI tool would.
    pub(crate) fn edit_manifest(&self, edit: impl FnOnce(&mut Value)) {
        let mut manifest = self.manifest();
        edit(&mut manifest);
        let digest = self.put_blob(manifest.to_string().as_bytes());
        self.edit_index(|index| index["manifests"][0]["digest"] = json!(digest));
    }
}
