//! Each sampled change of an input is committed once.

use imc_contract::{Name, Quality, Reading, Value};
use imc_machine::Device;

use super::Audit;

/// The changes of one input's value.
#[derive(Default)]
pub(super) struct Tally {
    device: Name,
    sampled: Changes,
    committed: Changes,
    /// The changes that may have been lost with an I/O owner.
    excused: u64,
}

#[derive(Default)]
struct Changes {
    last: Option<Value>,
    count: u64,
}

impl Changes {
    fn see(&mut self, value: &Value) {
        if self.last.as_ref() != Some(value) {
            (self.last, self.count) = (Some(value.clone()), self.count + 1);
        }
    }
}

impl Tally {
    fn outstanding(&self) -> u64 {
        self.sampled.count.saturating_sub(self.committed.count)
    }
}

impl Audit {
    pub(crate) fn sampled(&mut self, name: &Name, device: &Device, readings: &[Reading]) {
        for (address, reading) in device.inputs.keys().zip(readings) {
            // The notes of an output that is read back tell of both.
            if let Some(value) = reading.trusted().filter(|_| !device.outputs.contains_key(address)) {
                let fresh = || Tally { device: name.clone(), ..Tally::default() };
                self.inputs.entry(address.clone()).or_insert_with(fresh).sampled.see(value);
            }
        }
    }

    /// A driver has ended, or has lost its device. What it had sampled may never be committed.
    pub(crate) fn disconnected(&mut self, device: &Name) {
        for tally in self.inputs.values_mut().filter(|tally| tally.device == *device) {
            // If one change is lost and the next undoes it, neither is seen.
            let may_undo = tally.committed.last.is_some() && tally.committed.last != tally.sampled.last;
            tally.excused = tally.outstanding() + u64::from(may_undo);
        }
    }

    pub(crate) fn edges_in_flight(&self) -> u64 {
        self.inputs.values().map(|tally| tally.outstanding().saturating_sub(tally.excused)).sum()
    }

    pub(super) fn input_committed(&mut self, address: &Name, value: &Value, quality: Quality) -> Result<(), String> {
        let Some(tally) = self.inputs.get_mut(address).filter(|_| quality == Quality::Good) else { return Ok(()) };
        tally.committed.see(value);
        if tally.committed.count > tally.sampled.count {
            return Err(format!("{address} has more changes committed than were sampled"));
        }
        Ok(())
    }
}
