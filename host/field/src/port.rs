//! What a driver needs of its node.

use std::sync::Arc;

use imc_contract::{Reading, Value};
use imc_machine::{Demand, Device};

/// The node's side of one device. Its methods run on the driver's task, and must not block.
pub trait Port: Send + Sync + 'static {
    /// What the node wants at this instant.
    ///
    /// It is asked just before every write and at least every 20 ms, so a demand that lapses with
    /// time needs no [`wake`](crate::DeviceTask::wake) to be obeyed.
    fn demand(&self) -> Demand;

    /// Takes the result of a poll, or of a failed attempt to reach the device.
    ///
    /// Nothing is reported while a request is waiting for its answer.
    fn sampled(&self, sample: Sample);

    /// Takes the outputs as the device has them, one for each of [`Device::outputs`] in order, with
    /// no value where the device does not tell.
    ///
    /// Under [`Demand::Probe`] it is called before the first sample of each connection, and again
    /// whenever a probe follows [`Demand::Drive`].
    fn probed(&self, device: &Arc<Device>, outputs: Vec<Option<Value>>);
}

/// The state of a device after one poll.
#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    /// The device as it was demanded, which gives `readings` their order.
    pub device: Arc<Device>,
    /// One for each of [`Device::inputs`], after scaling, inversion and debounce.
    pub readings: Vec<Reading>,
    /// What is wrong, naming the device and the address. Set if any input is bad or any write is refused.
    pub fault: Option<String>,
}
