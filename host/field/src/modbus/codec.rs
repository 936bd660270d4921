//! Between numbers and the words on the wire. A coil counts as a word that is 0 or 1.

use std::ops::Range;

use imc_machine::{Format, Location, Point, Table, WordOrder};

/// Where a point is in a Modbus device, and how it is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Cell {
    pub(super) table: Table,
    pub(super) address: u16,
    pub(super) format: Format,
    pub(super) order: WordOrder,
}

impl Cell {
    pub(super) fn of(point: &Point) -> Option<Self> {
        let Location::Modbus { table, address, format, order } = point.location else { return None };
        let cell = Self { table, address, format, order };
        (cell.span().end <= 1 << 16 && !matches!(format, Format::Bit(16..))).then_some(cell)
    }

    /// The addresses that it takes.
    pub(super) fn span(self) -> Range<usize> {
        usize::from(self.address)..usize::from(self.address) + usize::from(self.format.width())
    }

    /// The number in `words`, which are those of its span.
    pub(super) fn decode(self, words: &[u16]) -> f64 {
        let bits = self.reorder(words.to_vec()).iter().fold(0, |bits, word| bits << 16 | u32::from(*word));
        match self.format {
            Format::Bool => f64::from(bits != 0),
            Format::Bit(bit) => f64::from(bits >> bit & 1),
            Format::U16 | Format::U32 => f64::from(bits),
            Format::I16 => f64::from(bits as i16),
            Format::I32 => f64::from(bits as i32),
            Format::F32 => f64::from(f32::from_bits(bits)),
        }
    }

    /// The words for `raw`, or for the nearest number that the format holds. It never wraps round.
    pub(super) fn encode(self, raw: f64) -> Vec<u16> {
        let whole = raw.round();
        let bits = match self.format {
            Format::Bool => u32::from(raw != 0.0),
            Format::Bit(bit) => u32::from(raw != 0.0) << bit,
            Format::U16 => u32::from(whole as u16),
            Format::I16 => whole as i16 as u32,
            Format::U32 => whole as u32,
            Format::I32 => whole as i32 as u32,
            Format::F32 => (raw as f32).clamp(f32::MIN, f32::MAX).to_bits(),
        };
        self.reorder((0..self.format.width()).rev().map(|word| (bits >> (16 * word)) as u16).collect())
    }

    /// Goes from the wire's order to most significant first, or back.
    fn reorder(self, mut words: Vec<u16>) -> Vec<u16> {
        if matches!(self.order, WordOrder::Cdab | WordOrder::Dcba) {
            words.reverse();
        }
        if matches!(self.order, WordOrder::Badc | WordOrder::Dcba) && self.format != Format::Bool {
            words.iter_mut().for_each(|word| *word = word.swap_bytes());
        }
        words
    }
}

#[cfg(test)]
pub(super) mod tests {
    use proptest::prelude::*;
    use proptest::sample::select;

    use super::*;
    use crate::fixtures::seeded;

    const ORDERS: [WordOrder; 4] = [WordOrder::Abcd, WordOrder::Cdab, WordOrder::Badc, WordOrder::Dcba];
    const NUMBERS: [Format; 5] = [Format::U16, Format::I16, Format::U32, Format::I32, Format::F32];

    pub(in crate::modbus) fn cell(table: Table, address: u16, format: Format) -> Cell {
        Cell { table, address, format, order: WordOrder::Abcd }
    }

    proptest! {
        #![proptest_config(seeded())]
        #[test]
        fn any_words_survive_decoding_and_encoding(
            words in any::<[u16; 2]>(), format in select(&NUMBERS[..]), order in select(&ORDERS[..]),
        ) {
            let cell = Cell { order, ..cell(Table::Holding, 0, format) };
            let words = &words[cell.span()];
            prop_assume!(cell.decode(words).is_finite());
            prop_assert_eq!(cell.encode(cell.decode(words)), words);
        }

        #[test]
        fn a_larger_number_never_becomes_a_smaller_one(
            low in -1e10..1e10, step in 0.0..1e10, scale in select(&[1e-5, 1.0, 1e30][..]), format in select(&NUMBERS[..]),
        ) {
            let cell = cell(Table::Holding, 0, format);
            let [low, high] = [low, low + step].map(|raw: f64| cell.decode(&cell.encode(raw * scale)));
            prop_assert!(low <= high && low.is_finite() && high.is_finite());
        }
    }

    #[test]
    fn each_order_puts_the_bytes_where_its_name_says() {
        let words = ORDERS.map(|order| Cell { order, ..cell(Table::Holding, 0, Format::U32) }.encode(168_496_141.0));
        assert_eq!(words, [[0x0a0b, 0x0c0d], [0x0c0d, 0x0a0b], [0x0b0a, 0x0d0c], [0x0d0c, 0x0b0a]]);
    }
}
