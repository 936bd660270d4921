//! A whole machine in one file: its state, its definition and its packages.
//!
//! ```text
//! file = "imc backup\n", format: u32, crc(body): u32, body
//! ```

use bytes::Bytes;
use imc_contract::{Digest, Name};
use imc_replica::Checkpoint;
use serde::{Deserialize, Serialize};

use crate::packages::Shelf;
use crate::{Error, Folder};

const MAGIC: &[u8] = b"imc backup\n";
const FORMAT: u32 = 1;

/// All that is needed to bring a machine back on blank nodes.
pub struct Backup {
    /// The machine at one point of its log.
    pub checkpoint: Checkpoint,
    /// The bytes of its packages.
    pub packages: Vec<Bytes>,
}

#[derive(Serialize, Deserialize)]
struct Body {
    checkpoint: Bytes,
    packages: Vec<Bytes>,
}

impl Backup {
    /// Takes those of `digests` that are on the shelf. They must cover the checkpoint's components.
    pub(crate) fn gather(checkpoint: Checkpoint, digests: &[Digest], shelf: &Shelf) -> Result<Self, Error> {
        let definition = checkpoint.image().definition();
        if let Some(package) = definition.packages.values().find(|package| shelf.read(package.digest).is_none()) {
            let title = package.description.title();
            return Err(Error::Refused(format!("this node does not have the package {title} yet; try another")));
        }
        Ok(Self { checkpoint, packages: digests.iter().filter_map(|digest| shelf.read(*digest)).collect() })
    }

    /// The bytes of the file.
    pub fn encode(&self) -> Vec<u8> {
        let body = Body { checkpoint: self.checkpoint.encode().into(), packages: self.packages.clone() };
        let body = postcard::to_stdvec(&body).expect("byte strings always encode");
        [MAGIC, &FORMAT.to_le_bytes(), &crc32fast::hash(&body).to_le_bytes(), &body].concat()
    }

    /// Whether these bytes begin as a backup does.
    pub fn is_one(bytes: &[u8]) -> bool {
        bytes.starts_with(MAGIC)
    }

    /// Reads the bytes of a file, which errors call `what`.
    pub fn decode(what: &str, bytes: &[u8]) -> Result<Self, Error> {
        let damaged = |cause: &dyn ToString| Error::Damaged { what: what.to_owned(), cause: cause.to_string() };
        let rest = bytes.strip_prefix(MAGIC).ok_or_else(|| Error::Refused(format!("{what} is not an imc backup")))?;
        let (format, rest) = rest.split_first_chunk().ok_or_else(|| damaged(&"it is cut short"))?;
        if u32::from_le_bytes(*format) > FORMAT {
            return Err(Error::Newer { what: what.to_owned(), found: u32::from_le_bytes(*format), known: FORMAT });
        }
        let (sum, body) = rest.split_first_chunk().ok_or_else(|| damaged(&"it is cut short"))?;
        if u32::from_le_bytes(*sum) != crc32fast::hash(body) {
            return Err(damaged(&"it fails its checksum"));
        }
        let Body { checkpoint, packages } = postcard::from_bytes(body).map_err(|error| damaged(&error))?;
        let checkpoint = Checkpoint::decode(&checkpoint).map_err(|error| Error::Refused(format!("{what}: {error}")))?;
        Ok(Self { checkpoint, packages })
    }

    /// Fills a data folder, so that `node` founds the machine anew when it starts.
    pub fn restore(self, folder: &mut Folder, node: &Name) -> Result<(), Error> {
        folder.check(&self.checkpoint.image().definition().name, node)?;
        self.packages.iter().try_for_each(|wasm| folder.add_package(wasm))?;
        folder.refound(node, self.checkpoint)
    }
}
