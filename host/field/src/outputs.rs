//! Which outputs of one device are to be written next. No I/O.
//!
//! Outputs that turn off go first, so that two opposed coils are never on together on the way.
//! Then come other changes and the watchdog, whichever has waited longest. Refreshes come last.

use std::time::Duration;

use imc_contract::Value;
use imc_machine::Device;
use tokio::time::Instant;

use crate::link::{Change, Written};

/// How long after a refusal an output is tried again.
const RETRY: Duration = Duration::from_millis(20);

/// What the device is known to have.
pub(crate) struct Outputs {
    /// One for each output, then one for the watchdog.
    slots: Vec<Slot>,
    refresh: Duration,
    next_refresh: Instant,
    /// The watchdog's period, and when it is next fed.
    watchdog: Option<(Duration, Instant)>,
    /// Whether refreshes and the watchdog have ended, so that the work can come to an end.
    closing: bool,
}

#[derive(Clone, Default)]
struct Slot {
    has: Option<Value>,
    /// Whether `has` is to be written again.
    stale: bool,
    written: Option<Instant>,
    /// When it may be tried again, and what the device said.
    refused: Option<(Instant, String)>,
}

/// How pressing a write is, the most pressing first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Urgency {
    TurnOff,
    Change,
    Refresh,
}

impl Outputs {
    /// Knows nothing of the device, as on a new connection.
    pub(crate) fn new(device: &Device, watchdog: Option<Duration>, now: Instant) -> Self {
        let mut slots = vec![Slot::default(); device.outputs.len()];
        // Its turn comes after that of every output, for a fed watchdog may switch the outputs on.
        slots.push(Slot { written: Some(now), ..Slot::default() });
        let watchdog = watchdog.map(|every| (every, now));
        Self { slots, refresh: device.refresh, next_refresh: now + device.refresh, watchdog, closing: false }
    }

    /// Has every output written one last time.
    pub(crate) fn close(&mut self) {
        if !std::mem::replace(&mut self.closing, true) {
            self.watchdog = None;
            self.slots.fill(Slot::default());
        }
    }

    /// The outputs that are most pressing now, then those that may be written along with them.
    pub(crate) fn due(
        &mut self,
        device: &Device,
        wanted: &[Option<Value>],
        now: Instant,
    ) -> Option<(Urgency, Vec<Change>)> {
        self.age(now);
        let hungry = self.watchdog.is_some_and(|(_, next)| next <= now).then_some(Value::Bool(true));
        let watchdog = device.outputs.len();
        let value = |output: usize| if output == watchdog { hungry.as_ref() } else { wanted.get(output)?.as_ref() };
        for (output, slot) in self.slots.iter_mut().enumerate().take(watchdog) {
            if value(output).is_none() {
                *slot = Slot::default();
            }
        }
        let slots = || self.slots.iter().enumerate().filter_map(|(output, slot)| Some((output, slot, value(output)?)));

        let stuck_on = slots().any(|(_, slot, value)| slot.refused.is_some() && is_off(value));
        let urgency = |output: usize, slot: &Slot, value: &Value| {
            if slot.refused.as_ref().is_some_and(|(retry, _)| now < *retry) {
                None
            } else if output == watchdog {
                Some(Urgency::Change)
            } else if slot.has.as_ref() == Some(value) {
                slot.stale.then_some(Urgency::Refresh)
            } else if is_off(value) {
                Some(Urgency::TurnOff)
            } else {
                let allowed = !stuck_on || device.outputs[output].safe_value().as_ref() == Some(value);
                allowed.then_some(Urgency::Change)
            }
        };
        let most = slots().filter_map(|(output, slot, value)| urgency(output, slot, value)).min()?;
        let mut changes: Vec<Change> = slots()
            .filter_map(|(output, slot, value)| {
                let needed = urgency(output, slot, value) == Some(most);
                let harmless = output != watchdog && slot.has.as_ref() == Some(value);
                (needed || harmless).then(|| Change { output, value: value.clone(), needed })
            })
            .collect();
        // Those that come along need no order, and may be a thousand.
        changes.sort_by_key(|change| (!change.needed, self.slots[change.output].written.filter(|_| change.needed)));
        Some((most, changes))
    }

    fn age(&mut self, now: Instant) {
        if now >= self.next_refresh && !self.closing {
            self.next_refresh = now + self.refresh;
            for slot in &mut self.slots {
                // Changes have kept it from its refresh for a whole period, so it now ranks with them.
                if std::mem::replace(&mut slot.stale, true) {
                    slot.has = None;
                }
            }
        }
    }

