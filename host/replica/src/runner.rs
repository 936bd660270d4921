//! Runs the components that this node owns, against the tip.
//!
//! An instance is only a cache of the state in the image. It is used again only if it has the slot's
//! epoch and saved exactly the slot's state, so no lost proposal or replaced entry can leave it ahead.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use imc_contract::{ByName, Digest, Effect, Event, Fault, Instance, Name, Outcome, Runtime, Saved, Stimulus};
use imc_machine::Component;

use crate::Image;
use crate::image::{Slot, needs_new_instance};
use crate::op::{Op, ShadowStep, Steps};
use crate::stock::Stock;

/// The work of one turn, in steps of a small component. It keeps a turn well short of a heartbeat.
const BUDGET: u64 = 256;
/// What counts as one more step: fuel burnt, or bytes saved.
const FUEL_EACH: u64 = 40_000;
const BYTES_EACH: u64 = 2048;
const INSTANTIATING: u64 = 4;
/// Steps of one component in a row, before the others have their turn.
const IN_A_ROW: usize = 32;

#[derive(Default)]
pub(crate) struct Runner {
    runs: ByName<Run>,
    /// The components that may have work, in the order in which they got it.
    queue: VecDeque<Name>,
    queued: ByName<()>,
    /// The proposals on their way, oldest first: when to give each up, its component and its first event.
    flights: VecDeque<(Duration, Name, u64)>,
    strikes: Strikes,
    term: u64,
    spent: u64,
}

#[derive(Default)]
struct Run {
    epoch: u64,
    live: Option<Cached>,
    shadow: Option<Cached>,
    /// The first event of the steps that are on their way to the leader.
    flight: Option<u64>,
}

/// The last event that each component has failed on here. It outlasts an epoch: a step that runs for longer
/// than `suspect` costs the node the component, and would otherwise be tried again for ever.
#[derive(Default)]
struct Strikes(BTreeMap<(Name, Digest), Strike>);

struct Strike {
    stimulus: Stimulus,
    config: Component,
    fault: Fault,
    twice: bool,
}

impl Strikes {
    fn against(&self, (name, config): (&Name, &Component), stimulus: &Stimulus) -> Option<&Strike> {
        let last = self.0.get(&(name.clone(), config.package));
        last.filter(|strike| strike.stimulus == *stimulus && !needs_new_instance(&strike.config, config))
    }

    fn add(&mut self, (name, config): (&Name, &Component), stimulus: &Stimulus, fault: Fault) {
        let twice = self.against((name, config), stimulus).is_some();
        let strike = Strike { stimulus: stimulus.clone(), config: config.clone(), fault, twice };
        self.0.insert((name.clone(), config.package), strike);
    }
}

/// An instance, and what it last saved or was restored from.
pub(crate) struct Cached {
    instance: Box<dyn Instance>,
    state: Option<Bytes>,
}

impl Cached {
    /// Takes one step from `state`, on the instance in `cache` if that is where it stands. A fault discards it.
    pub(crate) fn step(
        cache: &mut Option<Self>,
        runtime: &mut dyn Runtime,
        (name, config): (&Name, &Component),
        state: Option<&Saved>,
        stimulus: &Stimulus,
    ) -> Result<Outcome, Fault> {
        let mut instance = match cache.take().filter(|cached| cached.state.as_ref() == state.map(|it| &it.bytes)) {
            Some(cached) => cached.instance,
            None => runtime.instantiate(config.package, &config.setup(name), state)?,
        };
        let outcome = instance.step(stimulus)?;
        *cache = Some(Self { instance, state: Some(outcome.state.clone()) });
        Ok(outcome)
    }
}

/// What a runner needs to take a step.
pub(crate) struct Bench<'a> {
    pub(crate) node: &'a Name,
    pub(crate) runtime: &'a mut dyn Runtime,
    pub(crate) stock: &'a Stock,
}

impl Runner {
    pub(crate) fn wake(&mut self, components: impl IntoIterator<Item = Name>) {
        for name in components {
            if self.queued.insert(name.clone(), ()).is_none() {
                self.queue.push_back(name);
            }
        }
    }

    /// Has every instance looked at again, which drops those that this node no longer owns.
    pub(crate) fn wake_all(&mut self) {
        self.wake(self.runs.keys().cloned().collect::<Vec<_>>());
    }

    /// Begins a turn: gives up the proposals that are overdue, or were made under another leader.
    pub(crate) fn begin(&mut self, now: Duration, term: u64) {
        self.spent = 0;
        let all = std::mem::replace(&mut self.term, term) != term;
        while let Some((due, name, event)) = self.flights.front() {
            let run = self.runs.get_mut(name).filter(|run| run.flight == Some(*event));
            if run.is_some() && !all && now < *due {
                break;
            }
            if let Some(run) = run {
                run.flight = None;
                self.wake([name.clone()]);
            }
            self.flights.pop_front();
        }
    }

    /// When there is next something to do.
    pub(crate) fn next_turn(&self, now: Duration) -> Duration {
        if self.queue.is_empty() { self.flights.front().map_or(Duration::MAX, |(due, ..)| *due) } else { now }
    }

    /// Notes that a component's steps have gone to the leader, and until when to wait for them.
    pub(crate) fn sent(&mut self, op: &Op, until: Duration) {
        let (name, event) = match op {
            Op::Steps(steps) => (&steps.component, steps.steps.first().map(|(event, _)| *event)),
            Op::Fault { component, event, .. } => (component, Some(*event)),
            _ => return,
        };
        if let (Some(run), Some(event)) = (self.runs.get_mut(name), event) {
            run.flight = Some(event);
            self.flights.push_back((until, name.clone(), event));
        }
    }

