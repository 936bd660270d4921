//! Which nodes are up, and which node owns each component.

use std::collections::{BTreeMap, BTreeSet};

use imc_contract::{Digest, MachineTime, Name, Reason, choices};
use serde::{Deserialize, Serialize};

use super::slot::Transit;
use super::{Due, Image};
use crate::{Accepted, Answer, Happening, RefusalKind};

/// A node that stays up for this many times `failback` is forgiven its earlier failures.
const FORGIVEN_AFTER: u32 = 12;
/// Each failure in a row doubles the wait before components return, up to this many times.
const MOST_DOUBLINGS: u32 = 6;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct NodeState {
    pub(crate) up: bool,
    /// Tells one process of this node from the next; zero until the first joins.
    pub(crate) boot: u64,
    pub(super) since: MachineTime,
    /// From when components may return to it.
    steady_at: MachineTime,
    /// Failures in a row.
    flaps: u32,
    pub(crate) drained: bool,
    pub(crate) prepared: BTreeSet<Digest>,
    pub(crate) refused: BTreeMap<Digest, String>,
    /// The number of the last report on its devices, and when that was.
    pub(crate) reported: u64,
    pub(super) reported_at: MachineTime,
    /// Up to when its outputs are known to have followed the log.
    pub(super) seen: MachineTime,
    /// Whether it has stopped reporting on its devices.
    pub(crate) silent: bool,
    /// Counts the times that its inputs were marked bad, after each of which it reports them all.
    pub(crate) doubted: u64,
    /// Whether it drives safe values whatever the image says.
    pub(super) tripped: bool,
}

impl Image {
    pub(super) fn join(&mut self, name: &Name, boot: u64, replaces: u64) -> bool {
        let Some(node) = self.nodes.get(name) else { return false };
        let (restarted, is_new) = (node.boot != boot, node.boot == 0);
        if (restarted && node.boot != replaces) || (!restarted && node.up) {
            return false;
        }
        if restarted {
            self.node_down(name, self.time);
        }
        let failback = self.definition.timing.failback;
        let Some(node) = self.nodes.get_mut(name) else { return false };
        if restarted {
            let (flaps, doubted) = (node.flaps, node.doubted);
            *node = NodeState { boot, flaps, doubted, tripped: true, ..NodeState::default() };
        }
        let patience = match node.flaps {
            0 if !self.state.is_started() => 0,
            flaps => 1 << flaps.saturating_sub(1).min(MOST_DOUBLINGS),
        };
        (node.up, node.since, node.steady_at) = (true, self.time, self.time + failback.saturating_mul(patience));
        self.agenda.insert((node.steady_at, Due::Placement));
        self.record(Happening::Node { node: name.clone(), up: true });
        self.clear_alarm(&format!("node.{name}"), "down");
        if restarted {
            self.owner_restarted(name, is_new);
        }
        self.settle_all();
        true
    }

    pub(super) fn node_down(&mut self, name: &Name, since: MachineTime) -> bool {
        let Some(node) = self.nodes.get_mut(name).filter(|node| node.up) else { return false };
        let forgiven = self.time - node.since > self.definition.timing.failback.saturating_mul(FORGIVEN_AFTER);
        node.flaps = if forgiven { 1 } else { node.flaps.saturating_add(1) };
        (node.up, node.since) = (false, self.time);
        self.record(Happening::Node { node: name.clone(), up: false });
        self.raise_alarm(&format!("node.{name}"), "down", &format!("{name} is down"));
        self.note_left_driven(name);
        self.evict(name, since);
        self.settle_all();
        true
    }

    /// Takes every component from a node.
    pub(super) fn evict(&mut self, node: &Name, since: MachineTime) {
        for (name, slot) in self.slots.iter_mut().filter(|(_, slot)| slot.owner.as_ref() == Some(node)) {
            slot.epoch += 1;
            let from = slot.owner.take();
            if slot.state.is_some() {
                slot.transit = Some(Transit { from, since, reason: Reason::Failover });
            }
            self.news.woken.push(name.clone());
            self.news.placed = true;
        }
    }

    pub(super) fn prepared(
        &mut self,
        name: &Name,
        ready: &BTreeSet<Digest>,
        refused: &BTreeMap<Digest, String>,
    ) -> bool {
        let differs = |node: &&mut NodeState| node.prepared != *ready || node.refused != *refused;
        let Some(node) = self.nodes.get_mut(name).filter(differs) else { return false };
        (node.prepared, node.refused) = (ready.clone(), refused.clone());
        let source = format!("node.{name}");
        match refused.iter().find_map(|(digest, why)| Some((self.definition.packages.get(digest)?, why))) {
            Some((package, why)) => {
                let text = format!("{name} cannot run {}: {why}", package.description.title());
                self.raise_alarm(&source, "package", &text);
            }
            None => self.clear_alarm(&source, "package"),
        }
        self.settle_all();
        true
    }

    /// Whether a node has yet to compile, or refuse, the package of a component that it may own.
    pub(super) fn is_compiling(&self, name: &Name) -> bool {
        let Some(node) = self.nodes.get(name) else { return false };
        let mut theirs = self.definition.components.values().filter(|config| config.nodes.contains(name));
        theirs.any(|config| !node.prepared.contains(&config.package) && !node.refused.contains_key(&config.package))
    }

    /// Whether a node has been up for long enough to be given work that it need not be given.
    pub(crate) fn is_steady(&self, name: &Name) -> bool {
        self.nodes.get(name).is_some_and(|node| node.up && !node.drained && self.time >= node.steady_at)
    }

