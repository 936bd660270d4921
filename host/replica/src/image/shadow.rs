//! A second package beside a component: the old one during a probation, or a candidate on trial.
//!
//! A shadow gets the live events, and its state is replicated like any other. Its effects reach nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use imc_contract::{Direction, Effect, Event, MachineTime, Message, Name, Reason, Safe, Saved, Stimulus};
use imc_machine::{Component, Definition, Package};
use serde::{Deserialize, Serialize};

use super::disputes::Disputes;
use super::reconfigure::needs_new_instance;
use super::slot::Setting;
use super::{Due, Image, Slot, clipped};
use crate::codec::as_json;
use crate::op::ShadowStep;
use crate::{Accepted, Answer, Change, Happening, RefusalKind};

/// Differences that are put into words. The rest are only counted.
const DIFFERENCES: usize = 10;

/// One package, as one component used it.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Version {
    #[serde(with = "as_json")]
    pub(crate) component: Arc<Component>,
    #[serde(with = "as_json")]
    pub(crate) package: Package,
    /// The safe value of each output, which is the vendor's to give.
    #[serde(with = "as_json")]
    safe: BTreeMap<Name, Safe>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Shadow {
    pub(crate) version: Version,
    /// Whether it is the old package, ready to take over again.
    pub(super) probation: bool,
    pub(super) until: Option<MachineTime>,
    pub(crate) state: Option<Saved>,
    busy: bool,
    timers: BTreeMap<Name, MachineTime>,
    outputs: BTreeMap<Name, Setting>,
    /// Whether the plant or a peer has been made to do something that the shadow would not have asked.
    diverged: bool,
    #[serde(default)]
    disputes: Disputes,
    pub(super) steps: u64,
    pub(super) differed: u64,
    pub(super) differences: Vec<String>,
}

impl Version {
    fn of(definition: &Definition, name: &Name) -> Option<Self> {
        let component = definition.components.get(name)?.clone();
        let safe = component.bound(Direction::Output).filter_map(|(_, binding)| {
            Some((binding.point.clone(), definition.devices.get(&binding.device)?.outputs.get(&binding.point)?.safe))
        });
        Some(Self { package: definition.packages.get(&component.package)?.clone(), safe: safe.collect(), component })
    }

    /// The definition with this version back in place.
    fn installed_in(&self, definition: &Definition, name: &Name) -> Arc<Definition> {
        let mut new = definition.clone();
        if let Some(current) = new.components.get_mut(name) {
            let (nodes, layout) = (current.nodes.clone(), current.layout);
            *current = Arc::new(Component { nodes, layout, ..Component::clone(&self.component) });
        }
        for (_, binding) in self.component.bound(Direction::Output) {
            let point =
                new.devices.get_mut(&binding.device).and_then(|it| Arc::make_mut(it).outputs.get_mut(&binding.point));
            if let (Some(point), Some(safe)) =
                (point.filter(|point| !point.safe_overridden), self.safe.get(&binding.point))
            {
                point.safe = *safe;
            }
        }
        new.packages.insert(self.package.digest, self.package.clone());
        let used: BTreeSet<_> = new.components.values().chain(new.plant.values()).map(|it| it.package).collect();
        new.packages.retain(|digest, _| used.contains(digest));
        Arc::new(new)
    }
}

impl Shadow {
    fn beside(slot: &Slot, version: Version, probation: bool) -> Box<Self> {
        let mut timers = slot.timers.clone();
        timers.extend(slot.inbox.iter().filter_map(|queued| match &queued.event {
            Event::Timer(timer) => Some((timer.clone(), queued.time)),
            _ => None,
        }));
        Box::new(Self {
            version,
            probation,
            until: None,
            state: slot.state.clone(),
            busy: slot.busy,
            timers,
            outputs: slot.outputs.clone(),
            diverged: false,
            disputes: Disputes::default(),
            steps: 0,
            differed: 0,
            differences: Vec::new(),
        })
    }

    /// The live component's event as the shadow gets it; none for a timer that the shadow never set.
    pub(crate) fn view_of(&self, stimulus: &Stimulus) -> Option<Stimulus> {
        match &stimulus.event {
            Event::Timer(timer) if !self.timers.contains_key(timer) => None,
            Event::Started(Reason::FirstStart) if self.state.is_some() => {
                Some(Stimulus { event: Event::Started(Reason::Swap), ..stimulus.clone() })
            }
            _ => Some(stimulus.clone()),
        }
    }

