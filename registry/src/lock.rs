//! The lock file: which bytes each `use` of a machine file stands for.

use std::fmt;

use imc_contract::{Digest, Name};
use imc_machine::{Document, Use};
use semver::{Version, VersionReq};
use serde::{Deserialize, Serialize};
use toml_edit::{ArrayOfTables, DocumentMut, Table, value};

use crate::error::{Error, Result};

/// The newest format that this release reads, and the one that it writes.
const FORMAT: u32 = 1;

const HEADING: &str = "# Written by imc. Keep it with the machine file, and change it with `imc update`.\n";
const REMEDY: &str = "restore the lock file from version control, or delete it to choose every version anew";

/// The content of a lock file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Lock {
    /// In the order of their names and requirements, with no requirement twice.
    pins: Vec<Pin>,
}

/// The package that one requirement stands for. It carries the signature, so that the package can
/// be checked again without a registry.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pin {
    /// `vendor/name`.
    pub name: Name,
    /// What the machine file asks for.
    pub requirement: VersionReq,
    /// What it gets.
    pub version: Version,
    /// The digest of the `.wasm` file.
    pub digest: Digest,
    /// The vendor's public key.
    pub key: String,
    /// The vendor's signature.
    pub signature: String,
}

/// A pin that came, went or moved.
#[derive(Debug, PartialEq, Eq, Serialize)]
pub struct Change {
    /// `vendor/name`.
    pub name: Name,
    /// What the machine file asks for.
    pub requirement: VersionReq,
    /// The version before.
    pub from: Option<Version>,
    /// The version after.
    pub to: Option<Version>,
}

impl Lock {
    /// Reads a lock file. `path` is for messages.
    pub fn parse(path: &str, bytes: &[u8]) -> Result<Self> {
        #[derive(Deserialize)]
        struct Head {
            format: u32,
        }
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Body {
            #[serde(rename = "format")]
            _format: u32,
            #[serde(default)]
            package: Vec<Pin>,
        }
        let document = Document::parse(path, bytes).map_err(Error::File)?;
        Error::unless_newer(path, document.read::<Head>().map_err(Error::File)?.format, FORMAT)?;
        let mut lock = Self::default();
        for (at, pin) in document.read::<Body>().map_err(Error::File)?.package.into_iter().enumerate() {
            let problem = if !pin.requirement.matches(&pin.version) {
                format!("{} {} does not meet `{}`", pin.name, pin.version, pin.requirement)
            } else if lock.get(&pin.name, &pin.requirement).is_some_and(|earlier| *earlier != pin) {
                format!("{} is pinned twice", pin.uses())
            } else {
                lock.insert(pin);
                continue;
            };
            return Err(Error::File(document.error(&["package", &at.to_string(), "version"], &problem, REMEDY)));
        }
        Ok(lock)
    }

    /// Every pin.
    pub fn pins(&self) -> &[Pin] {
        &self.pins
    }

    /// Adds a pin, in place of any other for its requirement.
    pub fn insert(&mut self, pin: Pin) {
        self.pins.retain(|other| (&other.name, &other.requirement) != (&pin.name, &pin.requirement));
        self.pins.push(pin);
        self.pins.sort_by_cached_key(|pin| (pin.name.clone(), pin.requirement.to_string()));
    }

    /// The pin for this very requirement.
    pub fn get(&self, name: &str, requirement: &VersionReq) -> Option<&Pin> {
        self.pins.iter().find(|pin| pin.name == name && pin.requirement == *requirement)
    }

    /// The pin for this very requirement, or else the newest that meets it: a machine that gains a
    /// component or rewords a range keeps the versions that it has.
    pub(crate) fn serving(&self, name: &str, requirement: &VersionReq) -> Option<&Pin> {
        self.get(name, requirement).or_else(|| {
            let fitting = self.pins.iter().filter(|pin| pin.name == name && requirement.matches(&pin.version));
            fitting.max_by_key(|pin| &pin.version)
        })
    }

    /// What differs in `after`.
    pub(crate) fn changes(&self, after: &Self) -> Vec<Change> {
        let gone = self.pins.iter().filter(|pin| after.get(&pin.name, &pin.requirement).is_none());
        let change = |Pin { name, requirement, .. }: &Pin| {
            let version = |lock: &Self| lock.get(name, requirement).map(|pin| pin.version.clone());
            Change { name: name.clone(), requirement: requirement.clone(), from: version(self), to: version(after) }
        };
        after.pins.iter().chain(gone).map(change).filter(|change| change.from != change.to).collect()
    }
}

impl Pin {
    fn uses(&self) -> Use {
        Use::Named { name: self.name.clone(), requirement: self.requirement.clone() }
    }
}

/// The text of the file.
impl fmt::Display for Lock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let table = |pin: &Pin| {
            Table::from_iter([
                ("name", pin.name.to_string()),
                ("requirement", pin.requirement.to_string()),
                ("version", pin.version.to_string()),
                ("digest", pin.digest.to_string()),
                ("key", pin.key.clone()),
                ("signature", pin.signature.clone()),
            ])
        };
        let mut document = DocumentMut::new();
        document["format"] = value(i64::from(FORMAT));
        document["package"] = self.pins.iter().map(table).collect::<ArrayOfTables>().into();
        write!(f, "{HEADING}{document}")
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = &self.name;
        match (&self.from, &self.to) {
            (Some(from), Some(to)) => write!(f, "{name} {from} -> {to}"),
            (None, Some(to)) => write!(f, "{name} {to} is now pinned for `{}`", self.requirement),
            (_, None) => write!(f, "{name} is no longer pinned for `{}`", self.requirement),
        }
    }
}