    /// Runs the next component that has work, while the turn's budget lasts.
    pub(crate) fn next(&mut self, bench: &mut Bench<'_>, tip: &Image) -> Option<Op> {
        while self.spent < BUDGET {
            let name = self.queue.pop_front()?;
            self.queued.swap_remove(&name);
            let slot =
                tip.slots.get(&name).filter(|slot| slot.owner.as_ref() == Some(bench.node) && !slot.is_faulted());
            let (Some(slot), Some(config)) = (slot, tip.definition.components.get(&name)) else {
                self.runs.swap_remove(&name);
                continue;
            };
            let run = self.runs.entry(name.clone()).or_default();
            if run.epoch != slot.epoch {
                *run = Run { epoch: slot.epoch, ..Run::default() };
            }
            run.shadow.take_if(|_| slot.shadow.is_none());
            run.flight.take_if(|event| slot.next_event() != Some(*event));
            if run.flight.is_some() || slot.inbox.is_empty() || !bench.stock.ready.contains(&config.package) {
                continue;
            }
            let Some(description) = tip.definition.description(config) else { continue };
            match run.work(bench, (&name, config), &description.state.writes, slot, &mut self.spent, &mut self.strikes)
            {
                Some(op) => return Some(op),
                None => self.wake([name]),
            }
        }
        None
    }
}

impl Run {
    /// None after a failure. The first is tried again on a fresh instance, and the second is then proposed.
    fn work(
        &mut self,
        bench: &mut Bench<'_>,
        (name, config): (&Name, &Component),
        format: &Name,
        slot: &Slot,
        spent: &mut u64,
        strikes: &mut Strikes,
    ) -> Option<Op> {
        let (mut steps, mut state, mut busy) = (Vec::new(), slot.state.clone(), false);
        for stimulus in slot.inbox.iter().take(if slot.shadow.is_some() { 1 } else { IN_A_ROW }) {
            let condemned = strikes.against((name, config), stimulus).filter(|strike| strike.twice);
            match condemned.map(|strike| strike.fault.clone()) {
                Some(fault) if steps.is_empty() => {
                    return Some(Op::Fault { component: name.clone(), epoch: slot.epoch, event: stimulus.id, fault });
                }
                Some(_) => break,
                None => {}
            }
            *spent += 1 + if self.live.is_none() { INSTANTIATING } else { 0 };
            let outcome = match Cached::step(&mut self.live, bench.runtime, (name, config), state.as_ref(), stimulus) {
                Ok(outcome) => outcome,
                Err(fault) => {
                    // It may have burnt all its fuel, and heartbeats are waiting.
                    *spent = BUDGET;
                    strikes.add((name, config), stimulus, fault);
                    break;
                }
            };
            *spent += outcome.fuel / FUEL_EACH + (outcome.state.len() + 64 * outcome.effects.len()) as u64 / BYTES_EACH;
            let withdraws = outcome.effects.iter().any(|effect| withdraws_a_firing(effect, stimulus, slot));
            (state, busy) = (Some(Saved { format: format.clone(), bytes: outcome.state }), outcome.busy);
            steps.push((stimulus.id, outcome.effects));
            if withdraws || *spent >= BUDGET {
                break;
            }
        }
        let first = slot.inbox.front().filter(|_| !steps.is_empty())?;
        let shadow = self.shadow_step(bench, name, slot, first, spent, strikes);
        let state = state.filter(|state| slot.state.as_ref() != Some(state)).map(|state| state.bytes);
        Some(Op::Steps(Steps { component: name.clone(), epoch: slot.epoch, steps, state, busy, shadow }))
    }

    fn shadow_step(
        &mut self,
        bench: &mut Bench<'_>,
        name: &Name,
        slot: &Slot,
        live: &Stimulus,
        spent: &mut u64,
        strikes: &mut Strikes,
    ) -> Option<Result<ShadowStep, String>> {
        let shadow = slot.shadow.as_ref()?;
        let config = &shadow.version.component;
        let Some(stimulus) = shadow.view_of(live) else {
            return Some(Ok(ShadowStep { effects: Vec::new(), state: None, busy: slot.busy }));
        };
        if !bench.stock.ready.contains(&config.package) {
            return Some(Err(format!("{} has not compiled it", bench.node)));
        }
        if let Some(strike) = strikes.against((name, config), &stimulus) {
            return Some(Err(strike.fault.text.clone()));
        }
        let outcome = Cached::step(&mut self.shadow, bench.runtime, (name, config), shadow.state.as_ref(), &stimulus)
            .inspect_err(|fault| strikes.add((name, config), &stimulus, fault.clone()));
        *spent += outcome.as_ref().map_or(BUDGET, |outcome| 1 + outcome.fuel / FUEL_EACH);
        let step = |Outcome { effects, state, busy, .. }| ShadowStep { effects, state: Some(state), busy };
        Some(outcome.map(step).map_err(|fault| fault.text))
    }
}

/// Whether an effect takes a timer's firing out of the inbox, so that the events after it are no longer those seen.
fn withdraws_a_firing(effect: &Effect, current: &Stimulus, slot: &Slot) -> bool {
    let (Effect::SetTimer { timer, .. } | Effect::CancelTimer(timer)) = effect else { return false };
    slot.inbox
        .iter()
        .any(|queued| queued.id > current.id && matches!(&queued.event, Event::Timer(fired) if fired == timer))
}
