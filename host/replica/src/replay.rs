//! Recordings of the committed log, and running their steps again.

use std::collections::BTreeMap;
use std::sync::Arc;

use imc_contract::{Effect, MachineTime, Name, Reason, Runtime, Saved, Stimulus};
use imc_machine::{Component, Package, Use};
use serde::{Deserialize, Serialize};

use crate::codec::{self, FormatError, Kind};
use crate::op::{Batch, Op, Steps};
use crate::runner::Cached;
use crate::store::Entry;
use crate::{Checkpoint, Image};

/// A stretch of a machine's committed log.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Recording {
    /// The index before the first entry.
    after: u64,
    /// The image at that index. A stretch that only continues another has none.
    start: Option<Checkpoint>,
    entries: Vec<Entry>,
}

impl Recording {
    pub(crate) fn new(after: u64, start: Option<Checkpoint>, entries: Vec<Entry>) -> Self {
        Self { after, start, entries }
    }

    /// As bytes.
    pub fn encode(&self) -> Vec<u8> {
        codec::encode(Kind::Recording, self)
    }

    /// Reads what [`encode`](Self::encode) wrote.
    pub fn decode(bytes: &[u8]) -> Result<Self, FormatError> {
        codec::decode(Kind::Recording, bytes)
    }

    /// The index of its last entry.
    pub fn last_index(&self) -> u64 {
        self.after.saturating_add(self.entries.len() as u64)
    }

    /// Adds what a later stretch, from any node, has beyond this one.
    pub fn append(&mut self, more: Self) -> Result<(), String> {
        let Some(known) = self.last_index().checked_sub(more.after) else {
            return Err(format!("the entries from {} to {} are no longer kept", self.last_index() + 1, more.after));
        };
        self.entries.extend(more.entries.into_iter().skip(known as usize));
        Ok(())
    }

    /// Every package that it uses or stages at any time.
    pub fn packages(&self) -> Vec<Package> {
        let mut all = BTreeMap::new();
        let mut gather =
            |image: &Image| all.extend(image.packages().into_iter().map(|package| (package.digest, package)));
        let mut seen = None;
        // What cannot be read is for the replay to report.
        let _ = self.walk(|image, _| {
            let version = (image.revision(), image.staged.as_ref().map(|staged| staged.id));
            if seen.replace(version) != Some(version) {
                gather(image);
            }
            Ok(true)
        });
        all.into_values().collect()
    }

    /// Shows `visit` each operation with the image before it, for as long as it returns true.
    fn walk(&self, mut visit: impl FnMut(&Image, Option<&Op>) -> Result<bool, String>) -> Result<(), String> {
        let mut image = self.start.as_ref().ok_or("the recording has no beginning")?.image().afresh(true);
        for (number, entry) in self.entries.iter().enumerate() {
            let batch =
                Batch::decode(&entry.data).map_err(|error| format!("entry {number} of the recording: {error}"))?;
            image.advance(batch.time);
            for op in &batch.ops {
                if !visit(&image, Some(op))? {
                    return Ok(());
                }
                image.apply(op);
            }
            image.take_news();
        }
        visit(&image, None).map(drop)
    }
}

/// What came of running a recording again.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Replay {
    /// The steps that were run.
    pub steps: u64,
    /// The failovers among them.
    pub failovers: u64,
    /// The swaps among them.
    pub swaps: u64,
    /// The first step that came out otherwise, at which the replay stopped.
    pub difference: Option<Difference>,
}

/// A step that came out otherwise than it was recorded.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Difference {
    /// Whose step it was.
    pub component: Name,
    /// The time of its event.
    pub time: MachineTime,
    /// Its event, in words.
    pub event: String,
    /// What the component did then.
    pub recorded: String,
    /// What it did now.
    pub replayed: String,
}

impl std::fmt::Display for Difference {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { component, time, event, recorded, replayed } = self;
        write!(f, "`{component}` at {time}, on {event}:\n  recorded: {recorded}\n  replayed: {replayed}")
    }
}

