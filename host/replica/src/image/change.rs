//! A swap or an apply on its way: staged, tried by every node, then put in force by one operation.

use std::collections::BTreeSet;
use std::time::Duration;

use imc_contract::{Name, choices};
use imc_machine::Definition;
use serde::{Deserialize, Serialize};

use super::reconfigure::needs_new_instance;
use super::{Due, Image, clipped, push_bounded};
use crate::{Accepted, Answer, Change, ChangeState, ChangeStatus, Happening, RefusalKind};

/// How long the nodes have to fetch, compile and try a change. An interpreter in a package is slow to compile.
const PREPARING: Duration = Duration::from_secs(300);
/// Finished changes that are remembered, besides the history.
const CHANGES: usize = 16;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Staged {
    pub(crate) id: u64,
    pub(crate) change: Change,
    /// The running components that get a new instance, or are removed.
    touched: Vec<Name>,
    /// Those whose state cannot be carried over.
    fresh: BTreeSet<Name>,
    /// The nodes that have tried it.
    pub(crate) checked: BTreeSet<Name>,
}

impl Image {
    pub(super) fn stage(&mut self, by: &Name, change: &Change) -> Answer {
        let conflict = |text: String| Err(RefusalKind::Conflict.because(text));
        if let (Some(_), Some(other)) = (&self.staged, self.changes.back()) {
            return conflict(format!(
                "change {}, by {}, is under way; try again when it has ended",
                other.id, other.by
            ));
        }
        if change.base != self.revision {
            return conflict(format!(
                "the machine has changed meanwhile, from revision {} to {}; look at the difference again",
                change.base, self.revision
            ));
        }
        let (old, new) = (&self.definition, &change.definition);
        if new.name != old.name || new.durability != old.durability {
            return Err(RefusalKind::Invalid.because("a running machine keeps its name and its durability"));
        }
        let differs =
            |name: &&Name| new.components.get(*name).is_none_or(|it| needs_new_instance(&old.components[*name], it));
        let touched: Vec<Name> = old.components.keys().filter(differs).cloned().collect();
        let mut fresh = BTreeSet::new();
        for name in &touched {
            match self.unreadable_state(name, new) {
                Some(why) if !change.when_idle || change.shadow => return conflict(offer_when_idle(&why, change)),
                Some(_) => drop(fresh.insert(name.clone())),
                None => {}
            }
        }
        if let Some(why) = self.why_not_now(change, &touched) {
            return conflict(why);
        }
        let id = self.changes.back().map_or(1, |last| last.id + 1);
        let differences = summary(imc_machine::diff(old, new).iter().map(ToString::to_string));
        let status = ChangeStatus { id, by: by.clone(), state: ChangeState::Preparing, reason: None, differences };
        push_bounded(&mut self.changes, status.clone(), CHANGES);
        self.record(Happening::Change { change: status });
        self.staged = Some(Staged { id, change: change.clone(), touched, fresh, checked: BTreeSet::new() });
        self.agenda.insert((self.time + PREPARING, Due::ChangeExpired(id)));
        self.news.redefined = true;
        Ok(Accepted { text: format!("change {id} is being prepared"), change: Some(id) })
    }

    /// Why a component's package in `new` cannot take over its state.
    fn unreadable_state(&self, name: &Name, new: &Definition) -> Option<String> {
        let next = new.description(new.components.get(name)?)?;
        let slot = self.slots.get(name).filter(|slot| slot.fault.is_none())?;
        let written = [&slot.state.as_ref()?.format, &self.description(name)?.state.writes];
        let format = written.into_iter().find(|format| !next.state.can_read(format))?;
        Some(format!("{} cannot read the state of `{name}`, which has the format `{format}`", next.title()))
    }

    /// Why a change must not be put in force as the machine is now.
    fn why_not_now(&self, change: &Change, touched: &[Name]) -> Option<String> {
        let new = &change.definition;
        if change.shadow {
            return touched.is_empty().then(|| "that package is already running".to_owned());
        }
        let removed = touched.iter().filter(|name| !new.components.contains_key(*name));
        if let Some(busy) = removed.into_iter().find(|name| !change.when_idle && self.has_job(name)) {
            return Some(format!("`{busy}` has an open job, and cannot be removed; `--when-idle` waits for it"));
        }
        let is_up = |node: &Name| self.nodes.get(node).is_some_and(|node| node.up);
        let (name, config) = new.components.iter().find(|(name, config)| {
            self.slots.get(*name).is_some_and(|slot| slot.owner.is_some()) && !config.nodes.iter().any(is_up)
        })?;
        Some(format!("`{name}` would have no node that is up among: {}", choices(&config.nodes)))
    }

