//! The standard components, built and embedded, so that using them needs no wasm toolchain.
//!
//! `components/build` rebuilds the packages, and a test of `imc-vendor` fails while any is stale.

use std::sync::{Arc, LazyLock};

use imc_contract::{Description, Digest};
use imc_machine::{Definition, MachineFile, Origin, Package, Report, Use};
use include_dir::{Dir, include_dir};
use semver::VersionReq;

static FILES: Dir<'static> = include_dir!("$CARGO_MANIFEST_DIR/packages");

static BUNDLED: LazyLock<Vec<Bundled>> = LazyLock::new(|| {
    let files = FILES.files().filter(|file| file.path().extension().is_some_and(|extension| extension == "wasm"));
    let mut all: Vec<Bundled> = files
        .map(|file| {
            let wasm = file.contents();
            let description = Description::of_package(wasm)
                .unwrap_or_else(|error| panic!("{} {error}; run components/build", file.path().display()));
            let package =
                Package { digest: Digest::of(wasm), description: Arc::new(description), origin: Origin::Bundled };
            Bundled { wasm, package }
        })
        .collect();
    all.sort_by_key(|bundled| (bundled.package.description.name.clone(), bundled.package.description.version.clone()));
    all
});

/// A package that comes with `imc`.
pub struct Bundled {
    /// The `.wasm` file.
    pub wasm: &'static [u8],
    /// Its digest and description.
    pub package: Package,
}

/// Every bundled package, by name and then by version.
pub fn all() -> &'static [Bundled] {
    &BUNDLED
}

/// The newest bundled version of `vendor/name` that meets the requirement.
pub fn find(name: &str, requirement: &VersionReq) -> Option<&'static Bundled> {
    all().iter().rfind(|bundled| {
        let description = &bundled.package.description;
        description.name == name && requirement.matches(&description.version)
    })
}

/// The bundled package with this digest.
pub fn by_digest(digest: Digest) -> Option<&'static Bundled> {
    all().iter().find(|bundled| bundled.package.digest == digest)
}

/// Validates the text of a machine file that uses only bundled packages.
pub fn load(text: &str) -> Result<Definition, Report> {
    MachineFile::parse("machine.toml", text.as_bytes())?.resolve(&mut |uses| {
        let bundled = match uses {
            Use::Named { name, requirement } => find(name, requirement),
            Use::Path(_) => None,
        };
        bundled.map(|bundled| bundled.package.clone()).ok_or_else(|| format!("`{uses}` is not in the bundled catalog"))
    })
}
