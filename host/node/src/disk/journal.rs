//! The file that holds a node's log: checksummed records, appended over zeros.
//!
//! ```text
//! record = length: u32, crc(body): u32, crc(offset, length, crc(body)): u32, body
//! ```
//!
//! A record is all that one sync covers, so a power cut can tear the last record and no other. That
//! tells a torn tail, which was never acknowledged and is dropped, from damage, which the node must
//! not paper over: a voter that quietly forgets entries can undo a commit. A general store answers
//! both by falling back to an older commit, which is why this is not one. Writing over zeros
//! also keeps the file's size as it is, so that a sync need not wait for the file system's journal.

use std::io;
use std::os::unix::fs::FileExt;

use bytes::Bytes;
use cap_std::fs::{Dir, OpenOptions};
use imc_replica::{Stored, Write};
use serde::{Deserialize, Serialize};

pub(super) const FILE: &str = "journal";

const HEADER: usize = 12;

/// Zeros added at a time: few enough bytes to write within a heartbeat.
const GROWTH: u64 = 256 << 10;

/// A [`Write`] as it is stored. The body of a record is a list of these.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Edit<B = Bytes> {
    clear: bool,
    checkpoint: Option<(u64, B)>,
    entries: Vec<(u64, B)>,
    meta: Option<B>,
}

impl Edit<&[u8]> {
    fn kept(self, keep: impl Fn(&[u8]) -> Bytes) -> Edit {
        let indexed = |(index, bytes)| (index, keep(bytes));
        Edit {
            clear: self.clear,
            checkpoint: self.checkpoint.map(indexed),
            entries: self.entries.into_iter().map(indexed).collect(),
            meta: self.meta.map(&keep),
        }
    }
}

impl Edit {
    /// This encodes the checkpoint, which is slow.
    pub(super) fn of(write: Write) -> Self {
        let checkpoint = write.checkpoint.map(|checkpoint| (checkpoint.index(), checkpoint.encode().into()));
        Self { clear: write.clear, checkpoint, entries: write.entries, meta: Some(write.meta) }
    }

    /// The edit that turns nothing into `stored`.
    pub(super) fn making(stored: Stored) -> Self {
        Self {
            clear: true,
            checkpoint: stored.checkpoint.map(|bytes| (0, bytes)),
            entries: stored.entries.into_iter().collect(),
            meta: stored.meta,
        }
    }

    pub(super) fn apply(self, stored: &mut Stored) {
        if self.clear {
            *stored = Stored::default();
        }
        if let Some((index, bytes)) = self.checkpoint {
            stored.checkpoint = Some(bytes);
            stored.entries.retain(|at, _| *at > index);
        }
        if let Some((first, _)) = self.entries.first() {
            stored.entries.split_off(first);
        }
        stored.entries.extend(self.entries);
        stored.meta = self.meta;
    }
}

/// What a journal holds, up to its first record that cannot be read.
pub(super) struct Contents {
    pub(super) stored: Stored,
    pub(super) end: u64,
    pub(super) tail: Tail,
}

/// What follows the last good record.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Tail {
    Clean,
    /// Part of a record that was never synced.
    Torn,
    Damaged(String),
}

/// Reads a whole journal.
pub(super) fn parse(bytes: &[u8]) -> Contents {
    parse_with(bytes, Bytes::copy_from_slice)
}

/// Reads a whole journal, and has `keep` copy or share each part of `bytes` that is stored.
pub(super) fn parse_with(bytes: &[u8], keep: impl Fn(&[u8]) -> Bytes) -> Contents {
    let mut stored = Stored::default();
    let mut end = 0;
    let tail = loop {
        let Some(body) = record_at(bytes, end) else { break tail(bytes, end) };
        let Ok(edits) = postcard::from_bytes::<Vec<Edit<&[u8]>>>(body) else {
            break Tail::Damaged(format!("the journal's record at byte {end} makes no sense"));
        };
        edits.into_iter().for_each(|edit| edit.kept(&keep).apply(&mut stored));
        end += HEADER + body.len();
    };
    Contents { stored, end: end as u64, tail }
}

