//! Joins the field drivers to the replica's guard, on a thread that control cannot hold up.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};

use imc_contract::{Name, Value};
use imc_field::{DeviceTask, Field, Port, Sample};
use imc_machine::{Demand, Device};
use imc_replica::Guard;
use tokio::sync::oneshot;

use crate::inputs::{Input, Inputs};
use crate::{Error, clock, lock, spawn};

/// The tasks of the devices that this node has been asked to drive.
pub(crate) struct Drivers {
    field: Field,
    guard: Guard,
    inputs: Inputs,
    runtime: tokio::runtime::Handle,
    tasks: Mutex<BTreeMap<Name, DeviceTask>>,
    /// Dropping it ends the thread.
    _alive: oneshot::Sender<()>,
}

impl Drivers {
    pub(crate) fn start(field: Field, guard: Guard, inputs: Inputs) -> Result<Arc<Self>, Error> {
        let runtime = tokio::runtime::Builder::new_current_thread().thread_name("io").enable_all().build();
        let runtime = runtime.map_err(Error::io("start the drivers"))?;
        let (alive, ended) = oneshot::channel();
        let handle = runtime.handle().clone();
        spawn("io", move || runtime.block_on(ended))?;
        Ok(Arc::new(Self { field, guard, inputs, runtime: handle, tasks: Mutex::default(), _alive: alive }))
    }

    /// Tells a device's driver that its demand has changed, starting it if need be.
    pub(crate) fn wake(self: &Arc<Self>, device: Name) {
        let mut tasks = lock(&self.tasks);
        let task = tasks.entry(device).or_insert_with_key(|name| {
            let port = GuardedPort { name: name.clone(), guard: self.guard.clone(), drivers: Arc::downgrade(self) };
            let _runtime = self.runtime.enter();
            self.field.spawn(name.clone(), Arc::new(port))
        });
        task.wake();
    }

    /// Returns once the drivers' thread has shown that it runs.
    pub(crate) async fn ping(&self) {
        let _ = self.runtime.spawn(async {}).await;
    }

    /// Drives safe values on every device that is still this node's, and disconnects.
    pub(crate) async fn shut(&self) {
        self.guard.shut();
        let tasks = std::mem::take(&mut *lock(&self.tasks));
        let finishing: Vec<_> = tasks.into_values().map(|task| self.runtime.spawn(task.finish())).collect();
        for finished in finishing {
            if let Ok(Err(error)) = finished.await {
                tracing::error!("safe values were not written: {error}");
            }
        }
    }
}

struct GuardedPort {
    name: Name,
    guard: Guard,
    drivers: Weak<Drivers>,
}

impl Port for GuardedPort {
    fn demand(&self) -> Demand {
        self.guard.demand(clock::now(), &self.name)
    }

    fn sampled(&self, Sample { device, readings, fault }: Sample) {
        let wake = self.guard.sampled(clock::now(), &self.name, &device, &readings, fault.as_deref());
        let Some(drivers) = self.drivers.upgrade() else { return };
        if wake.drivers {
            lock(&drivers.tasks).values().for_each(DeviceTask::wake);
        }
        // Any input that is waiting brings a turn with it. This thread takes none: safe values must never wait for one.
        if wake.replica && drivers.inputs.len() == 0 {
            let _ = drivers.inputs.send(Input::Turn);
        }
    }

    fn probed(&self, _: &Arc<Device>, outputs: Vec<Option<Value>>) {
        self.guard.probed(clock::now(), &self.name, &outputs);
    }
}
