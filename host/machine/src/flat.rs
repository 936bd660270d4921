//! The named entries of a machine with everything written out: what expansion makes, and the readers read.

use crate::read::At;
use crate::report::Problems;
use crate::tree::Entries;

/// The tables of named entries, which a group may hold too.
pub(crate) const SECTIONS: [&str; 6] = ["nodes", "io", "components", "plant", "interlocks", "invariants"];

/// The named entries of a machine, under their full names.
#[derive(Clone, Debug, Default)]
pub(crate) struct Flat {
    sections: [Entries; SECTIONS.len()],
    /// What stands under `safety.inputs`.
    pub(crate) safety: Entries,
}

impl Flat {
    /// One of [`SECTIONS`].
    pub(crate) fn section(&self, name: &str) -> &Entries {
        &self.sections[Self::index(name)]
    }

    pub(crate) fn section_mut(&mut self, name: &str) -> &mut Entries {
        &mut self.sections[Self::index(name)]
    }

    fn index(section: &str) -> usize {
        SECTIONS.iter().position(|known| *known == section).expect("sections are named by this crate")
    }
}

/// The entries of a section, to be read.
pub(crate) fn entries<'a>(section: &'a Entries, problems: &'a Problems) -> impl Iterator<Item = At<'a>> {
    section.iter().map(move |(key, item)| At { key, item, problems })
}

/// The first `most` of [`entries`]. One more is an error.
pub(crate) fn at_most<'a>(most: usize, noun: &str, section: &'a Entries, problems: &'a Problems) -> Vec<At<'a>> {
    if let Some(excess) = entries(section, problems).nth(most) {
        excess.key_error(format!("the machine has {} {noun}", section.len()), format!("the limit is {most}"));
    }
    entries(section, problems).take(most).collect()
}