    fn has_job(&self, name: &Name) -> bool {
        let asked = |stimulus: &imc_contract::Stimulus| matches!(stimulus.event, imc_contract::Event::Message { .. });
        self.has_open_order(name) || self.slots.get(name).is_some_and(|slot| slot.busy || slot.inbox.iter().any(asked))
    }

    pub(super) fn checked(&mut self, node: &Name, id: u64, verdict: &Result<Vec<Name>, String>) -> bool {
        let waiting = |staged: &&mut Staged| staged.id == id && !staged.checked.contains(node);
        let Some(staged) = self.staged.as_mut().filter(waiting) else { return false };
        match verdict {
            Ok(fresh) => {
                staged.checked.insert(node.clone());
                staged.fresh.extend(fresh.iter().cloned());
            }
            Err(why) => self.end_change(Some(format!("on {node}, {why}"))),
        }
        true
    }

    /// Puts the staged change in force, if all is ready for it.
    pub(super) fn pursue_change(&mut self) {
        let Some(staged) = &self.staged else { return };
        if self.nodes.iter().any(|(name, node)| node.up && !staged.checked.contains(name)) {
            return;
        }
        let idle = |name: &Name| !self.has_job(name) && self.slots.get(name).is_none_or(|slot| slot.is_idle());
        if staged.change.when_idle && !staged.touched.iter().all(idle) {
            return self.set_change_state(ChangeState::Waiting, None);
        }
        // A node that has restarted since it tried the change is compiling again.
        let unprepared = staged.change.definition.components.iter().any(|(name, config)| {
            let owner = self.slots.get(name).and_then(|slot| slot.owner.as_ref());
            let able = |node: &Name| self.can_run(node, config.package);
            match owner {
                Some(owner) if config.nodes.contains(owner) => !able(owner),
                Some(_) => !config.nodes.iter().any(able),
                None => false,
            }
        });
        if let Some(why) = self.why_not_now(&staged.change, &staged.touched) {
            return self.end_change(Some(why));
        }
        if !unprepared {
            let Staged { change, touched, fresh, .. } = staged.clone();
            self.end_change(None);
            self.put_in_force(&change, &touched, &fresh);
        }
    }

    fn put_in_force(&mut self, change: &Change, touched: &[Name], fresh: &BTreeSet<Name>) {
        if change.shadow {
            return touched.iter().for_each(|name| self.begin_shadow_run(name, change));
        }
        let fallbacks: Vec<_> = touched.iter().map(|name| (name, self.fallback_for(name, change))).collect();
        self.adopt(change.definition.clone(), fresh);
        for (name, fallback) in fallbacks {
            self.keep_fallback(name, fallback, change.probation);
        }
    }

    pub(super) fn expire_change(&mut self, id: u64) {
        let Some(staged) = self.staged.as_ref().filter(|staged| staged.id == id) else { return };
        if self.changes.back().is_some_and(|status| status.state == ChangeState::Preparing) {
            let late = self.nodes.iter().filter(|(name, node)| node.up && !staged.checked.contains(*name));
            let late = choices(late.map(|(name, _)| name));
            self.end_change(Some(format!("its packages were not ready in {} s on: {late}", PREPARING.as_secs())));
        }
    }

    pub(super) fn abandon(&mut self, by: &Name) -> Answer {
        let Some(id) = self.staged.as_ref().map(|staged| staged.id) else {
            return Err(RefusalKind::Conflict.because("no change is under way"));
        };
        self.end_change(Some(format!("{by} gave it up")));
        Accepted::saying(format!("change {id} is given up"))
    }

    pub(super) fn end_change(&mut self, refused: Option<String>) {
        if let Some(staged) = self.staged.take() {
            self.agenda.retain(|(_, due)| *due != Due::ChangeExpired(staged.id));
            self.news.redefined = true;
            let state = if refused.is_some() { ChangeState::Refused } else { ChangeState::Done };
            self.set_change_state(state, refused.as_deref().map(clipped));
        }
    }

    fn set_change_state(&mut self, state: ChangeState, reason: Option<String>) {
        if let Some(status) = self.changes.back_mut().filter(|status| status.state != state) {
            (status.state, status.reason) = (state, reason);
            let change = status.clone();
            self.record(Happening::Change { change });
        }
    }
}

/// Adds the way out to the reason why state cannot be carried over.
pub(crate) fn offer_when_idle(why: &str, change: &Change) -> String {
    if change.shadow {
        why.to_owned()
    } else {
        format!("{why}; `--when-idle` starts it afresh at the next idle moment")
    }
}

/// The first few differences, and a count of the rest.
fn summary(mut differences: impl ExactSizeIterator<Item = String>) -> Vec<String> {
    const SHOWN: usize = 20;
    let mut shown: Vec<String> = differences.by_ref().take(SHOWN).map(|text| clipped(&text)).collect();
    if differences.len() > 0 {
        shown.push(format!("and {} more", differences.len()));
    }
    shown
}