fn tail(bytes: &[u8], end: usize) -> Tail {
    let claimed = header_at(bytes, end).map_or(0, |(length, _)| length + HEADER);
    if end == 0 {
        // The first record is synced before the file gets its name.
        Tail::Damaged("the journal's first record fails its checksum".to_owned())
    } else if end + claimed + HEADER > bytes.len() {
        // Room for a record and one more header is synced before the record is written.
        Tail::Damaged(format!("the journal is cut short at byte {}", bytes.len()))
    } else if bytes[end..].iter().all(|byte| *byte == 0) {
        Tail::Clean
    } else if (end + 1..bytes.len()).any(|at| record_at(bytes, at).is_some()) {
        Tail::Damaged(format!("the journal's record at byte {end} fails its checksum"))
    } else {
        Tail::Torn
    }
}

fn header(at: u64, length: u32, sum: u32) -> [u8; HEADER] {
    let mut header = [0; HEADER];
    header[..4].copy_from_slice(&length.to_le_bytes());
    header[4..8].copy_from_slice(&sum.to_le_bytes());
    // With the offset in the sum, bytes in a component's state cannot pass for a record.
    let mut seal = crc32fast::Hasher::new();
    seal.update(&at.to_le_bytes());
    seal.update(&header[..8]);
    header[8..].copy_from_slice(&seal.finalize().to_le_bytes());
    header
}

fn record(at: u64, edits: &[Edit]) -> io::Result<Vec<u8>> {
    let mut record = postcard::to_extend(edits, vec![0; HEADER]).map_err(io::Error::other)?;
    let (head, body) = record.split_at_mut(HEADER);
    let length = u32::try_from(body.len()).map_err(io::Error::other)?;
    head.copy_from_slice(&header(at, length, crc32fast::hash(body)));
    Ok(record)
}

fn header_at(bytes: &[u8], at: usize) -> Option<(usize, u32)> {
    let found = bytes.get(at..)?.first_chunk::<HEADER>()?;
    let [length, sum] = [0, 1].map(|word| u32::from_le_bytes(found.as_chunks().0[word]));
    (length > 0 && *found == header(at as u64, length, sum)).then_some((length as usize, sum))
}

fn record_at(bytes: &[u8], at: usize) -> Option<&[u8]> {
    let (length, sum) = header_at(bytes, at)?;
    bytes[at + HEADER..].get(..length).filter(|body| crc32fast::hash(body) == sum)
}

/// A journal that is open for appending.
pub(super) struct Journal {
    file: std::fs::File,
    end: u64,
    size: u64,
}

impl Journal {
    /// Begins a journal beside the one in force, with a size of at least `room` bytes.
    pub(super) fn draft(dir: &Dir, base: Edit, room: u64) -> io::Result<Self> {
        let file = dir.open_with(Self::DRAFT, OpenOptions::new().read(true).write(true).create(true).truncate(true))?;
        let record = record(0, &[base])?;
        let end = record.len() as u64;
        let size = room.max(end + HEADER as u64).next_multiple_of(GROWTH);
        let journal = Self { file: file.into_std(), end, size };
        // Piece by piece, since a sync of the journal in force queues behind whatever the disk has been given.
        for (at, piece) in (0..).step_by(GROWTH as usize).zip(record.chunks(GROWTH as usize)) {
            journal.file.write_all_at(piece, at)?;
            journal.file.sync_data()?;
        }
        journal.zero(end)?;
        Ok(journal)
    }

    const DRAFT: &str = "journal.new";

    /// Puts a draft in force.
    pub(super) fn adopt(dir: &Dir) -> io::Result<()> {
        dir.rename(Self::DRAFT, dir, FILE)?;
        dir.open(".")?.sync_all()
    }

    /// Opens the journal in force, whose records end at `end`, and wipes a torn tail.
    pub(super) fn resume(dir: &Dir, end: u64, tail: &Tail) -> io::Result<Self> {
        let file = dir.open_with(FILE, OpenOptions::new().read(true).write(true))?.into_std();
        let journal = Self { size: file.metadata()?.len(), file, end };
        if *tail == Tail::Torn {
            journal.zero(end)?;
        }
        // A process that was killed may have written a record and not synced it.
        journal.file.sync_data()?;
        Ok(journal)
    }

    /// Where the records end.
    pub(super) fn end(&self) -> u64 {
        self.end
    }

    /// Adds edits as one record, and syncs.
    pub(super) fn append(&mut self, edits: &[Edit]) -> io::Result<()> {
        let record = record(self.end, edits)?;
        self.reserve(record.len() as u64)?;
        self.file.write_all_at(&record, self.end)?;
        self.file.sync_data()?;
        self.end += record.len() as u64;
        Ok(())
    }