    pub(super) fn settle_all(&mut self) {
        let definition = self.definition.clone();
        definition.components.keys().for_each(|component| self.settle(component));
        definition.devices.keys().for_each(|device| self.settle_device(device));
    }

    /// Gives a component an owner if it has none, and a better one if there is cause.
    pub(super) fn settle(&mut self, name: &Name) {
        match (self.better_owner(name), self.slots.get(name)) {
            (Some(node), _) => self.transfer(name, node),
            (None, Some(slot)) if slot.owner.is_none() && slot.running => {
                let since = slot.transit.as_ref().map_or(self.time, |transit| transit.since);
                self.agenda.insert((self.time.max(since + self.definition.timing.hold), Due::Stranded(name.clone())));
                self.announce(name, false);
            }
            _ => {}
        }
    }

    fn better_owner(&self, name: &Name) -> Option<Name> {
        let (slot, config) = (self.slots.get(name)?, self.definition.components.get(name)?);
        let wanted = || slot.preferred.iter().chain(&config.nodes);
        let able = || wanted().filter(|node| self.can_run(node, config.package));
        let willing = |node: &&Name| self.nodes.get(*node).is_some_and(|node| !node.drained);
        let best = match &slot.owner {
            Some(owner) if !config.nodes.contains(owner) => able().find(willing).or_else(|| able().next()),
            Some(owner) if !willing(&owner) => able().find(willing),
            Some(owner) if slot.is_idle() => able().take_while(|node| *node != owner).find(|node| self.is_steady(node)),
            Some(_) => None,
            // A first start waits for a better node that is on its way, rather than move a moment later.
            None if slot.state.is_none()
                && let Some(first) = wanted().filter(willing).find(|node| self.is_expected(node, config.package)) =>
            {
                Some(first).filter(|node| self.can_run(node, config.package))
            }
            None => able().find(willing).or_else(|| able().next()),
        };
        best.cloned()
    }

    pub(super) fn can_run(&self, node: &Name, package: Digest) -> bool {
        self.nodes.get(node).is_some_and(|node| node.up && node.prepared.contains(&package))
    }

    fn is_expected(&self, node: &Name, package: Digest) -> bool {
        self.nodes.get(node).is_some_and(|node| {
            if node.up { !node.refused.contains_key(&package) } else { node.boot == 0 && self.is_mustering() }
        })
    }

    fn transfer(&mut self, name: &Name, node: Name) {
        let Some(slot) = self.slots.get(name) else { return };
        let reason = match (&slot.owner, &slot.transit) {
            (Some(_), _) => Reason::Move,
            (None, Some(Transit { from: Some(from), .. })) if *from == node || self.is_mustering_again() => {
                Reason::Restart
            }
            (None, _) => Reason::Failover,
        };
        self.renew(name, reason, self.time);
        if let Some(slot) = self.slots.get_mut(name) {
            slot.owner = Some(node);
            self.news.placed = true;
        }
        self.clear_alarm(name, "no-node");
        self.announce(name, false);
    }

    /// Whether the nodes are coming back after all of them were off.
    fn is_mustering_again(&self) -> bool {
        self.is_mustering() && self.state == crate::State::Held
    }

    pub(super) fn hold_if_stranded(&mut self, name: &Name) {
        let overdue = |transit: &Transit| self.time - transit.since >= self.definition.timing.hold;
        let Some(slot) = self.slots.get(name).filter(|slot| slot.owner.is_none() && slot.running) else { return };
        if !slot.disabled && slot.transit.as_ref().is_none_or(overdue) {
            let why = format!("`{name}` has no node left to run on");
            self.raise_alarm(name, "no-node", &why);
            self.hold(why);
        }
    }

    pub(super) fn move_component(&mut self, name: &Name, to: &Name) -> Answer {
        let owner = self.slot(name)?.owner.clone();
        let drained = self.node(to)?.drained;
        let definition = self.definition.clone();
        let config =
            definition.components.get(name).ok_or_else(|| RefusalKind::Invalid.because("it is not defined"))?;
        if !config.nodes.contains(to) {
            let text = format!("`{name}` may not run on {to}; its nodes are: {}", choices(&config.nodes));
            return Err(RefusalKind::Invalid.because(text));
        }
        if drained || !self.can_run(to, config.package) {
            let why = if drained { "is drained" } else { "is down, or has not compiled its package" };
            return Err(RefusalKind::Conflict.because(format!("`{name}` cannot move: {to} {why}")));
        }
        if let Some(slot) = self.slots.get_mut(name) {
            slot.preferred = Some(to.clone());
        }
        if owner.as_ref() != Some(to) {
            self.transfer(name, to.clone());
        }
        Accepted::saying(format!("`{name}` is on {to}"))
    }

    pub(super) fn drain(&mut self, name: &Name, undo: bool) -> Answer {
        self.node(name)?;
        self.set_drained(name, !undo);
        let stuck: Vec<&Name> = self.owned_by(name).collect();
        Accepted::saying(match (undo, &stuck[..]) {
            (true, _) => format!("{name} takes work again"),
            (false, []) => format!("{name} is drained"),
            (false, _) => format!("{name} is drained, but for what has no other node: {}", choices(stuck)),
        })
    }

    pub(super) fn set_drained(&mut self, name: &Name, drained: bool) -> bool {
        let Some(node) = self.nodes.get_mut(name).filter(|node| node.drained != drained) else { return false };
        node.drained = drained;
        self.settle_all();
        true
    }

    pub(crate) fn owned_by<'a>(&'a self, node: &'a Name) -> impl Iterator<Item = &'a Name> {
        self.slots.iter().filter(move |(_, slot)| slot.owner.as_ref() == Some(node)).map(|(name, _)| name)
    }
}
