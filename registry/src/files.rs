//! Reads that are bounded, and writes that happen whole or not at all.

use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use imc_contract::Description;
use tempfile::NamedTempFile;

use crate::error::{Error, Result};

/// The size limit of a package in bytes, which leaves room for one that carries a Python interpreter.
pub const LARGEST_PACKAGE: u64 = 64 << 20;

/// The size limit in bytes of anything else: a manifest, an index, a list of tags, a lock or key file.
pub(crate) const LARGEST_DOCUMENT: u64 = 4 << 20;

/// How many bytes are moved between two looks at the progress.
pub(crate) const CHUNK: usize = 64 << 10;

const SHARED: u32 = 0o666;
const OWNER_ONLY: u32 = 0o600;

/// Reads a `.wasm` file and what it says about itself.
pub fn read_package(path: &Path) -> Result<(Vec<u8>, Description)> {
    let wasm = read(path, LARGEST_PACKAGE, |_| {}).map_err(|error| match error {
        Error::Io { cause, .. } if cause.kind() == io::ErrorKind::NotFound => {
            Error::invalid(path.display(), "does not exist")
        }
        other => other,
    })?;
    let description = describe(path.display(), &wasm)?;
    Ok((wasm, description))
}

pub(crate) fn describe(what: impl ToString, wasm: &[u8]) -> Result<Description> {
    within(&what, wasm.len() as u64, LARGEST_PACKAGE)?;
    Description::of_package(wasm).map_err(|cause| Error::NotAPackage { what: what.to_string(), cause })
}

pub(crate) fn within(what: &impl ToString, size: u64, limit: u64) -> Result<()> {
    if size > limit { Err(Error::TooLarge { what: what.to_string(), limit }) } else { Ok(()) }
}

/// Reads at most `limit` bytes, and tells `progress` how many it has.
pub(crate) fn read(path: &Path, limit: u64, mut progress: impl FnMut(u64)) -> Result<Vec<u8>> {
    let failed = Error::io("read", path);
    let mut file = File::open(path).map_err(&failed)?;
    let mut bytes = Vec::new();
    while (&mut file).take(CHUNK as u64).read_to_end(&mut bytes).map_err(&failed)? > 0 {
        within(&path.display(), bytes.len() as u64, limit)?;
        progress(bytes.len() as u64);
    }
    Ok(bytes)
}

/// Reads a small file that need not exist.
pub(crate) fn read_optional(path: &Path) -> Result<Option<Vec<u8>>> {
    match read(path, LARGEST_DOCUMENT, |_| {}) {
        Err(Error::Io { cause, .. }) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

/// Creates or replaces a file, and tells `progress` how many bytes are written.
pub(crate) fn write(path: &Path, bytes: &[u8], progress: impl FnMut(u64)) -> Result<()> {
    place(path, bytes, SHARED, progress, |file| file.persist(path))
}

/// Creates or replaces a file that only its owner can read, even while it is being written.
pub fn write_secret(path: &Path, bytes: &[u8]) -> Result<()> {
    place(path, bytes, OWNER_ONLY, |_| {}, |file| file.persist(path))
}

/// As [`write_secret`], but fails if the file exists.
pub(crate) fn create_secret(path: &Path, bytes: &[u8]) -> Result<()> {
    place(path, bytes, OWNER_ONLY, |_| {}, |file| file.persist_noclobber(path))
}

/// Waits until no other process holds the lock at `path`, and holds it until the result is dropped.
pub(crate) fn exclusive(path: &Path) -> Result<File> {
    let lock = || {
        fs::create_dir_all(folder_of(path))?;
        let file = File::options().create(true).append(true).open(path)?;
        file.lock().map(|()| file)
    };
    lock().map_err(Error::io("lock", path))
}

fn place(
    path: &Path,
    bytes: &[u8],
    mode: u32,
    mut progress: impl FnMut(u64),
    rename: impl FnOnce(NamedTempFile) -> std::result::Result<File, tempfile::PersistError>,
) -> Result<()> {
    let folder = folder_of(path);
    let steps = || {
        fs::create_dir_all(folder)?;
        let mut file = tempfile::Builder::new().permissions(Permissions::from_mode(mode)).tempfile_in(folder)?;
        for (at, chunk) in bytes.chunks(CHUNK).enumerate() {
            file.write_all(chunk)?;
            progress((at * CHUNK + chunk.len()) as u64);
        }
        file.as_file().sync_all()?;
        rename(file)?;
        // A stick may be pulled as soon as the command returns. Some file systems cannot sync a folder.
        let _ = File::open(folder).and_then(|folder| folder.sync_all());
        Ok(())
    };
    steps().map_err(Error::io("write", path))
}

/// The folder that holds `path`, which for a bare file name is `.`.
pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