/// Runs every recorded step again, on packages that `runtime` has ready.
///
/// Effects and saved state must be the same, bit for bit. A component in `substitutes` runs that
/// package instead, from its recorded state, and must only act the same on its outputs and its peers.
pub fn replay(
    recording: &Recording,
    runtime: &mut dyn Runtime,
    substitutes: &BTreeMap<Name, Package>,
) -> Result<Replay, String> {
    let (mut replay, mut players) = (Replay::default(), BTreeMap::<Name, Player>::new());
    recording.walk(|image, op| {
        let Some(Op::Steps(steps)) = op else { return Ok(true) };
        let name = &steps.component;
        if !image.is_next(name, steps.epoch, steps.steps.iter().map(|(event, _)| *event)) {
            return Err(format!("the recording has a step of `{name}` that does not follow from those before it"));
        }
        if players.get(name).is_none_or(|player| player.epoch != steps.epoch) {
            let carried = players.remove(name).filter(|it| it.substitute && image.saved(name).is_some());
            players.insert(name.clone(), Player::new(image, steps, substitutes.get(name), carried)?);
        }
        if let Some(player) = players.get_mut(name) {
            player.play(runtime, image, steps, &mut replay);
        }
        Ok(replay.difference.is_none())
    })?;
    // Otherwise a mistyped name would pass for a package that acts the same.
    if let Some(idle) = substitutes.keys().find(|name| replay.difference.is_none() && !players.contains_key(*name)) {
        let active = imc_contract::choices(players.keys());
        return Err(format!("the recording has no step of `{idle}`; it has steps of: {active}"));
    }
    Ok(replay)
}

/// One component in a replay.
struct Player {
    epoch: u64,
    config: Arc<Component>,
    format: Name,
    substitute: bool,
    state: Option<Saved>,
    instance: Option<Cached>,
}

impl Player {
    fn new(image: &Image, steps: &Steps, substitute: Option<&Package>, carried: Option<Self>) -> Result<Self, String> {
        let name = &steps.component;
        let definition = match substitute {
            None => image.definition.clone(),
            Some(package) => {
                let uses = Use::Path(package.description.name.as_str().into());
                let swapped = image.definition.with_package(name, &uses, package.clone());
                Arc::new(swapped.map_err(|problems| problems.join("; "))?)
            }
        };
        let config = definition.components.get(name).ok_or_else(|| format!("the recording has no `{name}`"))?;
        let description = definition.description(config).ok_or_else(|| format!("`{name}` has no package"))?;
        let state = carried.map_or_else(|| image.saved(name).cloned(), |player| player.state);
        if let Some(Saved { format, .. }) = state.as_ref().filter(|state| !description.state.can_read(&state.format)) {
            return Err(format!(
                "{} cannot read the recorded state of `{name}`, which has the format `{format}`",
                description.title()
            ));
        }
        let format = description.state.writes.clone();
        Ok(Self {
            epoch: steps.epoch,
            config: config.clone(),
            format,
            substitute: substitute.is_some(),
            state,
            instance: None,
        })
    }

    fn play(&mut self, runtime: &mut dyn Runtime, image: &Image, steps: &Steps, replay: &mut Replay) {
        let name = &steps.component;
        let inbox = image.slots.get(name).into_iter().flat_map(|slot| &slot.inbox);
        let mut last = None;
        for (stimulus, (_, recorded)) in inbox.zip(&steps.steps) {
            replay.steps += 1;
            replay.failovers += u64::from(stimulus.event == imc_contract::Event::Started(Reason::Failover));
            replay.swaps += u64::from(stimulus.event == imc_contract::Event::Started(Reason::Swap));
            let replayed =
                match Cached::step(&mut self.instance, runtime, (name, &self.config), self.state.as_ref(), stimulus) {
                    Ok(outcome) => {
                        self.state = Some(Saved { format: self.format.clone(), bytes: outcome.state });
                        (self.compared(&outcome.effects) != self.compared(recorded))
                            .then(|| self.in_words(&outcome.effects))
                    }
                    Err(fault) => Some(format!("failed: {fault}")),
                };
            if let Some(replayed) = replayed {
                replay.difference = Some(difference(name, stimulus, self.in_words(recorded), replayed));
                return;
            }
            last = Some(stimulus);
        }
        let recorded = steps.state.as_ref().or_else(|| Some(&image.saved(name)?.bytes));
        let replayed = self.state.as_ref().map(|state| &state.bytes);
        if let Some(stimulus) = last.filter(|_| !self.substitute && recorded != replayed) {
            let saved =
                |bytes: Option<&bytes::Bytes>| format!("saved {}", bytes.map_or(&[][..], |it| it).escape_ascii());
            replay.difference = Some(difference(name, stimulus, saved(recorded), saved(replayed)));
        }
    }

    fn compared<'a>(&self, effects: &'a [Effect]) -> Vec<&'a Effect> {
        effects
            .iter()
            .filter(|it| !self.substitute || matches!(it, Effect::Output { .. } | Effect::Send { .. }))
            .collect()
    }

    fn in_words(&self, effects: &[Effect]) -> String {
        let each: Vec<String> = self.compared(effects).iter().map(ToString::to_string).collect();
        if each.is_empty() { "nothing".to_owned() } else { each.join("; ") }
    }
}

fn difference(component: &Name, stimulus: &Stimulus, recorded: String, replayed: String) -> Difference {
    Difference {
        component: component.clone(),
        time: stimulus.time,
        event: stimulus.event.to_string(),
        recorded,
        replayed,
    }
}
