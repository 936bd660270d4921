//! The memory that the log's entries are kept in.
//!
//! The log keeps thousands of small entries, made on several threads. Allocated one by one, they would lie
//! among things that outlive them, such as the history's notes, and the heaps would grow around the gaps.
//! Packed into large blocks, they go back to the system as the log is cut.

use bytes::{Bytes, BytesMut};

/// Bytes of a block: enough that a node's allocator maps it by itself. Only what is written to is resident.
const BLOCK: usize = 1 << 20;

/// An entry of this many bytes leaves whole pages free behind it, and is not worth copying.
const LARGE: usize = 64 << 10;

/// The rest of the newest block. Each block is freed with the last of its entries.
#[derive(Default)]
pub(super) struct Blocks(BytesMut);

impl Blocks {
    /// The same bytes, fit to be kept.
    pub(super) fn pack(&mut self, entry: &Bytes) -> Bytes {
        if entry.len() >= LARGE {
            return entry.clone();
        }
        if self.0.capacity() < entry.len() {
            self.0 = BytesMut::with_capacity(BLOCK);
        }
        self.0.extend_from_slice(entry);
        self.0.split().freeze()
    }
}

/// Drops the spare capacity of a new entry, if it will be kept as it is.
pub(super) fn fitted(mut entry: Vec<u8>) -> Vec<u8> {
    if entry.len() >= LARGE {
        entry.shrink_to_fit();
    }
    entry
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_entries_lie_end_to_end_and_keep_their_bytes_from_block_to_block() {
        let entries: Vec<Bytes> = (0..3000).map(|at| vec![at as u8; 1000].into()).collect();
        let mut blocks = Blocks::default();
        let packed: Vec<Bytes> = entries.iter().map(|entry| blocks.pack(entry)).collect();
        assert_eq!(packed, entries);
        let seams = packed.windows(2).filter(|pair| pair[0].as_ptr_range().end != pair[1].as_ptr());
        assert_eq!(seams.count(), 3000 * 1000 / BLOCK);
    }

    #[test]
    fn a_large_entry_is_not_copied() {
        let entry = Bytes::from(vec![1; 2 * BLOCK]);
        assert_eq!(Blocks::default().pack(&entry).as_ptr(), entry.as_ptr());
    }
}
