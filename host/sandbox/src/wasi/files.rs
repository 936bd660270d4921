//! `wasi:filesystem` over the granted folders. cap-std keeps every path inside them.
//!
//! Nodes with equal files must give equal answers: listings are sorted, and there are no timestamps.

use std::io::{self, ErrorKind};
use std::sync::Arc;

use cap_std::fs::{Dir, File, FileExt, FileType, Metadata, MetadataExt};
use wasmtime::Result;
use wasmtime::component::{Linker, Val};

use super::types::{
    Advice, DescriptorFlags, DescriptorStat, DescriptorType, DirectoryEntry, ErrorCode, MetadataHashValue, OpenFlags,
    PathFlags,
};
use super::{Handle, Interface, Object};
use crate::host::Host;

/// The fuel that a system call costs: about as many instructions would take as long.
pub(super) const DISK_FUEL: u64 = 5_000;

/// Bytes that one read returns at most.
const LONGEST_READ: u64 = 64 << 10;

const WRITING_METHODS: [&str; 12] = [
    "write-via-stream",
    "append-via-stream",
    "set-size",
    "set-times",
    "write",
    "create-directory-at",
    "set-times-at",
    "link-at",
    "remove-directory-at",
    "rename-at",
    "symlink-at",
    "unlink-file-at",
];

type Attempt<T> = std::result::Result<T, ErrorCode>;
type Answer<T> = Result<(Attempt<T>,)>;
type PathParams = (Handle, PathFlags, String);

pub(super) fn add_to_linker(linker: &mut Linker<Host>) -> Result<()> {
    Interface::new(linker, "filesystem/preopens", &[])?.define("get-directories", |host, ()| {
        let folders = host.wasi.folders.clone().into_iter();
        let opened = folders.map(|(name, folder)| Ok((host.wasi.open(Object::Folder(folder))?, name)));
        Ok((opened.collect::<Result<Vec<_>>>()?,))
    })?;

    let method = |name: &str| format!("[method]descriptor.{name}");
    let mut types = Interface::new(linker, "filesystem/types", &["descriptor", "directory-entry-stream"])?;
    for name in WRITING_METHODS {
        types.0.func_new(&method(name), |mut store, _, _, results| {
            results.fill(Val::Result(Err(Some(Box::new(Val::Enum("read-only".to_owned()))))));
            Ok(store.data_mut().burn(DISK_FUEL)?)
        })?;
    }
    types
        .define(&method("open-at"), open_at)?
        .define(&method("read"), read)?
        .define(&method("read-via-stream"), read_via_stream)?
        .define(&method("read-directory"), read_directory)?
        .define(&method("readlink-at"), |host, (at, path): (Handle, String)| {
            on(host, &at, |at| Ok(at.folder()?.read_link(path)?.to_string_lossy().into_owned()))
        })?
        .define(&method("get-type"), |host, (at,): (Handle,)| on(host, &at, |at| Ok(stat(&at.metadata()?).type_)))?
        .define(&method("stat"), |host, (at,): (Handle,)| on(host, &at, |at| Ok(stat(&at.metadata()?))))?
        .define(&method("stat-at"), |host, params| Ok((metadata_at(host, params)?.0.map(|found| stat(&found)),)))?
        .define(&method("metadata-hash"), |host, (at,): (Handle,)| on(host, &at, |at| Ok(identity(&at.metadata()?))))?
        .define(&method("metadata-hash-at"), |host, params| {
            Ok((metadata_at(host, params)?.0.map(|found| identity(&found)),))
        })?
        .define(&method("is-same-object"), |host, (one, other): (Handle, Handle)| {
            let mut id = |at| on(host, at, |at| at.metadata().map(|found| (found.dev(), found.ino())));
            Ok((matches!((id(&one)?.0, id(&other)?.0), (Ok(one), Ok(other)) if one == other),))
        })?
        .define(&method("get-flags"), |_, _: (Handle,)| Ok((Attempt::Ok(DescriptorFlags::READ),)))?
        .define(&method("advise"), |_, _: (Handle, u64, u64, Advice)| Ok((Attempt::Ok(()),)))?
        .define(&method("sync"), |_, _: (Handle,)| Ok((Attempt::Ok(()),)))?
        .define(&method("sync-data"), |_, _: (Handle,)| Ok((Attempt::Ok(()),)))?
        .define("filesystem-error-code", |_, _: (Handle,)| Ok((None::<ErrorCode>,)))?
        .define("[method]directory-entry-stream.read-directory-entry", |host, (listing,): (Handle,)| {
            Ok((match host.wasi.objects.get_mut(&listing)? {
                Object::Listing(entries) => Ok(entries.next()),
                _ => Err(ErrorCode::BadDescriptor),
            },))
        })?;
    Ok(())
}

impl Object {
    fn folder(&self) -> Attempt<&Dir> {
        if let Self::Folder(folder) = self { Ok(folder) } else { Err(ErrorCode::NotDirectory) }
    }

    fn file(&self) -> Attempt<&Arc<File>> {
        if let Self::File(file) = self { Ok(file) } else { Err(ErrorCode::IsDirectory) }
    }

