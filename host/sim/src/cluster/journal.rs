//! All that happened in a run, in order.

use std::collections::VecDeque;
use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};

use imc_contract::MachineTime;
use imc_replica::Note;

use super::Cluster;
use crate::Edge;

/// The sightings that are kept.
const KEPT: usize = 200_000;

/// One line of the journal.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Sighting {
    /// Something was committed. It is seen when the first node learns of it.
    Note(Note),
    /// An output changed in the plant.
    Edge(Edge),
    /// Something was done to the cluster.
    Text(String),
}

impl fmt::Display for Sighting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Note(note) => write!(f, "  {}", note.what),
            Self::Edge(edge) => write!(f, "  {} writes {} to {}", edge.node, edge.value, edge.address),
            Self::Text(text) => f.write_str(text),
        }
    }
}

#[derive(Default)]
pub(super) struct Journal(VecDeque<(MachineTime, Sighting)>);

impl Journal {
    pub(super) fn add(&mut self, now: MachineTime, sighting: Sighting) {
        if self.0.len() == KEPT {
            self.0.pop_front();
        }
        self.0.push_back((now, sighting));
    }
}

impl Cluster {
    /// Adds a line to the journal.
    pub fn remark(&mut self, text: String) {
        self.journal.add(self.now, Sighting::Text(text));
    }

    /// What has happened, with its virtual time. Of a very long run, only the latest is kept.
    fn journal(&self) -> impl DoubleEndedIterator<Item = &(MachineTime, Sighting)> {
        self.journal.0.iter()
    }

    /// The committed notes in the journal.
    pub fn notes(&self) -> impl DoubleEndedIterator<Item = &Note> {
        self.journal().filter_map(|(_, sighting)| if let Sighting::Note(note) = sighting { Some(note) } else { None })
    }

    /// The last lines of the journal, as text.
    pub fn trace(&self, lines: usize) -> String {
        let last = self.journal().skip(self.journal.0.len().saturating_sub(lines));
        last.map(|(time, sighting)| format!("{time:>9} {sighting}\n")).collect()
    }

    /// A digest of the journal, to the microsecond. Two runs that differ in anything differ in this.
    pub fn fingerprint(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        self.journal().for_each(|entry| format!("{entry:?}").hash(&mut hasher));
        hasher.finish()
    }
}
