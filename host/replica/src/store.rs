//! What a replica keeps on disk, as opaque and versioned bytes. How they are kept is the node's affair.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use imc_contract::Name;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::Image;
use crate::codec::{self, FormatError, Kind};
use crate::op::Batch;

/// A committed image: the start of a log, a backup, or what a new member is given. Cheap to clone.
#[derive(Clone)]
pub struct Checkpoint(pub(crate) Arc<Image>);

impl Checkpoint {
    pub(crate) fn of(image: &Image) -> Self {
        let mut image = image.clone();
        image.take_news();
        Self(Arc::new(image))
    }

    /// The index of the last entry that it holds.
    pub fn index(&self) -> u64 {
        self.0.index
    }

    /// The machine as it was then.
    pub fn image(&self) -> &Image {
        &self.0
    }

    /// As bytes. This takes as long as the machine is large.
    pub fn encode(&self) -> Vec<u8> {
        codec::encode(Kind::Checkpoint, self)
    }

    /// Reads what [`encode`](Self::encode) wrote.
    pub fn decode(bytes: &[u8]) -> Result<Self, FormatError> {
        codec::decode(Kind::Checkpoint, bytes)
    }
}

impl Serialize for Checkpoint {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Checkpoint {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Image::deserialize(deserializer).map(|image| Self(Arc::new(image.decoded())))
    }
}

impl std::fmt::Debug for Checkpoint {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Checkpoint({})", self.index())
    }
}

/// Who a store belongs to, and what Raft must not forget.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Meta {
    pub(crate) node: Name,
    /// The Raft id under which the log was written. Without one, the checkpoint is only a seed.
    pub(crate) member: Option<u64>,
    /// Whether an operator wants the machine founded anew from that seed, majority or not.
    pub(crate) recover: bool,
    pub(crate) term: u64,
    pub(crate) vote: u64,
    pub(crate) commit: u64,
}

impl Meta {
    pub(crate) fn encode(&self) -> Bytes {
        codec::encode(Kind::Meta, self).into()
    }
}

/// One log entry with its term.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub(crate) term: u64,
    /// An encoded [`Batch`].
    pub(crate) data: Bytes,
}

impl Entry {
    pub(crate) fn encode(&self) -> Bytes {
        [&self.term.to_le_bytes(), &self.data[..]].concat().into()
    }

    fn decode(bytes: &Bytes) -> Option<Self> {
        let (term, _) = bytes.split_first_chunk()?;
        Some(Self { term: u64::from_le_bytes(*term), data: bytes.slice(term.len()..) })
    }
}

/// A change to the store, to be made whole or not at all, in the order of these fields.
#[derive(Clone, Debug)]
pub struct Write {
    /// For [`Replica::stored`](crate::Replica::stored), once this is synced.
    pub ticket: u64,
    /// Whether to drop the checkpoint and every entry.
    pub clear: bool,
    /// Replaces the checkpoint, and every entry up to its index.
    pub checkpoint: Option<Checkpoint>,
    /// Consecutive entries by index. They replace every entry from the first of them on.
    pub entries: Vec<(u64, Bytes)>,
    /// Replaces the meta record.
    pub meta: Bytes,
}

impl Write {
    /// Makes a node found the machine anew from `checkpoint` at its next start, as its only voter
    /// until the others join. If it hears that the machine is still running, it joins that instead.
    pub fn recover(node: &Name, checkpoint: Checkpoint) -> Self {
        Self::start_over(0, &Meta { node: node.clone(), recover: true, ..Meta::default() }, checkpoint)
    }

    pub(crate) fn start_over(ticket: u64, meta: &Meta, checkpoint: Checkpoint) -> Self {
        Self { ticket, clear: true, checkpoint: Some(checkpoint), entries: Vec::new(), meta: meta.encode() }
    }
}

/// All that a store holds. The default is a blank one.
#[derive(Clone, Debug, Default)]
pub struct Stored {
    /// The last [`Write::meta`].
    pub meta: Option<Bytes>,
    /// The last [`Write::checkpoint`], encoded.
    pub checkpoint: Option<Bytes>,
    /// The entries after it.
    pub entries: BTreeMap<u64, Bytes>,
}

/// Why a node cannot start from its store.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    /// It holds nothing.
    #[error("it holds no machine")]
    Blank,
    /// It makes no sense.
    #[error("it is damaged: {0}")]
    Damaged(String),
    /// A later release wrote it.
    #[error("{}", FormatError::Newer(*.0))]
    Newer(u32),
    /// It is another machine's.
    #[error("it belongs to the machine `{found}`, not to `{expected}`")]
    OtherMachine {
        /// The machine that the store holds.
        found: Name,
        /// The machine that the node is started for.
        expected: Name,
    },
    /// It is another node's.
    #[error("it belongs to the node `{found}`, not to `{expected}`")]
    OtherNode {
        /// The node that wrote the store.
        found: Name,
        /// The node that is being started.
        expected: Name,
    },
}

impl From<FormatError> for StoreError {
    fn from(error: FormatError) -> Self {
        match error {
            FormatError::Newer(format) => Self::Newer(format),
            FormatError::Damaged(why) => Self::Damaged(why),
        }
    }
}

/// A store's contents, decoded and checked.
pub(crate) struct Contents {
    pub(crate) meta: Meta,
    pub(crate) checkpoint: Checkpoint,
    pub(crate) entries: Vec<(Entry, Batch)>,
}

impl Stored {
    /// Makes a write, as a store must.
    pub fn apply(&mut self, write: &Write) {
        if write.clear {
            *self = Self::default();
        }
        if let Some(checkpoint) = &write.checkpoint {
            self.checkpoint = Some(checkpoint.encode().into());
            self.entries = self.entries.split_off(&(checkpoint.index() + 1));
        }
        if let Some((first, _)) = write.entries.first() {
            self.entries.split_off(first);
            self.entries.extend(write.entries.iter().cloned());
        }
        self.meta = Some(write.meta.clone());
    }

    /// The machine after every entry here, committed or not: the most that this node knows.
    pub fn salvage(&self) -> Result<Checkpoint, StoreError> {
        let Contents { checkpoint, entries, .. } = self.read()?.ok_or(StoreError::Blank)?;
        let mut image = checkpoint.image().afresh(true);
        entries.iter().for_each(|(entry, batch)| image.apply_entry(entry.term, batch));
        Ok(Checkpoint::of(&image))
    }

    pub(crate) fn read(&self) -> Result<Option<Contents>, StoreError> {
        let damaged = |why: String| StoreError::Damaged(why);
        let (meta, checkpoint) = match (&self.meta, &self.checkpoint) {
            (None, None) if self.entries.is_empty() => return Ok(None),
            (Some(meta), Some(checkpoint)) => {
                (codec::decode::<Meta>(Kind::Meta, meta)?, Checkpoint::decode(checkpoint)?)
            }
            _ => return Err(damaged("its checkpoint or its meta record is missing".to_owned())),
        };
        let mut entries = Vec::new();
        for (expected, (index, bytes)) in (checkpoint.index() + 1..).zip(self.entries.range(checkpoint.index() + 1..)) {
            let entry = Entry::decode(bytes).filter(|_| *index == expected);
            let entry = entry.ok_or_else(|| damaged(format!("entry {expected} is missing")))?;
            let batch = Batch::decode(&entry.data)?;
            entries.push((entry, batch));
        }
        if meta.commit > checkpoint.index() + entries.len() as u64 {
            return Err(damaged(format!("its log ends before entry {}, which was committed", meta.commit)));
        }
        Ok(Some(Contents { meta, checkpoint, entries }))
    }
}