    fn absorb(&mut self, stimulus: &Stimulus, step: &ShadowStep) {
        if let Event::Timer(timer) = &stimulus.event {
            self.timers.remove(timer);
        }
        for effect in &step.effects {
            match effect {
                Effect::Output { signal, value } => {
                    self.outputs.insert(signal.clone(), Setting { value: value.clone(), since: stimulus.time });
                }
                Effect::SetTimer { timer, after_micros } => {
                    self.timers.insert(timer.clone(), stimulus.time + Duration::from_micros(*after_micros));
                }
                Effect::CancelTimer(timer) => drop(self.timers.remove(timer)),
                _ => {}
            }
        }
        if let Some(bytes) = &step.state {
            let format = self.version.package.description.state.writes.clone();
            self.state = Some(Saved { format, bytes: bytes.clone() });
        }
        self.busy = step.busy;
        self.steps += 1;
    }

    /// An output that the shadow has otherwise than `live`, in words. One never set is at its safe value.
    fn other_output(&self, live: &BTreeMap<Name, Setting>) -> Option<String> {
        self.version.component.bound(Direction::Output).find_map(|(signal, binding)| {
            let safe = self.version.safe.get(&binding.point).and_then(|safe| safe.value(binding.kind));
            let unset = safe.unwrap_or_else(|| binding.kind.zero());
            let [mine, theirs] = [&self.outputs, live].map(|set| set.get(signal).map_or(&unset, |it| &it.value));
            (mine != theirs).then(|| format!("would have `{signal}` {mine}, and it is {theirs}"))
        })
    }
}

/// The messages among some effects; only those that bind anyone, if `binding`.
fn messages(effects: &[Effect], binding: bool) -> Vec<(&Name, &Message)> {
    let sent = effects.iter().filter_map(|effect| match effect {
        Effect::Send { to, message } => Some((to, message)),
        _ => None,
    });
    sent.filter(|(_, message)| !binding || !matches!(message, Message::Progress { .. })).collect()
}

fn in_words(messages: &[(&Name, &Message)]) -> String {
    let each = messages.iter().map(|(to, message)| format!("{to} {}", serde_json::json!(message)));
    if messages.is_empty() { "nothing".to_owned() } else { each.collect::<Vec<_>>().join(", ") }
}

impl Image {
    pub(super) fn shadow_step(
        &mut self,
        name: &Name,
        stimulus: &Stimulus,
        live: &[Effect],
        step: &Result<ShadowStep, String>,
    ) {
        let Some(Slot { shadow: Some(shadow), outputs, .. }) = self.slots.get_mut(name) else { return };
        let title = shadow.version.package.description.title();
        let step = match step {
            Ok(step) => step,
            Err(why) => {
                let text = format!("{title} has failed in shadow: {why}");
                self.flag_alarm(name, "shadow", &text);
                return self.end_shadow(name, text);
            }
        };
        shadow.absorb(stimulus, step);
        let output = shadow.other_output(outputs);
        let (mine, theirs) = (messages(&step.effects, true), messages(live, true));
        shadow.diverged |= output.is_some() || mine != theirs;
        if shadow.probation {
            shadow.disputes.compare(&mine, &theirs);
        }
        let (mine, theirs) = (messages(&step.effects, false), messages(live, false));
        let message =
            (mine != theirs).then(|| format!("would send {}, and {} was sent", in_words(&mine), in_words(&theirs)));
        let Some(difference) = output.or(message) else { return };
        shadow.differed += 1;
        if shadow.differences.len() < DIFFERENCES {
            let text = clipped(&format!("at {}, {title} {difference}", stimulus.time));
            shadow.differences.push(text.clone());
            self.record(Happening::Shadow { component: name.clone(), text });
        }
    }

    pub(super) fn begin_shadow_run(&mut self, name: &Name, change: &Change) {
        let slot = self.slots.get_mut(name).filter(|slot| slot.fault.is_none());
        if let (Some(slot), Some(version)) = (slot, Version::of(&change.definition, name)) {
            // Steps on their way lack the shadow's part.
            slot.epoch += 1;
            self.news.woken.push(name.clone());
            let shadow = Shadow::beside(slot, version, false);
            self.attach(name, shadow, change.probation);
        }
    }

    /// The running version as a shadow, if a change replaces its package and leaves its wiring.
    pub(super) fn fallback_for(&self, name: &Name, change: &Change) -> Option<Box<Shadow>> {
        let (version, new) = (Version::of(&self.definition, name)?, change.definition.components.get(name)?);
        let old = &version.component;
        let same_but_for_package =
            Component { package: old.package, params: old.params.clone(), ..Component::clone(new) };
        let only_swapped = old.package != new.package && !needs_new_instance(old, &same_but_for_package);
        let slot = self.slots.get(name).filter(|slot| slot.fault.is_none())?;
        only_swapped.then(|| Shadow::beside(slot, version, true))
    }

