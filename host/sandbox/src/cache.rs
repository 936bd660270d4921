//! Compiled code on disk, for those who ask for it with `IMC_CODE_CACHE`.
//!
//! The cache only ever saves time: whatever goes wrong with it, the package is compiled afresh.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::{env, fs};

use imc_contract::Digest;
use tempfile::NamedTempFile;
use wasmtime::Engine;
use wasmtime::component::Component;

use crate::Compiler;

/// The permission bits that let the group or everyone write.
const OTHERS_WRITE: u32 = 0o022;

/// Compiles `wasm`, or takes the result of an earlier time.
pub(crate) fn compile(engine: &Engine, wasm: &[u8], compiler: Compiler) -> wasmtime::Result<Component> {
    let Some(folder) = private_folder() else { return compiler.compile(engine, wasm) };
    let mut settings = DefaultHasher::new();
    engine.precompile_compatibility_hash().hash(&mut settings);
    let file = folder.join(format!("{}-{:016x}.cwasm", Digest::of(wasm).hex(), settings.finish()));
    if let Some(component) = read(engine, &file) {
        return Ok(component);
    }
    let component = compiler.compile(engine, wasm)?;
    let _ = write(&component, &folder, &file);
    Ok(component)
}

fn private_folder() -> Option<PathBuf> {
    let folder = PathBuf::from(env::var_os("IMC_CODE_CACHE").filter(|folder| !folder.is_empty())?);
    fs::DirBuilder::new().recursive(true).mode(0o700).create(&folder).ok()?;
    is_private(&folder).then_some(folder)
}

fn is_private(path: &Path) -> bool {
    let user = rustix::process::geteuid().as_raw();
    fs::metadata(path).is_ok_and(|found| found.uid() == user && found.mode() & OTHERS_WRITE == 0)
}

#[allow(unsafe_code, reason = "wasmtime cannot check machine code, so loading any is unsafe")]
fn read(engine: &Engine, file: &Path) -> Option<Component> {
    // SAFETY: only this user can write the file or its folder, and `write` makes a file appear
    // whole and never changes it. Wasmtime refuses code from another version or configuration.
    is_private(file).then(|| unsafe { Component::deserialize_file(engine, file) }.ok())?
}

fn write(component: &Component, folder: &Path, file: &Path) -> wasmtime::Result<()> {
    let mut draft = NamedTempFile::new_in(folder)?;
    draft.write_all(&component.serialize()?)?;
    draft.as_file().sync_all()?;
    draft.persist(file)?;
    Ok(())
}
