//! Blobs and tagged manifests in a folder or on a server. A store knows nothing of versions or keys.

mod folder;
mod remote;

pub(crate) use folder::Folder;
use imc_contract::Digest;
pub(crate) use remote::Remote;

use crate::error::Result;
use crate::notice::Meter;

/// A set of repositories, each named after a package.
pub(crate) trait Store {
    /// The name of every repository.
    fn names(&self) -> Result<Vec<String>>;

    /// A repository's tags; none if it does not exist.
    fn tags(&self, name: &str) -> Result<Vec<String>>;

    fn manifest(&self, name: &str, tag: &str) -> Result<Option<Vec<u8>>>;

    /// A blob's bytes, within the limit of a package. The caller checks them against the digest.
    fn blob(&self, name: &str, digest: Digest, meter: &mut Meter) -> Result<Vec<u8>>;

    /// Makes the store ready to be written, if it does not exist yet.
    fn create(&self) -> Result<()>;

    fn put_blob(&self, name: &str, bytes: &[u8], meter: &mut Meter) -> Result<()>;

    /// Tags a manifest whose blobs are stored.
    fn put_manifest(&self, name: &str, tag: &str, bytes: &[u8]) -> Result<()>;

    /// Whether [`Store::put_manifest`] leaves an existing tag as it is. If not, the last writer wins.
    fn first_writer_wins(&self) -> bool;
}
