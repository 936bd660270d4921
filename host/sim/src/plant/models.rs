//! The models: packages that run with their signals reversed, always safe.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use imc_contract::{Description, Effect, Event, Instance, Json, Limits, MachineTime, Name, Reason, Saved, Stimulus};
use imc_machine::{Component, Definition};

use super::Plant;

/// More steps than this with no time passing are models that talk in a circle.
const MOST_STEPS_AT_ONCE: usize = 100_000;

pub(super) struct Model {
    /// What it was made from. A swap changes the controller's package, and not the iron.
    pub(super) config: Arc<Component>,
    pub(super) description: Arc<Description>,
    /// None once it has faulted.
    instance: Option<Box<dyn Instance>>,
    state: Option<Saved>,
    steps: u64,
    timers: BTreeMap<Name, MachineTime>,
    /// The models that it links to, and those that link to it.
    peers: BTreeSet<Name>,
    alarms: BTreeSet<Name>,
    pub(super) faults: BTreeSet<Name>,
    pub(super) status: Json,
}

impl Plant {
    pub(super) fn add_models(&mut self, definition: &Definition) -> Result<(), String> {
        let mut result = Ok(());
        for (name, config) in definition.parts() {
            let Some(description) = definition.description(config) else { continue };
            if config.model.is_none() || self.models.contains_key(name) {
                continue;
            }
            match self.instantiate(name, config, None) {
                Ok(instance) => self.enter(name, config, description, instance),
                Err(why) => result = result.and(Err(why)),
            }
        }
        self.introduce();
        result
    }

    fn instantiate(
        &mut self,
        name: &Name,
        config: &Component,
        state: Option<&Saved>,
    ) -> Result<Box<dyn Instance>, String> {
        let mut setup = config.model_setup(name).ok_or_else(|| format!("`{name}` has no model"))?;
        // Tight limits are there to protect a node, and are not cut to fit the model.
        let (own, usual) = (config.limits, Limits::default());
        setup.limits = Limits {
            fuel: own.fuel.max(usual.fuel),
            memory: own.memory.max(usual.memory),
            state: own.state.max(usual.state),
            effects: own.effects.max(usual.effects),
        };
        let instance = self.runtime.instantiate(config.package, &setup, state);
        instance.map_err(|fault| format!("the model of `{name}` cannot start: {fault}"))
    }

    fn enter(
        &mut self,
        name: &Name,
        config: &Arc<Component>,
        description: &Arc<Description>,
        instance: Box<dyn Instance>,
    ) {
        let model = Model {
            config: config.clone(),
            description: description.clone(),
            instance: Some(instance),
            state: None,
            steps: 0,
            timers: BTreeMap::new(),
            peers: BTreeSet::new(),
            alarms: BTreeSet::new(),
            faults: BTreeSet::new(),
            status: Json::default(),
        };
        self.models.insert(name.clone(), model);
        self.inbox.extend([Event::Started(Reason::FirstStart), Event::Safe].map(|event| (name.clone(), event)));
        self.connect(name);
    }

    /// Removes the models that are gone, and gives those whose setup differs their new one.
    pub(super) fn refit_models(&mut self, definition: &Definition) -> Result<(), String> {
        let mut result = Ok(());
        for name in self.models.keys().cloned().collect::<Vec<_>>() {
            let left_out = |config: &&Arc<Component>| config.given_model.as_str() == "false";
            match definition.part(&name).filter(|config| !left_out(config)) {
                Some(config) => result = result.and(self.refit(&name, config, definition)),
                None => self.remove(&name),
            }
        }
        result
    }

    fn refit(&mut self, name: &Name, new: &Arc<Component>, definition: &Definition) -> Result<(), String> {
        let Some(model) = self.models.get(name) else { return Ok(()) };
        let (old, state) = (model.config.clone(), model.state.clone());
        let iron = |it: &Component| (it.given.clone(), it.given_model.clone(), it.links.clone(), it.signals.clone());
        if iron(&old) == iron(new) {
            return Ok(());
        }
        // The package that made the state is the one most likely to read it.
        let model = new.model.clone().or_else(|| old.model.clone());
        let config = Arc::new(Component { package: old.package, model, ..(**new).clone() });
        let instance = match self.instantiate(name, &config, state.as_ref()) {
            Ok(instance) => instance,
            Err(why) if old.package == new.package || definition.description(new).is_none() => return Err(why),
            Err(_) => {
                self.remove(name);
                return Ok(());
            }
        };
        if let Some(model) = self.models.get_mut(name) {
            (model.config, model.instance) = (config, Some(instance));
        }
        self.inbox.push_back((name.clone(), Event::Started(Reason::Reconfigure)));
        self.connect(name);
        Ok(())
    }

