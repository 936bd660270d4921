//! Turning outputs that are due into one write request, in a form that the device accepts. No I/O.
//!
//! A request covers only addresses that it was given a value for: it never bridges a gap.

use std::collections::{BTreeMap, BTreeSet};

use imc_machine::{Format, Table};
use tokio_modbus::{ExceptionCode, Request};

use super::codec::Cell;
use super::objects_to_form;

/// An output with its words, as in [`Change`](crate::link::Change).
#[derive(Clone, Debug)]
pub(super) struct Encoded {
    pub(super) output: usize,
    pub(super) cell: Cell,
    pub(super) words: Vec<u16>,
    pub(super) needed: bool,
}

/// One write, and the outputs that it sets.
#[derive(Debug, PartialEq)]
pub(super) struct Write {
    pub(super) outputs: Vec<usize>,
    pub(super) table: Table,
    pub(super) address: u16,
    pub(super) form: Form,
}

#[derive(Debug, PartialEq)]
pub(super) enum Form {
    /// A request for each word: one, or two for a device that has no multiple write.
    Single(Vec<u16>),
    Multiple(Vec<u16>),
    /// Gives the bits in `mask` the values in `bits`.
    Masked {
        mask: u16,
        bits: u16,
    },
    /// The same, by reading the register and writing it back.
    Modified {
        mask: u16,
        bits: u16,
    },
}

/// What a device has been found to refuse.
#[derive(Debug, Default)]
pub(super) struct Quirks {
    no_single: BTreeSet<Table>,
    no_multiple: BTreeSet<Table>,
    pub(super) no_mask: bool,
    /// Outputs that were in a merged write that was refused.
    alone: BTreeSet<usize>,
}

impl Quirks {
    /// The write for the first of `due`, with as many needed neighbours as fit.
    pub(super) fn plan(&self, due: &[Encoded]) -> Option<Write> {
        let first = due.first()?;
        let table = first.cell.table;
        if is_bit(first) {
            let bits = due.iter().filter(|other| is_bit(other) && other.cell.address == first.cell.address);
            let outputs = bits.clone().map(|bit| bit.output).collect();
            let (mask, bits) =
                bits.fold((0, 0), |(mask, bits), bit| (mask | bit.cell.encode(1.0)[0], bits | bit.words[0]));
            let form = if self.no_mask { Form::Modified { mask, bits } } else { Form::Masked { mask, bits } };
            return Some(Write { outputs, table, address: first.cell.address, form });
        }
        let run = self.run(first, due);
        let words = run.iter().flat_map(|output| output.words.iter().copied()).collect();
        let outputs = run.iter().map(|output| output.output).collect();
        Some(Write { outputs, table, address: run[0].cell.address, form: self.form(table, words) })
    }

    /// The form in which whole words are written.
    pub(super) fn form(&self, table: Table, words: Vec<u16>) -> Form {
        let single = self.no_multiple.contains(&table) || words.len() == 1 && !self.no_single.contains(&table);
        if single { Form::Single(words) } else { Form::Multiple(words) }
    }

    /// The unbroken run of outputs around `first`, which starts and ends with a needed one.
    fn run<'a>(&self, first: &'a Encoded, due: &'a [Encoded]) -> Vec<&'a Encoded> {
        let table = first.cell.table;
        if self.no_multiple.contains(&table) || self.alone.contains(&first.output) {
            return vec![first];
        }
        let mergeable =
            |other: &&Encoded| other.cell.table == table && !is_bit(other) && !self.alone.contains(&other.output);
        let by_start: BTreeMap<_, _> =
            due.iter().filter(mergeable).map(|other| (other.cell.span().start, other)).collect();
        let longest = if table == Table::Coil { 1968 } else { 123 };
        let (mut span, mut run) = (first.cell.span(), vec![first]);
        while let Some(next) = by_start.get(&span.end).filter(|next| span.len() + next.words.len() <= longest) {
            span.end = next.cell.span().end;
            run.push(next);
        }
        while run.pop_if(|last| !last.needed && last.output != first.output).is_some() {}
        span.end = run[run.len() - 1].cell.span().end;
        for (_, before) in by_start.range(..span.start).rev() {
            if before.cell.span().end != span.start || span.len() + before.words.len() > longest {
                break;
            }
            span.start = before.cell.span().start;
            run.insert(0, before);
        }
        let start = run.iter().position(|output| output.needed).unwrap_or(0);
        run.split_off(start)
    }

