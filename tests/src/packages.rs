//! The packages of test machines: the bundled ones, and specimens that misbehave.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, LazyLock, Mutex};

use imc_contract::{Description, Digest};
use imc_machine::{Definition, MachineFile, Origin, Package, Use};
use imc_sandbox::Sandbox;
use imc_specimens::Specimen;

type Found = (Package, Arc<[u8]>);

/// The sandbox that has every package found so far.
pub fn sandbox() -> &'static Sandbox {
    static SANDBOX: LazyLock<Sandbox> = LazyLock::new(Sandbox::new);
    &SANDBOX
}

/// Loads the text of a machine file.
pub fn load(text: &str) -> Result<Definition, String> {
    let resolve = |file: MachineFile| file.resolve(&mut |uses| Ok(find(Path::new(""), uses)?.0));
    MachineFile::parse("machine.toml", text.as_bytes()).and_then(resolve).map_err(|report| report.to_string())
}

/// A bundled package, a specimen such as `specimen/panics@1`, or a file beside the machine file.
pub fn find(machine: &Path, uses: &Use) -> Result<Found, String> {
    static KNOWN: Mutex<BTreeMap<String, Found>> = Mutex::new(BTreeMap::new());
    let (name, requirement) = match uses {
        Use::Named { name, requirement } => (name, requirement),
        Use::Path(path) => {
            return local(std::fs::read(machine.with_file_name("").join(path)).map_err(|it| it.to_string())?);
        }
    };
    let mut known = KNOWN.lock().map_err(|error| error.to_string())?;
    if let Some(found) = known.get(&uses.to_string()) {
        return Ok(found.clone());
    }
    let found = match imc_catalog::find(name, requirement) {
        Some(bundled) => (bundled.package.clone(), local(bundled.wasm.to_vec())?.1),
        None => local(specimen(name).ok_or_else(|| format!("`{uses}` is not bundled"))?)?,
    };
    Ok(known.entry(uses.to_string()).or_insert(found).clone())
}

/// The same code under another digest, which any component can be swapped to.
pub(crate) fn twin(wasm: &[u8]) -> Result<Package, String> {
    const EMPTY_CUSTOM_SECTION: &[u8] = b"\x00\x05\x04twin";
    Ok(local([wasm, EMPTY_CUSTOM_SECTION].concat())?.0)
}

fn local(wasm: Vec<u8>) -> Result<Found, String> {
    let description = Arc::new(Description::of_package(&wasm).map_err(|error| error.to_string())?);
    sandbox().load(&wasm).map_err(|error| error.to_string())?;
    Ok((Package { digest: Digest::of(&wasm), description, origin: Origin::Local }, wasm.into()))
}

fn specimen(name: &str) -> Option<Vec<u8>> {
    let (specimen, format) = match name.strip_prefix("specimen/")? {
        "sound" => (Specimen::Sound, None),
        "other-state" => (Specimen::Sound, Some("test/other/1")),
        "panics" => (Specimen::Panics("the spring broke"), None),
        "endless-loop" => (Specimen::EndlessLoop, None),
        "memory-grab" => (Specimen::MemoryGrab, None),
        "sets-other-signal" => (Specimen::SetsSignal("other"), None),
        "traps-on-restore" => (Specimen::TrapsOnRestore, None),
        "traps-on-tenth-event" => (Specimen::TrapsOnTenthEvent, None),
        "lacks-count" => (Specimen::LacksCount, None),
        "counts-otherwise" => (Specimen::ReadsClock, None),
        "moves-while-unsafe" => (Specimen::MovesWhileUnsafe, None),
        _ => return None,
    };
    Some(specimen.wasm_described(|description| {
        description["name"] = name.into();
        description["state"]["writes"] = format.unwrap_or("test/relay/1").into();
    }))
}
