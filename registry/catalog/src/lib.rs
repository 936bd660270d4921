//! The standard components, built and embedded, so that using them needs no wasm toolchain.
//!
//! `components/build` rebuilds the packages, and a test of `imc-vendor` fails while any is stale.

use std::sync::{Arc, LazyLock, OnceLock};

use imc_contract::{Description, Digest};
use imc_machine::{Definition, MachineFile, Origin, Package, Report, Use};
use include_dir::{Dir, File, include_dir};
use semver::VersionReq;

static FILES: Dir<'static> = include_dir!("$CARGO_MANIFEST_DIR/packages");

/// The vendors whose packages are bundled.
pub const VENDORS: [&str; 2] = ["std", "demo"];

/// Each file is read when it is first asked for, so that a node keeps only its own packages in memory.
static BUNDLED: LazyLock<Vec<(&'static File<'static>, OnceLock<Bundled>)>> = LazyLock::new(|| {
    let files = FILES.files().filter(|file| file.path().extension().is_some_and(|extension| extension == "wasm"));
    files.map(|file| (file, OnceLock::new())).collect()
});

/// The packages whose file names contain `part`.
fn filed_under(part: &str) -> impl Iterator<Item = &'static Bundled> {
    let files = BUNDLED.iter().filter(move |(file, _)| file.path().to_string_lossy().contains(part));
    files.map(|(file, bundled)| bundled.get_or_init(|| read(file)))
}

fn read(file: &'static File<'static>) -> Bundled {
    let wasm = file.contents();
    let description = Description::of_package(wasm)
        .unwrap_or_else(|error| panic!("{} {error}; run components/build", file.path().display()));
    let package = Package { digest: Digest::of(wasm), description: Arc::new(description), origin: Origin::Bundled };
    Bundled { wasm, package }
}

/// A package that comes with `imc`.
pub struct Bundled {
    /// The `.wasm` file.
    pub wasm: &'static [u8],
    /// Its digest and description.
    pub package: Package,
}

/// Every bundled package, by name and then by version.
pub fn all() -> Vec<&'static Bundled> {
    let mut all: Vec<&Bundled> = filed_under("").collect();
    all.sort_by_key(|bundled| (&bundled.package.description.name, &bundled.package.description.version));
    all
}

/// The newest bundled version of `vendor/name` that meets the requirement.
pub fn find(name: &str, requirement: &VersionReq) -> Option<&'static Bundled> {
    let fits = |bundled: &&Bundled| {
        let description = &bundled.package.description;
        description.name == name && requirement.matches(&description.version)
    };
    filed_under(name.split_once('/')?.1).filter(fits).max_by_key(|bundled| &bundled.package.description.version)
}

/// The bundled package with this digest.
pub fn by_digest(digest: Digest) -> Option<&'static Bundled> {
    filed_under("").find(|bundled| bundled.package.digest == digest)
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

#[cfg(test)]
mod tests {
    #[test]
    fn every_package_is_of_a_listed_vendor_and_is_found_by_its_name() {
        for bundled in super::all() {
            let description = &bundled.package.description;
            let exactly = format!("={}", description.version).parse().unwrap();
            assert_eq!(super::find(&description.name, &exactly).unwrap().package.digest, bundled.package.digest);
            assert!(super::VENDORS.contains(&description.name.split_once('/').unwrap().0), "{}", description.name);
        }
    }
}
