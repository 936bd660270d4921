//! Why a node cannot start, or cannot go on.

use std::io;
use std::path::PathBuf;

use imc_contract::Name;

use crate::Ended;

/// Why a node cannot start, or cannot go on.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each variant's message says what it is")]
pub enum Error {
    #[error("cannot {what}: {cause}")]
    Io { what: String, cause: io::Error },

    #[error("the data folder {folder} is in use by {holder}; each node needs a folder of its own")]
    Locked { folder: PathBuf, holder: String },

    #[error("the data folder {folder} belongs to the machine `{found}`, not to `{expected}`")]
    OtherMachine { folder: PathBuf, found: Name, expected: Name },

    #[error("the data folder {folder} belongs to the node `{found}`, not to `{expected}`")]
    OtherNode { folder: PathBuf, found: Name, expected: Name },

    #[error("{what} has format {found}, and this imc reads up to format {known}; use a newer imc")]
    Newer { what: String, found: u32, known: u32 },

    #[error("{what} is damaged: {cause}")]
    Damaged { what: String, cause: String },

    #[error(
        "the data folder {folder} is damaged ({cause}), and the machine has no other node to refill it from; \
         `imc recover` keeps what can still be read, and `imc restore` goes back to a backup"
    )]
    OnlyCopy { folder: PathBuf, cause: String },

    #[error("the data folder {0} holds no machine")]
    Blank(PathBuf),

    #[error("the machine has no node `{name}`; it has: {known}")]
    UnknownNode { name: Name, known: String },

    #[error("duplicate node name: `{name}` is already running at {address}, where `{witness}` hears it")]
    Duplicate { name: Name, address: String, witness: Name },

    #[error("cannot listen on {address}: it is in use; is the node `{name}` running already?")]
    AddressInUse { name: Name, address: String },

    #[error(
        "{address} is not on loopback, so the machine needs certificates, and {folder} has none: \
         make them with `imc certs`, or set `insecure = true` under [machine]"
    )]
    NeedsCertificates { address: String, folder: PathBuf },

    #[error("{0}")]
    Certificate(String),

    #[error("zenoh: {0}")]
    Zenoh(zenoh::Error),

    #[error("{0}")]
    Refused(String),

    #[error(transparent)]
    Ended(#[from] Ended),
}

impl Error {
    /// For `map_err`, with what was being done as a verb phrase.
    pub(crate) fn io(what: impl Into<String>) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io { what: what.into(), cause }
    }
}