    fn metadata(&self) -> Attempt<Metadata> {
        Ok(if let Self::File(file) = self { file.metadata()? } else { self.folder()?.dir_metadata()? })
    }
}

impl From<io::Error> for ErrorCode {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::NotFound => Self::NoEntry,
            // This is also how cap-std refuses a path that leads out of its folder.
            ErrorKind::PermissionDenied => Self::NotPermitted,
            ErrorKind::NotADirectory => Self::NotDirectory,
            ErrorKind::IsADirectory => Self::IsDirectory,
            ErrorKind::InvalidInput | ErrorKind::InvalidFilename => Self::Invalid,
            _ => Self::Io,
        }
    }
}

/// Does something to a file or folder, and charges for it.
fn on<T>(host: &mut Host, at: &Handle, action: impl FnOnce(&Object) -> Attempt<T>) -> Answer<T> {
    host.burn(DISK_FUEL)?;
    Ok((action(host.wasi.objects.get(at)?),))
}

fn hand_over(host: &mut Host, (made,): (Attempt<Object>,)) -> Answer<Handle> {
    Ok((match made {
        Ok(object) => Ok(host.wasi.open(object)?),
        Err(code) => Err(code),
    },))
}

fn metadata_at(host: &mut Host, (at, flags, path): PathParams) -> Answer<Metadata> {
    on(host, &at, |at| look_up(at.folder()?, flags, &path))
}

fn look_up(folder: &Dir, flags: PathFlags, path: &str) -> Attempt<Metadata> {
    Ok(if flags.contains(PathFlags::SYMLINK_FOLLOW) {
        folder.metadata(path)?
    } else {
        folder.symlink_metadata(path)?
    })
}

fn open_at(
    host: &mut Host,
    (at, flags, path, how, access): (Handle, PathFlags, String, OpenFlags, DescriptorFlags),
) -> Answer<Handle> {
    let opened = on(host, &at, |at| {
        if how.intersects(OpenFlags::CREATE | OpenFlags::TRUNCATE) || access.contains(DescriptorFlags::WRITE) {
            return Err(ErrorCode::ReadOnly);
        }
        let folder = at.folder()?;
        match kind(look_up(folder, flags, &path)?.file_type()) {
            DescriptorType::Directory => Ok(Object::Folder(Arc::new(folder.open_dir(path)?))),
            _ if how.contains(OpenFlags::DIRECTORY) => Err(ErrorCode::NotDirectory),
            DescriptorType::RegularFile => Ok(Object::File(Arc::new(folder.open(path)?))),
            DescriptorType::SymbolicLink => Err(ErrorCode::Loop),
            // A pipe or a device could keep the control thread waiting.
            _ => Err(ErrorCode::NotPermitted),
        }
    })?;
    hand_over(host, opened)
}

pub(super) fn read_at(file: &File, offset: u64, length: u64) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; length.min(LONGEST_READ) as usize];
    let length = file.read_at(&mut bytes, offset)?;
    bytes.truncate(length);
    Ok(bytes)
}

fn read(host: &mut Host, (at, length, offset): (Handle, u64, u64)) -> Answer<(Vec<u8>, bool)> {
    host.burn(length.min(LONGEST_READ))?;
    on(host, &at, |at| {
        let bytes = read_at(at.file()?, offset, length)?;
        let ended = bytes.is_empty() && length > 0;
        Ok((bytes, ended))
    })
}

fn read_via_stream(host: &mut Host, (at, offset): (Handle, u64)) -> Answer<Handle> {
    let reader = on(host, &at, |at| Ok(Object::Reader(Some((at.file()?.clone(), offset)))))?;
    hand_over(host, reader)
}

fn read_directory(host: &mut Host, (at,): (Handle,)) -> Answer<Handle> {
    let (listed,) = on(host, &at, |at| {
        let mut entries = Vec::new();
        for entry in at.folder()?.entries()? {
            let entry = entry?;
            let name = entry.file_name().to_string_lossy().into_owned();
            entries.push(DirectoryEntry { type_: kind(entry.file_type()?), name });
        }
        entries.sort_by(|one, other| one.name.cmp(&other.name));
        Ok(entries)
    })?;
    host.burn(listed.as_ref().map_or(0, Vec::len) as u64 * DISK_FUEL / 10)?;
    hand_over(host, (listed.map(|entries| Object::Listing(entries.into_iter())),))
}

fn kind(of: FileType) -> DescriptorType {
    match of {
        _ if of.is_dir() => DescriptorType::Directory,
        _ if of.is_file() => DescriptorType::RegularFile,
        _ if of.is_symlink() => DescriptorType::SymbolicLink,
        _ => DescriptorType::Unknown,
    }
}

fn stat(metadata: &Metadata) -> DescriptorStat {
    DescriptorStat {
        type_: kind(metadata.file_type()),
        link_count: 1,
        size: if metadata.is_file() { metadata.len() } else { 0 },
        data_access_timestamp: None,
        data_modification_timestamp: None,
        status_change_timestamp: None,
    }
}

/// What C libraries use for an inode number. It is the one answer that differs between nodes.
fn identity(metadata: &Metadata) -> MetadataHashValue {
    MetadataHashValue { lower: metadata.ino(), upper: metadata.dev() }
}
