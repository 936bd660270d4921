//! A node's data folder: whose it is, who has it open, and what it holds.

use std::fs::TryLockError;
use std::io::{self, ErrorKind, Write as _};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use cap_std::fs::{Dir, OpenOptions};
use imc_contract::Name;
use imc_machine::Definition;
use imc_replica::{Checkpoint, StoreError, Stored, Write};
use serde::{Deserialize, Serialize};

use super::journal::{self, Contents, Edit, Journal, Tail};
use crate::packages::Shelf;
use crate::{Backup, Error};

/// Covers the folder's layout and the journal's records. What the records carry has its own versions.
const FORMAT: u32 = 1;

const IDENTITY: &str = "identity.json";
const DEFINITION: &str = "definition.json";
const LOCK: &str = "lock";

/// A data folder that no other process has open.
pub struct Folder {
    path: PathBuf,
    dir: Arc<Dir>,
    identity: Option<Identity>,
    _lock: std::fs::File,
}

#[derive(Serialize, Deserialize)]
struct Identity {
    format: u32,
    machine: Name,
    node: Name,
}

/// All that can be made of a data folder without the other nodes.
pub struct Salvage {
    /// The machine after the last entry that can be read.
    pub checkpoint: Checkpoint,
    /// Why the entries end there, if the folder is damaged.
    pub damage: Option<String>,
}

