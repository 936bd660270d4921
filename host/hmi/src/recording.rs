//! A recording with the packages that it needs, so that it replays anywhere.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use imc_contract::Digest;
use imc_replica::Recording;

const MAGIC: &[u8] = b"imc-recording\0";
const FORMAT: u8 = 1;

/// What `imc record` writes and `imc replay` reads.
pub struct RecordingFile {
    /// The machine at some moment, and all that was committed after it.
    pub recording: Recording,
    /// The `.wasm` files.
    pub packages: BTreeMap<Digest, Bytes>,
}

impl RecordingFile {
    /// The packages that the recording uses and the file lacks. This reads all of it.
    pub fn missing(&self) -> BTreeSet<Digest> {
        let used = self.recording.packages().into_iter().map(|package| package.digest);
        used.filter(|digest| !self.packages.contains_key(digest)).collect()
    }

    /// The file's bytes: a mark, the format, a digest of the rest, and the parts in postcard.
    pub fn encode(&self) -> Vec<u8> {
        let parts: (Bytes, Vec<&Bytes>) = (self.recording.encode().into(), self.packages.values().collect());
        // Bytes and lists of known length always encode.
        let body = postcard::to_stdvec(&parts).unwrap_or_default();
        [MAGIC, &[FORMAT], Digest::of(&body).hex().as_bytes(), &body].concat()
    }

    /// Whether a file begins as a recording does.
    pub fn is_one(bytes: &[u8]) -> bool {
        bytes.starts_with(MAGIC)
    }

    /// Reads a file. An error continues a sentence that names it.
    pub fn decode(bytes: &[u8]) -> Result<Self, String> {
        let damaged = || "is cut short or damaged".to_owned();
        let rest = bytes.strip_prefix(MAGIC).ok_or("is not a recording; `imc record` makes one")?;
        let (&format, rest) = rest.split_first().ok_or_else(damaged)?;
        if format > FORMAT {
            return Err(format!("has format {format}, and this imc reads up to {FORMAT}; upgrade imc"));
        }
        let (digest, body) = rest.split_first_chunk::<64>().ok_or_else(damaged)?;
        if Digest::of(body).hex().as_bytes() != digest {
            return Err(damaged());
        }
        let (recording, packages): (Bytes, Vec<Bytes>) = postcard::from_bytes(body).map_err(|_| damaged())?;
        Ok(Self {
            recording: Recording::decode(&recording).map_err(|error| format!("cannot be read: {error}"))?,
            packages: packages.into_iter().map(|wasm| (Digest::of(&wasm), wasm)).collect(),
        })
    }
}