    pub(super) fn keep_fallback(&mut self, name: &Name, fallback: Option<Box<Shadow>>, probation: Duration) {
        let Some(slot) = self.slots.get_mut(name) else { return };
        (slot.shadow, slot.previous) = (None, fallback.as_ref().map(|shadow| shadow.version.clone()));
        if let Some(shadow) = fallback.filter(|_| !probation.is_zero()) {
            self.attach(name, shadow, probation);
        }
    }

    fn attach(&mut self, name: &Name, mut shadow: Box<Shadow>, lasts: Duration) {
        self.agenda.retain(|(_, due)| !matches!(due, Due::ShadowOver(other) if other == name));
        shadow.until = (!lasts.is_zero()).then(|| self.time + lasts);
        self.agenda.extend(shadow.until.map(|until| (until, Due::ShadowOver(name.clone()))));
        self.slots.entry(name.clone()).or_default().shadow = Some(shadow);
    }

    pub(super) fn end_shadow_if_over(&mut self, name: &Name) {
        let shadow = self.slots.get(name).and_then(|slot| slot.shadow.as_ref());
        if let Some(shadow) = shadow.filter(|shadow| shadow.until.is_some_and(|until| until <= self.time)) {
            let text = if shadow.probation { "its probation is over".to_owned() } else { verdict(shadow) };
            self.end_shadow(name, text);
        }
    }

    fn end_shadow(&mut self, name: &Name, text: String) {
        self.slots.entry(name.clone()).or_default().shadow = None;
        self.news.redefined = true;
        self.record(Happening::Shadow { component: name.clone(), text: clipped(&text) });
    }

    /// Returns a component on probation to its old package, which takes up the inbox where the new one left it.
    pub(super) fn fall_back(&mut self, name: &Name, fault: Option<&str>) -> bool {
        let failed = self.description(name).map(|description| description.title()).unwrap_or_default();
        let Some(shadow) = self.slots.get_mut(name).and_then(|slot| slot.shadow.take_if(|it| it.probation)) else {
            return false;
        };
        self.end_change(Some(format!("`{name}` was rolled back meanwhile")));
        self.clear_timers(name);
        let Shadow { version, state, busy, mut timers, outputs, diverged, disputes, .. } = *shadow;
        let slot = self.slots.entry(name.clone()).or_default();
        let at_work = busy || slot.busy;
        slot.inbox.retain(|queued| !matches!(&queued.event, Event::Timer(timer) if timers.remove(timer).is_none()));
        if state.is_some() {
            slot.inbox.retain(|queued| queued.event != Event::Started(Reason::FirstStart));
        }
        (slot.state, slot.busy, slot.outputs, slot.previous) = (state, busy, outputs, None);
        for (timer, deadline) in timers {
            self.set_timer(name, &timer, Some(deadline));
        }
        let mut text = format!("`{name}` is back on {}", version.package.description.title());
        if let Some(fault) = fault {
            text += &format!(", because {failed} failed: {fault}");
        }
        if diverged {
            text += "; the two had already acted differently, so check the machine before it is started";
            self.hold(clipped(&text));
        }
        self.adopt(version.installed_in(&self.definition, name), &BTreeSet::new());
        if at_work {
            self.break_off(name, disputes);
        }
        if fault.is_some() || diverged {
            self.flag_alarm(name, "rolled-back", &text);
        }
        self.record(Happening::Shadow { component: name.clone(), text: clipped(&text) });
        true
    }

    pub(super) fn roll_back(&mut self, by: &Name, name: &Name, when_idle: bool) -> Answer {
        let slot = self.slot(name)?;
        match (&slot.shadow, &slot.previous) {
            (Some(shadow), _) if shadow.probation => {
                let held = if shadow.diverged { "; the two had acted differently, so the machine is held" } else { "" };
                let text = format!("`{name}` is back on {}{held}", shadow.version.package.description.title());
                self.fall_back(name, None);
                Accepted::saying(text)
            }
            (Some(shadow), _) => {
                let text = verdict(shadow);
                self.end_shadow(name, text.clone());
                Accepted::saying(text)
            }
            (None, Some(version)) => {
                let definition = version.installed_in(&self.definition, name);
                let probation = Duration::ZERO;
                self.stage(by, &Change { base: self.revision, definition, when_idle, probation, shadow: false })
            }
            (None, None) => Err(RefusalKind::Conflict.because(format!("`{name}` has no earlier package to return to"))),
        }
    }
}

fn verdict(shadow: &Shadow) -> String {
    let title = shadow.version.package.description.title();
    format!("the shadow run of {title} is over: {} of {} steps differed", shadow.differed, shadow.steps)
}