    fn remove(&mut self, name: &Name) {
        self.models.remove(name);
        self.timers.retain(|(_, model, _)| model != name);
        self.connect(name);
        self.introduce();
        self.version += 1;
    }

    /// Tells each model of the peers that have come and gone.
    fn introduce(&mut self) {
        let mut linked = BTreeMap::<Name, BTreeSet<Name>>::new();
        for (name, model) in &self.models {
            for peer in model.config.peers().filter(|peer| self.models.contains_key(*peer)) {
                linked.entry(name.clone()).or_default().insert(peer.clone());
                linked.entry(peer.clone()).or_default().insert(name.clone());
            }
        }
        let skills = |model: &Model| model.description.skills.iter().map(|skill| skill.name.clone()).collect();
        let skills: BTreeMap<Name, Vec<Name>> =
            self.models.iter().map(|(name, it)| (name.clone(), skills(it))).collect();
        for (name, model) in &mut self.models {
            let before = std::mem::replace(&mut model.peers, linked.remove(name).unwrap_or_default());
            let gone = before.difference(&model.peers).map(|peer| Event::PeerUnavailable { peer: peer.clone() });
            let come = model.peers.difference(&before).map(|peer| Event::PeerAvailable {
                peer: peer.clone(),
                skills: skills.get(peer).cloned().unwrap_or_default(),
            });
            self.inbox.extend(gone.chain(come).map(|event| (name.clone(), event)));
        }
    }

    pub(super) fn fire(&mut self, model: Name, timer: Name) {
        if let Some(model) = self.models.get_mut(&model) {
            model.timers.remove(&timer);
        }
        self.inbox.push_back((model, Event::Timer(timer)));
    }

    pub(super) fn deliver_all(&mut self) {
        for _ in 0..MOST_STEPS_AT_ONCE {
            let Some((name, event)) = self.inbox.pop_front() else { return };
            self.step(&name, event);
        }
        if let Some((name, _)) = std::mem::take(&mut self.inbox).pop_front() {
            self.suffer(&name, format!("the models took {MOST_STEPS_AT_ONCE} steps with no time passing"));
        }
    }

    fn step(&mut self, name: &Name, event: Event) {
        let Some(model) = self.models.get_mut(name) else { return };
        let Some(instance) = &mut model.instance else { return };
        model.steps += 1;
        match instance.step(&Stimulus { id: model.steps, time: self.now, event }) {
            Ok(outcome) => {
                model.state = Some(Saved { format: model.description.state.writes.clone(), bytes: outcome.state });
                outcome.effects.into_iter().for_each(|effect| self.perform(name, effect));
            }
            Err(fault) => {
                model.instance = None;
                self.suffer(name, format!("the model faulted: {fault}"));
            }
        }
    }

    fn perform(&mut self, name: &Name, effect: Effect) {
        let Some(model) = self.models.get_mut(name) else { return };
        match effect {
            Effect::Send { to, message } if model.peers.contains(&to) => {
                self.inbox.push_back((to, Event::Message { from: name.clone(), message }));
            }
            Effect::Output { signal, value } => {
                let Some(binding) = model.config.signals.get(&signal).cloned() else { return };
                // An input that reads an output back has a node at its far end, and no sensor.
                if self.wires.get(&binding.point).is_some_and(|wire| !wire.is_output) {
                    self.drive(&binding.point, value.flipped(binding.flip));
                }
            }
            Effect::SetTimer { timer, after_micros } => {
                self.set_timer(name, timer, Some(self.now + Duration::from_micros(after_micros.max(1))));
            }
            Effect::CancelTimer(timer) => self.set_timer(name, timer, None),
            Effect::Status(status) => {
                model.status = status;
                self.version += 1;
            }
            Effect::RaiseAlarm { alarm, text } => {
                if model.alarms.insert(alarm) {
                    self.suffer(name, text);
                }
            }
            Effect::ClearAlarm(alarm) => drop(model.alarms.remove(&alarm)),
            Effect::Log { text, .. } => tracing::debug!("the model of {name}: {text}"),
            Effect::Send { .. } | Effect::Skills(_) => {}
        }
    }

    fn set_timer(&mut self, name: &Name, timer: Name, due: Option<MachineTime>) {
        let Some(model) = self.models.get_mut(name) else { return };
        if let Some(before) = model.timers.remove(&timer) {
            self.timers.remove(&(before, name.clone(), timer.clone()));
        }
        if let Some(due) = due {
            model.timers.insert(timer.clone(), due);
            self.timers.insert((due, name.clone(), timer));
        }
    }
}
