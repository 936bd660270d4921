//! Gathering points into few read requests. No I/O.

use std::ops::Range;

use imc_machine::Table;
use tokio_modbus::{Request, Response};

use super::codec::Cell;

/// The protocol's limit on one read, and the widest gap that costs less to read than a second request.
fn limits(table: Table) -> (usize, usize) {
    match table {
        Table::Coil | Table::Discrete => (2000, 256),
        Table::Holding | Table::Input => (125, 16),
    }
}

/// The points that one request reads: of one table, by rising address, and at least one.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Block(Vec<(usize, Cell)>);

/// The fewest blocks that hold `cells`, each given with the index of its point.
pub(super) fn plan(cells: impl IntoIterator<Item = (usize, Cell)>) -> Vec<Block> {
    let mut cells: Vec<_> = cells.into_iter().collect();
    cells.sort_by_key(|(_, cell)| (cell.table, cell.address));
    let mut blocks: Vec<Block> = Vec::new();
    for (point, cell) in cells {
        let (longest, widest_gap) = limits(cell.table);
        let joins = |block: &&mut Block| {
            let (block_span, span) = (block.span(), cell.span());
            block.table() == cell.table
                && span.start <= block_span.end + widest_gap
                && span.end - block_span.start <= longest
        };
        match blocks.last_mut().filter(joins) {
            Some(block) => block.0.push((point, cell)),
            None => blocks.push(Block(vec![(point, cell)])),
        }
    }
    blocks
}

impl Block {
    fn table(&self) -> Table {
        self.0[0].1.table
    }

    fn span(&self) -> Range<usize> {
        self.0[0].1.span().start..self.0.iter().map(|(_, cell)| cell.span().end).max().unwrap_or(0)
    }

    pub(super) fn points(&self) -> impl Iterator<Item = usize> {
        self.0.iter().map(|(point, _)| *point)
    }

    pub(super) fn request(&self) -> Request<'static> {
        let (address, count) = (self.span().start as u16, self.span().len() as u16);
        match self.table() {
            Table::Coil => Request::ReadCoils(address, count),
            Table::Discrete => Request::ReadDiscreteInputs(address, count),
            Table::Holding => Request::ReadHoldingRegisters(address, count),
            Table::Input => Request::ReadInputRegisters(address, count),
        }
    }

    /// The raw number of each point, out of a response that fits the request.
    pub(super) fn decode(&self, response: Response) -> impl Iterator<Item = (usize, f64)> {
        let words = match response {
            Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits) => bits.into_iter().map(u16::from).collect(),
            Response::ReadHoldingRegisters(words) | Response::ReadInputRegisters(words) => words,
            _ => Vec::new(),
        };
        let start = self.span().start;
        self.0.iter().filter_map(move |(point, cell)| {
            Some((*point, cell.decode(words.get(cell.span().start - start..cell.span().end - start)?)))
        })
    }

    /// Cuts off the part after its widest gap, or failing that its second half, for a device that
    /// refuses it. Gives nothing if no part would be read differently.
    pub(super) fn split(&mut self) -> Option<Self> {
        let cells = &self.0;
        let cuts = (1..cells.len()).filter(|cut| cells[cut - 1].1.span() != cells[*cut].1.span());
        let gap = |cut: usize| cells[cut].1.span().start.saturating_sub(cells[cut - 1].1.span().end);
        let cut = cuts.max_by_key(|cut| (gap(*cut), (*cut).min(cells.len() - cut)))?;
        Some(Self(self.0.split_off(cut)))
    }
}

#[cfg(test)]
mod tests {
    use imc_machine::Format;
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::select;

    use super::*;
    use crate::fixtures::seeded;
    use crate::modbus::codec::tests::cell;

    fn cells() -> impl Strategy<Value = Vec<Cell>> {
        let coil = (0..4000_u16).prop_map(|address| cell(Table::Coil, address, Format::Bool));
        let format = select(vec![Format::U16, Format::F32, Format::Bit(3)]);
        let register = (65_200..65_535_u16, format).prop_map(|(address, format)| cell(Table::Input, address, format));
        vec(prop_oneof![coil, register], 0..120)
    }

    proptest! {
        #![proptest_config(seeded())]
        #[test]
        fn every_point_is_read_once_and_within_the_limits_however_often_blocks_are_split(
            cells in cells(), splits in 0..200,
        ) {
            let mut blocks = plan(cells.iter().copied().enumerate());
            for _ in 0..splits {
                let Some(part) = blocks.iter_mut().find_map(Block::split) else { break };
                blocks.push(part);
            }
            let mut points: Vec<_> = blocks.iter().flat_map(Block::points).collect();
            points.sort();
            prop_assert_eq!(points, (0..cells.len()).collect::<Vec<_>>());
            for block in blocks {
                let span = block.span();
                let limit = if block.table() == Table::Coil { 2000 } else { 125 };
                prop_assert!(span.len() <= limit);
                for cell in block.points().map(|point| cells[point]) {
                    prop_assert!(cell.table == block.table() && span.start <= cell.span().start && cell.span().end <= span.end);
                }
            }
        }
    }

    #[test]
    fn near_points_share_a_request_until_the_device_refuses_the_gap() {
        let mut blocks =
            plan([0, 1, 2, 9, 100].map(|address| cell(Table::Input, address, Format::U16)).into_iter().enumerate());
        assert_eq!(blocks.iter().map(Block::span).collect::<Vec<_>>(), [0..10, 100..101]);
        assert_eq!(blocks[0].split().map(|part| part.span()), Some(9..10));
        assert_eq!(blocks[1].split(), None);
    }
}
