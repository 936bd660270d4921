//! The readings of one device: quality and debounce.

use imc_contract::{Quality, Reading, Value};
use imc_machine::Device;
use tokio::time::Instant;

use crate::link::Found;

/// What has been read so far. Every input is bad until it is first read.
pub(crate) struct Inputs {
    readings: Vec<Reading>,
    /// For each input, a new value that has not yet been steady for long enough, and since when.
    unsteady: Vec<Option<(Value, Instant)>>,
}

impl Inputs {
    pub(crate) fn new(device: &Device) -> Self {
        let readings = device.inputs.values().map(|point| Reading::bad(point.kind.zero())).collect();
        Self { readings, unsteady: vec![None; device.inputs.len()] }
    }

    pub(crate) fn readings(&self) -> Vec<Reading> {
        self.readings.clone()
    }

    /// Marks every input bad.
    pub(crate) fn lose(&mut self) {
        self.readings.iter_mut().for_each(|reading| reading.quality = Quality::Bad);
    }

    /// Takes one poll, and says what is wrong with its first bad input.
    pub(crate) fn take(&mut self, device: &Device, found: Vec<Found>, now: Instant) -> Option<String> {
        let mut fault = None;
        let states = self.readings.iter_mut().zip(&mut self.unsteady);
        for (((name, point), found), (reading, unsteady)) in device.inputs.iter().zip(found).zip(states) {
            let before = unsteady.take();
            match found {
                Err(why) => {
                    reading.quality = Quality::Bad;
                    fault.get_or_insert_with(|| format!("reading {name}: {why}"));
                }
                // After a bad spell there is no believable value to debounce against.
                Ok(value) if reading.trusted().is_none_or(|steady| *steady == value) => *reading = Reading::good(value),
                Ok(value) => {
                    let since = before.filter(|(seen, _)| *seen == value).map_or(now, |(_, since)| since);
                    if now - since >= point.debounce {
                        reading.value = value;
                    } else {
                        *unsteady = Some((value, since));
                    }
                }
            }
        }
        fault
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::fixtures::pins;

    #[test]
    fn a_change_counts_only_once_it_has_been_steady() {
        let mut device = pins(&[0], &[]);
        device.inputs[0].debounce = Duration::from_millis(10);
        let (mut inputs, start) = (Inputs::new(&device), Instant::now());
        let mut poll = |ms, found: Result<bool, &str>| {
            let found = found.map(Value::Bool).map_err(str::to_owned);
            let fault = inputs.take(&device, vec![found], start + Duration::from_millis(ms));
            (inputs.readings()[0].trusted().map(Value::is_on), fault)
        };
        let bouncing = [(0, false, false), (2, true, false), (8, false, false), (10, true, false), (18, true, false)];
        for (ms, wire, seen) in bouncing.into_iter().chain([(20, true, true), (22, false, true)]) {
            assert_eq!(poll(ms, Ok(wire)), (Some(seen), None), "at {ms} ms");
        }
        assert_eq!(poll(24, Err("unplugged")), (None, Some("reading io.pin.0: unplugged".to_owned())));
        assert_eq!(poll(26, Ok(false)), (Some(false), None), "the value from before the fault is not revived");
    }
}
