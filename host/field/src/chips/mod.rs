//! Hardware on the node's own board: GPIO lines and I2C chips, through the embedded-hal traits.

mod ads1115;
mod gpio;
mod mcp23017;

use std::sync::Arc;

use imc_contract::Value;
use imc_machine::{Chip as Model, Device, Location, Point};
use linux_embedded_hal::I2cdev;
use tokio::sync::{Mutex, OwnedMutexGuard};

use crate::link::{Change, Due, Found, Link, NOT_CONNECTED, Written, within};

/// A device whose calls block. Errors mean what they do for a [`Link`].
trait Chip: Send {
    fn read(&mut self, device: &Device) -> Result<Vec<Found>, String>;

    fn read_back(&mut self, device: &Device) -> Result<Vec<Option<Value>>, String>;

    /// Writes some of `changes`, of which there is at least one, the first among them.
    fn write(&mut self, device: &Device, changes: Vec<Change>) -> Result<Written, String>;
}

type Opened = Option<Box<dyn Chip>>;
type Opener = dyn Fn(&Device) -> Result<Box<dyn Chip>, String> + Send + Sync;

/// Runs a [`Chip`] on tokio's blocking threads, so that a stuck bus delays no other device.
pub(crate) struct Local {
    device: Arc<Device>,
    open: Arc<Opener>,
    /// Locked for as long as a call runs, even past its timeout, so at most one thread is ever stuck.
    chip: Arc<Mutex<Opened>>,
}

impl Local {
    fn new(device: &Arc<Device>, open: Arc<Opener>) -> Self {
        Self { device: device.clone(), open, chip: Arc::default() }
    }

    pub(crate) fn gpio(path: &str, device: &Arc<Device>) -> Self {
        let path = path.to_owned();
        Self::new(device, Arc::new(move |_| Ok(Box::new(gpio::open(&path)?))))
    }

    pub(crate) fn i2c(path: &str, model: Model, address: u8, device: &Arc<Device>) -> Self {
        let path = path.to_owned();
        let open = move |device: &Device| -> Result<Box<dyn Chip>, String> {
            let bus = I2cdev::new(&path).map_err(|error| format!("cannot open the bus: {error}"))?;
            Ok(match model {
                Model::Mcp23017 => Box::new(mcp23017::Mcp23017::new(bus, address, device)?),
                Model::Ads1115 => Box::new(ads1115::Ads1115::new(bus, address, linux_embedded_hal::Delay)),
            })
        };
        Self::new(device, Arc::new(open))
    }

    async fn turn(&self) -> Result<OwnedMutexGuard<Opened>, String> {
        within(self.device.timeout, async { Ok::<_, String>(self.chip.clone().lock_owned().await) }).await
    }

    async fn run<T: Send + 'static>(
        &self,
        mut chip: OwnedMutexGuard<Opened>,
        call: impl FnOnce(&mut dyn Chip, &Device) -> Result<T, String> + Send + 'static,
    ) -> Result<T, String> {
        let (device, open) = (self.device.clone(), self.open.clone());
        let work = move || {
            if chip.is_none() {
                *chip = Some(open(&device)?);
            }
            call(chip.as_deref_mut().ok_or(NOT_CONNECTED)?, &device)
        };
        within(self.device.timeout, tokio::task::spawn_blocking(work)).await?
    }
}

impl Link for Local {
    async fn connect(&mut self) -> Result<(), String> {
        let mut chip = self.turn().await?;
        // A GPIO line that is let go may float, so lines are kept through a timeout. Each chip
        // lets go by itself of what has failed.
        if !matches!(self.device.driver, imc_machine::Driver::Gpio { .. }) {
            *chip = None;
        }
        self.run(chip, |_, _| Ok(())).await
    }

    fn disconnect(&mut self) {}

    async fn read(&mut self) -> Result<Option<Vec<Found>>, String> {
        self.run(self.turn().await?, |chip, device| chip.read(device)).await.map(Some)
    }

    async fn read_back(&mut self) -> Result<Vec<Option<Value>>, String> {
        self.run(self.turn().await?, |chip, device| chip.read_back(device)).await
    }

    async fn write(&mut self, due: Due<'_>) -> Result<Written, String> {
        let chip = self.turn().await?;
        let changes = due();
        if changes.is_empty() {
            return Ok(Written::Taken(changes));
        }
        self.run(chip, |chip, device| chip.write(device, changes)).await
    }
}

/// The number of the pin that a point is on, if that is below `count`.
fn pin(point: &Point, count: u32) -> Result<u32, String> {
    match point.location {
        Location::Pin(pin) if pin < count => Ok(pin),
        _ => Err("the chip has no such pin".to_owned()),
    }
}

fn bus_error(error: impl embedded_hal::i2c::Error) -> String {
    format!("I2C: {}", error.kind().to_string().to_lowercase())
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use super::*;
    use crate::fixtures::pins;

    /// A chip whose reads wait until they are let through.
    struct Stuck(Arc<std::sync::Mutex<mpsc::Receiver<()>>>);

    impl Chip for Stuck {
        fn read(&mut self, _: &Device) -> Result<Vec<Found>, String> {
            self.0.lock().unwrap().recv().map(|()| Vec::new()).map_err(|error| error.to_string())
        }

        fn read_back(&mut self, _: &Device) -> Result<Vec<Option<Value>>, String> {
            Ok(Vec::new())
        }

        fn write(&mut self, _: &Device, changes: Vec<Change>) -> Result<Written, String> {
            Ok(Written::Taken(changes))
        }
    }

    #[tokio::test]
    async fn a_stuck_bus_times_out_without_blocking_the_runtime_and_then_recovers() {
        let (free, wait) = mpsc::channel();
        let wait = Arc::new(std::sync::Mutex::new(wait));
        let mut link = Local::new(&Arc::new(pins(&[], &[])), Arc::new(move |_| Ok(Box::new(Stuck(wait.clone())))));
        assert_eq!(link.read().await, Err("no answer within 50ms".to_owned()));
        assert!(link.connect().await.is_err(), "no second thread is sent after the first");
        free.send(()).unwrap();
        while link.connect().await.is_err() {}
    }
}
