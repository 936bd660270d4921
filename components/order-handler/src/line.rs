//! What the handler knows of the conveyors: where carriers are, what is on them, and where they can go.

use imc_sdk::prelude::*;
use std_kit::transport::{Dispatch, Report};

use crate::CONVEYORS;

#[data]
#[derive(Default)]
pub(crate) struct Line {
    sections: Table<Report>,
    /// The facts of unfinished products on free pallets. The next order takes such a pallet, and reworks what is on it.
    pub(crate) leftovers: Table<Table<Value>>,
}

/// The alarm that keeps a pallet out of use, because nobody knows what is on it.
pub(crate) fn quarantine(pallet: &str) -> String {
    format!("pallet-{}", pallet.replace('#', "-"))
}

impl Line {
    pub(crate) fn peer(&mut self, cx: &Context, peer: &str, available: bool) {
        if !available {
            self.sections.remove(peer);
        } else if cx.peers(CONVEYORS).iter().any(|conveyor| conveyor == peer) {
            cx.note(peer, &Dispatch::Watch);
        }
    }

    pub(crate) fn hear(&mut self, section: &str, report: Report) {
        // The section that a carrier has left may be slower to say so.
        for (_, other) in self.sections.iter_mut().filter(|(_, other)| other.carrier == report.carrier) {
            other.carrier = None;
        }
        self.sections.insert(section, report);
    }

    /// How many carriers the sections that are in service can take, and still move them all.
    pub(crate) fn room(&self) -> usize {
        self.sections.values().filter(|report| !report.reach.is_empty()).count().saturating_sub(2).max(1)
    }

    pub(crate) fn section_of_carrier(&self, carrier: &str) -> Option<&str> {
        self.sections.iter().find(|(_, report)| report.carrier.as_deref() == Some(carrier)).map(|(name, _)| name)
    }

    pub(crate) fn section_of_dock(&self, dock: &str) -> Option<&str> {
        self.sections.iter().find(|(_, report)| report.docks.iter().any(|name| name == dock)).map(|(name, _)| name)
    }

    /// Whether a dock can be reached from a section. With no section, whether it is in service.
    pub(crate) fn reaches(&self, from: Option<&str>, dock: &str) -> bool {
        let from = from.or_else(|| self.section_of_dock(dock)).and_then(|section| self.sections.get(section));
        from.is_some_and(|report| report.reach.contains(dock))
    }

    /// The best pallet for a new order: one with a leftover, and else the nearest to `dock`.
    pub(crate) fn free_pallet(&self, cx: &Context, dock: Option<&str>, taken: &dyn Fn(&str) -> bool) -> Option<String> {
        let pallets = self.sections.values().filter_map(|report| Some((report.carrier.as_ref()?, report)));
        let free = pallets.filter(|(pallet, _)| !taken(pallet) && cx.alarm(&quarantine(pallet)).is_none());
        let best = free.min_by_key(|(pallet, report)| {
            let way = dock.and_then(|dock| report.reach.get(dock));
            (report.reach.is_empty(), way.is_none(), !self.leftovers.contains(pallet), way)
        });
        best.map(|(pallet, _)| pallet.clone())
    }
}
