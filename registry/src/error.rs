//! Why a package was not published, found or accepted.

use std::io;
use std::path::{Path, PathBuf};

use imc_contract::{DescriptionError, Digest, Name};
use imc_machine::Report;

pub(crate) type Result<T> = std::result::Result<T, Error>;

/// A failure. Each message is complete: it has no further cause to print.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each variant's message shows its fields")]
pub enum Error {
    /// A file or folder could not be used.
    #[error("cannot {action} {}: {cause}", path.display())]
    Io { action: &'static str, path: PathBuf, cause: io::Error },
    /// A machine file or a lock file has mistakes.
    #[error("{0}")]
    File(Report),
    /// Something does not hold what it should.
    #[error("{what} {problem}")]
    Invalid { what: String, problem: String },
    /// A file is not a package.
    #[error("{what} {cause}")]
    NotAPackage { what: String, cause: DescriptionError },
    /// Something is over its size limit.
    #[error("{what} is larger than the limit of {} KiB", limit / 1024)]
    TooLarge { what: String, limit: u64 },
    /// A later release wrote something.
    #[error("{what} has format {format}, and this imc reads up to {known}; upgrade imc")]
    Newer { what: String, format: u32, known: u32 },
    /// A registry gave no answer.
    #[error("cannot reach the registry {registry}: {cause}")]
    Unreachable { registry: String, cause: String },
    /// A registry wants credentials, or other ones.
    #[error("the registry {registry} denied access: {advice}")]
    Denied { registry: String, advice: String },
    /// A registry answered with an error.
    #[error("the registry {registry} failed: {cause}")]
    Failed { registry: String, cause: String },
    /// No registry has what was asked for.
    #[error("cannot find {wanted}: {why}")]
    NotFound { wanted: String, why: String },
    /// The version exists already.
    #[error("{package} is already in {registry} with {differs}; a version never changes, so publish a new one")]
    Taken { package: String, registry: String, differs: &'static str },
    /// Someone else has claimed the version and has not published it.
    #[error(
        "another publisher began {package} in {registry} and has not finished; \
         let them publish the same file again, or publish a new version"
    )]
    Claimed { package: String, registry: String },
    /// A package must not be run.
    #[error("{package} is refused: {reason}")]
    Refused { package: String, reason: Refusal },
}

/// Why a package must not be run.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each variant's message shows its fields")]
pub enum Refusal {
    /// It has no signature.
    #[error("it is unsigned; to run a build of your own, name its .wasm file under `use`")]
    Unsigned,
    /// Its bytes do not have the digest that names them.
    #[error("it was altered or damaged: its content is {actual}, not {expected}")]
    Altered { expected: Digest, actual: Digest },
    /// The signature is for something else.
    #[error("its signature does not match its content, name and version, so one of them was altered after signing")]
    BadSignature,
    /// The machine trusts no key of this vendor.
    #[error(
        "the machine file trusts no key for the vendor `{vendor}`; it is signed by {key}, \
         so confirm that key with the vendor and add it under [trust]"
    )]
    UnknownVendor { vendor: Name, key: String },
    /// The machine trusts other keys of this vendor.
    #[error("it is signed by {key}, which is not a key that the machine file trusts for `{vendor}`")]
    UntrustedKey { vendor: Name, key: String },
    /// It is passed off as another package.
    #[error("its content describes {actual}, and not what is claimed for it")]
    Misdescribed { actual: String },
    /// The registry has other content than the lock file pins.
    #[error("the lock file pins {pinned}, and the registry now has {offered} under the same version")]
    NotAsLocked { pinned: Digest, offered: Digest },
}

impl Error {
    pub(crate) fn io(action: &'static str, path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| Self::Io { action, path: path.to_owned(), cause }
    }

    pub(crate) fn invalid(what: impl ToString, problem: impl ToString) -> Self {
        Self::Invalid { what: what.to_string(), problem: problem.to_string() }
    }

    /// Refuses a stored format that a later release wrote.
    pub(crate) fn unless_newer(what: impl ToString, format: u32, known: u32) -> Result<()> {
        if format > known { Err(Self::Newer { what: what.to_string(), format, known }) } else { Ok(()) }
    }
}

impl Refusal {
    pub(crate) fn of(self, package: impl ToString) -> Error {
        Error::Refused { package: package.to_string(), reason: self }
    }
}
