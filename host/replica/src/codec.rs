//! The one encoding of all that is sent or stored: a kind, a format version, then CBOR.
//!
//! CBOR names its fields, so a field added with a default needs no new version.

use serde::Serialize;
use serde::de::DeserializeOwned;

/// The format that this release writes, and the newest that it reads.
pub(crate) const FORMAT: u8 = 1;

/// What some bytes hold.
#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Packet = b'P' as isize,
    Entry = b'E' as isize,
    Checkpoint = b'C' as isize,
    Meta = b'M' as isize,
    Recording = b'R' as isize,
}

/// Why bytes could not be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FormatError {
    /// A later release wrote them.
    #[error("it has format {0}, and this imc reads up to {FORMAT}; upgrade imc")]
    Newer(u32),
    /// They are cut short, garbled, or something else altogether.
    #[error("it is damaged: {0}")]
    Damaged(String),
}

pub(crate) fn encode(kind: Kind, value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(256);
    bytes.extend([kind as u8, FORMAT]);
    value.serialize(&mut minicbor_serde::Serializer::new(&mut bytes)).expect("plain data encodes into memory");
    bytes
}

pub(crate) fn decode<T: DeserializeOwned>(kind: Kind, bytes: &[u8]) -> Result<T, FormatError> {
    match bytes {
        [tag, format, ..] if *tag == kind as u8 && *format > FORMAT => Err(FormatError::Newer((*format).into())),
        [tag, FORMAT, body @ ..] if *tag == kind as u8 => {
            minicbor_serde::from_slice(body).map_err(|error| FormatError::Damaged(error.to_string()))
        }
        _ => Err(FormatError::Damaged("it does not begin as it should".to_owned())),
    }
}

/// Carries a value as JSON text, for the types whose form is defined in JSON.
pub(crate) mod as_json {
    use serde::de::{DeserializeOwned, Error as _};
    use serde::ser::Error as _;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub(crate) fn serialize<T: Serialize, S: Serializer>(value: &T, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            return value.serialize(serializer);
        }
        serializer.serialize_str(&serde_json::to_string(value).map_err(S::Error::custom)?)
    }

    pub(crate) fn deserialize<'de, T: DeserializeOwned, D: Deserializer<'de>>(deserializer: D) -> Result<T, D::Error> {
        if deserializer.is_human_readable() {
            return T::deserialize(deserializer);
        }
        serde_json::from_str(&String::deserialize(deserializer)?).map_err(D::Error::custom)
    }

    /// Whether a value can be read again, which one that nests too deeply cannot.
    pub(crate) fn survives<T: Serialize + DeserializeOwned>(value: &T) -> Result<(), serde_json::Error> {
        serde_json::from_str::<T>(&serde_json::to_string(value)?).map(drop)
    }
}
