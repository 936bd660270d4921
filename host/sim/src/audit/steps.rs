//! Each committed step follows from the one before, and comes from the component's owner.

use std::collections::{BTreeMap, BTreeSet};

use imc_contract::{Effect, Event, Level, Name, Reason, Saved, Stimulus};
use imc_replica::Happening;

/// Begins a log line that is a mark.
const PREFIX: &str = "\u{1}mark ";

/// Who ran a step, and on which state. It travels as a log line, and so commits with the step or not at all.
#[derive(Clone)]
pub(crate) struct Mark {
    node: Name,
    event: u64,
    /// Checksums of the saved state, where 0 is none.
    before: u32,
    after: u32,
    /// Whether the event tells of a fresh start or a change, which may bring another state.
    changed: bool,
}

impl Mark {
    pub(crate) fn new(node: &Name, state: Option<&Saved>) -> Self {
        let after = state.map_or(0, |state| checksum(&state.bytes));
        Self { node: node.clone(), event: 0, before: 0, after, changed: false }
    }

    pub(crate) fn step(&mut self, stimulus: &Stimulus, state: &[u8]) -> Effect {
        (self.event, self.before, self.after) = (stimulus.id, self.after, checksum(state));
        self.changed =
            matches!(stimulus.event, Event::Started(Reason::FirstStart | Reason::Swap | Reason::Reconfigure));
        let Self { node, event, before, after, changed } = self;
        Effect::Log { level: Level::Debug, text: format!("{PREFIX}{node} {event} {before} {after} {changed}") }
    }

    pub(super) fn read(what: &Happening) -> Option<(Name, Self)> {
        let Happening::Log { component, text, .. } = what else { return None };
        let mut words = text.strip_prefix(PREFIX)?.split(' ');
        let mark = Self {
            node: words.next()?.into(),
            event: words.next()?.parse().ok()?,
            before: words.next()?.parse().ok()?,
            after: words.next()?.parse().ok()?,
            changed: words.next()?.parse().ok()?,
        };
        Some((component.clone(), mark))
    }
}

fn checksum(state: &[u8]) -> u32 {
    crc32fast::hash(state).max(1)
}

#[derive(Default)]
pub(super) struct Steps {
    last: BTreeMap<Name, Mark>,
    down: BTreeSet<Name>,
    /// Components that may have gone back to the state of the package in their shadow.
    rolled_back: BTreeSet<Name>,
}

impl Steps {
    pub(super) fn step(&mut self, component: &Name, mark: &Mark) -> Result<(), String> {
        let Mark { node, event, .. } = mark;
        let last = self.last.insert(component.clone(), mark.clone()).filter(|_| mark.before != 0 || !mark.changed);
        let other_state = self.rolled_back.remove(component) || mark.changed;
        match last {
            _ if self.down.contains(node) => {
                Err(format!("a step of `{component}` from {node} is committed, after {node} was declared down"))
            }
            Some(last) if last.event >= *event => {
                Err(format!("`{component}` handles its event {event} after its event {}", last.event))
            }
            Some(last) if last.after != mark.before && !other_state => Err(format!(
                "`{component}` handles its event {event} on {node}, in a state that is not the committed one"
            )),
            _ => Ok(()),
        }
    }

    pub(super) fn happened(&mut self, what: &Happening) -> Result<(), String> {
        match what {
            Happening::Node { node, up: true } => drop(self.down.remove(node)),
            Happening::Node { node, up: false } => drop(self.down.insert(node.clone())),
            Happening::Shadow { component, .. } => drop(self.rolled_back.insert(component.clone())),
            Happening::Placed { component, node, .. } => {
                if let Some(stale) = self.last.get(component).filter(|last| last.node != *node) {
                    return Err(format!(
                        "a step of `{component}` from {} is committed, but {node} owns it",
                        stale.node
                    ));
                }
            }
            _ => {}
        }
        Ok(())
    }
}