    /// Learns from the refusal of `request`, which was made for `write`. Says whether another form is left to try.
    pub(super) fn learn(&mut self, write: &Write, request: &Request<'_>, exception: ExceptionCode) -> bool {
        let unknown = exception == ExceptionCode::IllegalFunction;
        let table = write.table;
        let untried = !self.no_single.contains(&table) && !self.no_multiple.contains(&table);
        match (request, &write.form) {
            _ if !objects_to_form(exception) => false,
            (Request::MaskWriteRegister(..), _) => !std::mem::replace(&mut self.no_mask, true),
            (Request::WriteSingleCoil(..) | Request::WriteSingleRegister(..), _) => {
                unknown && untried && self.no_single.insert(table)
            }
            (Request::WriteMultipleCoils(..) | Request::WriteMultipleRegisters(..), form) => {
                if unknown && untried {
                    self.no_multiple.insert(table)
                } else if matches!(form, Form::Multiple(_)) && write.outputs.len() > 1 {
                    self.alone.extend(&write.outputs);
                    true
                } else {
                    false
                }
            }
            _ => false,
        }
    }
}

fn is_bit(output: &Encoded) -> bool {
    matches!(output.cell.format, Format::Bit(_))
}

impl Form {
    /// The requests that write it at `address`. For [`Form::Modified`], the read that comes first.
    pub(super) fn requests(&self, table: Table, address: u16) -> Vec<Request<'static>> {
        let coil = table == Table::Coil;
        match self {
            Self::Single(words) if coil => {
                words.iter().map(|word| Request::WriteSingleCoil(address, *word != 0)).collect()
            }
            Self::Single(words) => {
                (address..=u16::MAX).zip(words).map(|(at, word)| Request::WriteSingleRegister(at, *word)).collect()
            }
            Self::Multiple(words) if coil => {
                vec![Request::WriteMultipleCoils(address, words.iter().map(|word| *word != 0).collect())]
            }
            Self::Multiple(words) => vec![Request::WriteMultipleRegisters(address, words.clone().into())],
            Self::Masked { mask, bits } => vec![Request::MaskWriteRegister(address, !mask, *bits)],
            Self::Modified { .. } => vec![Request::ReadHoldingRegisters(address, 1)],
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::fixtures::seeded;
    use crate::modbus::codec::tests::cell;

    /// Outputs of one or two registers, now and then with a gap before them, in any order.
    fn outputs() -> impl Strategy<Value = Vec<Encoded>> {
        let output = (prop::bool::weighted(0.02), any::<bool>(), any::<bool>(), any::<u16>());
        let laid_out = vec(output, 1..200).prop_map(|outputs| {
            let mut address = 0;
            let encode = |(output, (gap, wide, needed, value)): (usize, (bool, bool, bool, u16))| {
                let cell = cell(Table::Holding, address + u16::from(gap), if wide { Format::U32 } else { Format::U16 });
                address = cell.span().end as u16;
                Encoded { output, cell, words: cell.encode(value.into()), needed }
            };
            outputs.into_iter().enumerate().map(encode).collect::<Vec<_>>()
        });
        laid_out.prop_shuffle()
    }

    proptest! {
        #![proptest_config(seeded())]
        #[test]
        fn a_write_sets_the_most_urgent_output_and_touches_only_what_it_was_given(mut due in outputs()) {
            due[0].needed = true;
            let write = Quirks::default().plan(&due).unwrap();
            let (Form::Single(words) | Form::Multiple(words)) = &write.form else { panic!("{write:?}") };
            prop_assert!(words.len() <= 123 && write.outputs.contains(&due[0].output));
            let touched: BTreeMap<_, _> = (usize::from(write.address)..).zip(words).collect();
            let claimed = due.iter().filter(|output| write.outputs.contains(&output.output));
            prop_assert_eq!(touched, claimed.flat_map(|output| output.cell.span().zip(&output.words)).collect());
        }
    }

    #[test]
    fn unchanged_coils_join_changed_ones_but_never_lengthen_a_write() {
        let coil = |(address, needed): (u16, bool)| {
            let cell = cell(Table::Coil, address, Format::Bool);
            Encoded { output: address.into(), cell, words: vec![needed.into()], needed }
        };
        let due = [(3, true), (1, true), (6, true), (0, false), (2, false), (4, false)].map(coil);
        let expected =
            Write { outputs: vec![1, 2, 3], table: Table::Coil, address: 1, form: Form::Multiple(vec![1, 0, 1]) };
        assert_eq!(Quirks::default().plan(&due), Some(expected));
    }
}