impl Folder {
    /// Opens and locks the folder, making it if need be.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let opening = || Error::io(format!("open the data folder {}", path.display()));
        std::fs::DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(opening())?;
        let dir = Dir::open_ambient_dir(path, cap_std::ambient_authority()).map_err(opening())?;
        let mut lock = dir.open_with(LOCK, OpenOptions::new().write(true).create(true)).map_err(opening())?.into_std();
        match lock.try_lock() {
            Ok(()) => lock.set_len(0).and_then(|()| write!(lock, "{}", std::process::id())).map_err(opening())?,
            Err(TryLockError::Error(cause)) => return Err(opening()(cause)),
            Err(TryLockError::WouldBlock) => {
                let id = dir.read_to_string(LOCK).ok().and_then(|id| id.parse::<u32>().ok());
                let holder = id.map_or_else(|| "another process".to_owned(), |id| format!("another process ({id})"));
                return Err(Error::Locked { folder: path.to_owned(), holder });
            }
        }
        let mut folder = Self { path: path.to_owned(), dir: Arc::new(dir), identity: None, _lock: lock };
        folder.identity = folder.read_identity()?;
        Ok(folder)
    }

    /// Opens and locks a folder that a node has used.
    pub fn existing(path: &Path) -> Result<Self, Error> {
        if path.join(journal::FILE).exists() { Self::open(path) } else { Err(Error::Blank(path.to_owned())) }
    }

    fn read_identity(&self) -> Result<Option<Identity>, Error> {
        #[derive(Deserialize)]
        struct Format {
            format: u32,
        }
        let Some(bytes) = self.read(IDENTITY)? else { return Ok(None) };
        if let Ok(Format { format }) = serde_json::from_slice(&bytes)
            && format > FORMAT
        {
            return Err(Error::Newer { what: self.to_string(), found: format, known: FORMAT });
        }
        // The journal says whose it is too, so a node can do without this file.
        let unreadable = |error: &_| tracing::warn!("{self}: {IDENTITY} is damaged, and is written anew: {error}");
        Ok(serde_json::from_slice(&bytes).inspect_err(unreadable).ok())
    }

    /// The node that it belongs to, if any has used it.
    pub fn node(&self) -> Option<&Name> {
        self.identity.as_ref().map(|identity| &identity.node)
    }

    /// Refuses a folder that belongs to another machine or another node.
    pub fn check(&self, machine: &Name, node: &Name) -> Result<(), Error> {
        let folder = self.path.clone();
        match &self.identity {
            Some(found) if found.machine != *machine => {
                Err(Error::OtherMachine { folder, found: found.machine.clone(), expected: machine.clone() })
            }
            Some(found) if found.node != *node => {
                Err(Error::OtherNode { folder, found: found.node.clone(), expected: node.clone() })
            }
            _ => Ok(()),
        }
    }

    /// The definition that was in force when its node last ran. With it, a node starts without
    /// looking for any package.
    pub fn definition(&self) -> Option<Definition> {
        let copy = self.dir.read(DEFINITION).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
        copy.or_else(|| Some(Definition::clone(self.salvage().ok()?.checkpoint.image().definition())))
    }

    /// Keeps a package's bytes.
    pub fn add_package(&self, wasm: &[u8]) -> Result<(), Error> {
        self.shelf()?.add(wasm).map(drop)
    }

    /// The machine as far as this folder alone knows it.
    pub fn salvage(&self) -> Result<Salvage, Error> {
        let Contents { stored, tail, .. } = self.contents()?;
        let damage = if let Tail::Damaged(cause) = tail { Some(cause) } else { None };
        if stored.checkpoint.is_none() {
            return Err(match damage {
                Some(cause) => Error::Damaged { what: self.to_string(), cause },
                None => Error::Blank(self.path.clone()),
            });
        }
        Ok(Salvage { checkpoint: stored.salvage().map_err(|error| self.explain(error))?, damage })
    }

    /// A backup of what [`salvage`](Self::salvage) finds.
    pub fn backup(&self) -> Result<Backup, Error> {
        let shelf = self.shelf()?;
        Backup::gather(self.salvage()?.checkpoint, &shelf.digests(), &shelf)
    }

    /// Makes `node` found the machine anew from a checkpoint when it next starts. A journal that is
    /// here is set aside.
    pub fn refound(&mut self, node: &Name, checkpoint: Checkpoint) -> Result<(), Error> {
        let definition = checkpoint.image().definition().clone();
        crate::node::find(&definition, node)?;
        self.check(&definition.name, node)?;
        let mut stored = Stored::default();
        Edit::of(Write::recover(node, checkpoint)).apply(&mut stored);
        self.begin_journal(stored, "replaced")?;
        Self::remember(&self.dir, &definition).map_err(self.writing())?;
        self.claim(&definition.name, node)
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn dir(&self) -> &Arc<Dir> {
        &self.dir
    }

    pub(crate) fn shelf(&self) -> Result<Shelf, Error> {
        Shelf::open(&self.dir).map_err(self.writing())
    }

    /// What the replica stored.
    pub(crate) fn load(&self) -> Result<Stored, Error> {
        let Contents { stored, tail, end } = self.contents()?;
        match tail {
            Tail::Damaged(cause) => return Err(Error::Damaged { what: self.to_string(), cause }),
            Tail::Torn => tracing::warn!("{self}: the journal's last write, at byte {end}, was torn and is dropped"),
            Tail::Clean => {}
        }
        Ok(stored)
    }

    /// Marks the folder as a node's, and gives it a journal if it has none.
    pub(crate) fn claim(&mut self, machine: &Name, node: &Name) -> Result<(), Error> {
        if !self.dir.exists(journal::FILE) {
            self.begin_journal(Stored::default(), "replaced")?;
        }
        if self.identity.is_none() {
            let identity = Identity { format: FORMAT, machine: machine.clone(), node: node.clone() };
            write_json(&self.dir, IDENTITY, &identity).map_err(self.writing())?;
            self.identity = Some(identity);
        }
        Ok(())
    }

    /// Starts over from `stored`. The old journal stays as `journal.WHY-SECONDS`.
    pub(crate) fn begin_journal(&self, stored: Stored, why: &str) -> Result<(), Error> {
        Journal::draft(&self.dir, Edit::making(stored), 0).map_err(self.writing())?;
        if self.dir.exists(journal::FILE) {
            let seconds = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
            let aside = format!("{}.{why}-{seconds}", journal::FILE);
            self.dir.copy(journal::FILE, &self.dir, aside).map_err(self.writing())?;
        }
        Journal::adopt(&self.dir).map_err(self.writing())
    }

    pub(super) fn journal(&self) -> Result<Journal, Error> {
        let Contents { end, tail, .. } = self.contents()?;
        Journal::resume(&self.dir, end, &tail).map_err(self.writing())
    }

    /// Keeps a copy of the definition in force, for [`definition`](Self::definition).
    pub(crate) fn remember(dir: &Dir, definition: &Definition) -> io::Result<()> {
        write_json(dir, DEFINITION, definition)
    }

    /// Says which folder the replica is refusing.
    pub(crate) fn explain(&self, error: StoreError) -> Error {
        match error {
            StoreError::Damaged(cause) => Error::Damaged { what: self.to_string(), cause },
            other => Error::Refused(format!("{self}: {other}")),
        }
    }

    fn contents(&self) -> Result<Contents, Error> {
        let lost = self.identity.as_ref().map(|_| Tail::Damaged("its journal is missing".to_owned()));
        let none = Contents { stored: Stored::default(), end: 0, tail: lost.unwrap_or(Tail::Clean) };
        Ok(self.read(journal::FILE)?.map_or(none, |bytes| journal::parse(&bytes)))
    }

    fn read(&self, file: &str) -> Result<Option<Vec<u8>>, Error> {
        match self.dir.read(file) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            read => read.map(Some).map_err(Error::io(format!("read {}", self.path.join(file).display()))),
        }
    }

    fn writing(&self) -> impl FnOnce(io::Error) -> Error {
        Error::io(format!("write to {self}"))
    }
}

impl std::fmt::Display for Folder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "the data folder {}", self.path.display())
    }
}

fn write_json(dir: &Dir, name: &str, value: &impl Serialize) -> io::Result<()> {
    replace(dir, name, &serde_json::to_vec(value)?)
}

/// Creates or replaces a file, whole or not at all. One thread at a time may write one name.
pub(crate) fn replace(dir: &Dir, name: &str, bytes: &[u8]) -> io::Result<()> {
    let draft = format!("{name}.new");
    let mut file = dir.create(&draft)?;
    file.write_all(bytes)?;
    file.sync_all()?;
    dir.rename(&draft, dir, name)?;
    dir.open(".")?.sync_all()
}