    fn reserve(&mut self, bytes: u64) -> io::Result<()> {
        let needed = self.end + bytes + HEADER as u64;
        if needed <= self.size {
            return Ok(());
        }
        let old = std::mem::replace(&mut self.size, needed.next_multiple_of(GROWTH));
        self.zero(old)
    }

    /// Writes zeros from an offset to the file's size, and syncs.
    fn zero(&self, from: u64) -> io::Result<()> {
        // Small writes keep the page cache's folios small, and a sync writes whole folios.
        const ZEROS: [u8; 4096] = [0; 4096];
        for (count, at) in (1..).zip((from..self.size).step_by(ZEROS.len())) {
            let zeros = &ZEROS[..(self.size - at).min(ZEROS.len() as u64) as usize];
            self.file.write_all_at(zeros, at)?;
            if at + zeros.len() as u64 == self.size || count % (GROWTH / ZEROS.len() as u64) == 0 {
                self.file.sync_data()?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn entry(index: u64) -> Edit {
        let entries = vec![(index, Bytes::from(vec![index as u8; 40]))];
        Edit { entries, meta: Some(Bytes::from_static(b"meta")), ..Edit::default() }
    }

    /// A journal of entries 1 to 3, one to a record, cut to a size that is quick to scan.
    fn written() -> (tempfile::TempDir, Dir, Vec<u8>, Vec<usize>) {
        let temporary = tempfile::tempdir().unwrap();
        let dir = Dir::open_ambient_dir(&temporary, cap_std::ambient_authority()).unwrap();
        let mut journal = Journal::draft(&dir, Edit::default(), 0).unwrap();
        Journal::adopt(&dir).unwrap();
        let ends = (1..=3).map(|index| journal.append(&[entry(index)]).map(|()| journal.end as usize).unwrap());
        let ends = ends.collect();
        let bytes = dir.read(FILE).unwrap()[..512].to_vec();
        (temporary, dir, bytes, ends)
    }

    fn indexes(contents: &Contents) -> Vec<u64> {
        contents.stored.entries.keys().copied().collect()
    }

    #[test]
    fn a_last_record_torn_at_any_byte_is_dropped_and_written_over() {
        let (_temporary, dir, whole, ends) = written();
        assert_eq!((indexes(&parse(&whole)), parse(&whole).tail), (vec![1, 2, 3], Tail::Clean));
        for cut in ends[1] + 1..ends[2] {
            // Sectors reach the disk in any order, so either half may be the one that is missing.
            for missing in [cut..ends[2], ends[1]..cut] {
                let mut bytes = whole.clone();
                bytes[missing].fill(0);
                assert_eq!((indexes(&parse(&bytes)), parse(&bytes).tail), (vec![1, 2], Tail::Torn), "cut at {cut}");
            }
        }

        let mut bytes = whole;
        bytes[ends[1]] ^= 1;
        dir.write(FILE, &bytes).unwrap();
        let torn = parse(&bytes);
        Journal::resume(&dir, torn.end, &torn.tail).unwrap().append(&[Edit::default()]).unwrap();
        assert_eq!(parse(&dir.read(FILE).unwrap()).tail, Tail::Clean);
    }

    #[test]
    fn a_flipped_bit_before_the_last_record_is_damage() {
        let (_temporary, _, whole, ends) = written();
        for at in 0..ends[1] {
            let mut bytes = whole.clone();
            bytes[at] ^= 0x10;
            assert!(matches!(parse(&bytes).tail, Tail::Damaged(_)), "byte {at}");
        }
    }

    #[test]
    fn a_file_that_lost_its_end_is_damage() {
        let (_temporary, _, whole, ends) = written();
        for length in 0..=ends[2] {
            assert!(matches!(parse(&whole[..length]).tail, Tail::Damaged(_)), "length {length}");
        }
    }

    #[test]
    fn entries_replace_those_from_their_index_on() {
        let mut stored = Stored::default();
        [1, 2, 3, 2].into_iter().for_each(|index| entry(index).apply(&mut stored));
        assert_eq!(stored.entries.keys().collect::<Vec<_>>(), [&1, &2]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn any_body_is_read_or_called_damage(body in prop::collection::vec(any::<u8>(), 1..64)) {
            let bytes = [&header(0, body.len() as u32, crc32fast::hash(&body))[..], &body, &[0; HEADER]].concat();
            prop_assert_ne!(parse(&bytes).tail, Tail::Torn);
        }
    }
}