    pub(crate) fn note(&mut self, written: Written, now: Instant) {
        match written {
            Written::Taken(changes) => {
                for Change { output, value, .. } in changes {
                    self.slots[output] = Slot { has: Some(value), written: Some(now), ..Slot::default() };
                    if let Some((every, next)) = self.watchdog.as_mut().filter(|_| output + 1 == self.slots.len()) {
                        *next = now + *every;
                    }
                }
            }
            Written::Refused(output, why) => {
                let retry = now + if self.closing { Duration::from_secs(3600) } else { RETRY };
                self.slots[output] = Slot { refused: Some((retry, why)), written: Some(now), ..Slot::default() };
            }
        }
    }

    /// The first time after `now` at which something may become due by itself.
    pub(crate) fn next_due(&self, now: Instant) -> Instant {
        let retries = self.slots.iter().filter_map(|slot| Some(slot.refused.as_ref()?.0));
        let times = retries.chain(self.watchdog.map(|(_, next)| next));
        times.filter(|time| *time > now).fold(self.next_refresh, Instant::min)
    }

    /// What the device said of the first output that it still refuses.
    pub(crate) fn fault(&self) -> Option<String> {
        self.slots.iter().find_map(|slot| Some(slot.refused.as_ref()?.1.clone()))
    }
}

fn is_off(value: &Value) -> bool {
    *value == value.kind().zero()
}

#[cfg(test)]
mod tests {
    use imc_contract::Safe;
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::fixtures::{pins, seeded};

    /// Writes one output at a time until none is due, and gives them in order.
    fn drain(outputs: &mut Outputs, device: &Device, wanted: &[Option<bool>], now: Instant) -> Vec<(usize, bool)> {
        let wanted: Vec<_> = wanted.iter().map(|bit| bit.map(Value::Bool)).collect();
        std::iter::from_fn(|| {
            let first = outputs.due(device, &wanted, now)?.1.remove(0);
            outputs.note(Written::Taken(vec![first.clone()]), now);
            Some((first.output, first.value.is_on()))
        })
        .collect()
    }

    proptest! {
        #![proptest_config(seeded())]
        #[test]
        fn exactly_the_changes_are_written_and_offs_go_first(demands in vec(vec(any::<Option<bool>>(), 6), 1..8)) {
            let (device, now) = (pins(&[], &[0, 1, 2, 3, 4, 5]), Instant::now());
            let (mut outputs, mut before) = (Outputs::new(&device, None, now), vec![None; 6]);
            for wanted in demands {
                let mut writes = drain(&mut outputs, &device, &wanted, now);
                prop_assert!(writes.is_sorted_by_key(|(_, on)| *on));
                writes.sort();
                let changed = (0..6).filter(|n| wanted[*n] != before[*n]).filter_map(|n| Some((n, wanted[n]?)));
                prop_assert_eq!(writes, changed.collect::<Vec<_>>());
                before = wanted;
            }
        }
    }

    #[test]
    fn an_output_that_will_not_turn_off_keeps_all_but_safe_values_from_turning_on() {
        let (mut device, now) = (pins(&[], &[0, 1, 2]), Instant::now());
        device.outputs[2].safe = Safe::On;
        let mut outputs = Outputs::new(&device, None, now);
        let wanted = [Some(false), Some(true), Some(true)];
        outputs.note(Written::Refused(0, "no".to_owned()), now);
        assert_eq!(drain(&mut outputs, &device, &wanted, now), [(2, true)]);
        assert_eq!((outputs.fault().as_deref(), outputs.next_due(now)), (Some("no"), now + RETRY));
        assert_eq!(drain(&mut outputs, &device, &wanted, now + RETRY), [(0, false), (1, true)]);
        assert_eq!(outputs.fault(), None);
    }

    #[test]
    fn an_output_that_never_rests_starves_no_refresh_and_no_watchdog() {
        let (device, start) = (pins(&[], &[0, 1]), Instant::now());
        let mut outputs = Outputs::new(&device, Some(Duration::from_millis(500)), start);
        let mut writes = [0; 3];
        for tick in 1..=450 {
            let now = start + Duration::from_millis(10) * tick;
            let wanted = [Some(Value::Integer(tick.into())), Some(Value::Bool(true))];
            let first = outputs.due(&device, &wanted, now).unwrap().1.remove(0);
            assert!(tick > 2 || first.output != 2, "the watchdog is fed only after the outputs are set");
            writes[first.output] += 1;
            outputs.note(Written::Taken(vec![first]), now);
        }
        assert_eq!(writes[1..], [3, 9]);
    }
}
