//! The task of one device: it connects while the device is demanded, and again after each failure.

use std::sync::Arc;

use imc_contract::Name;
use imc_machine::{Demand, Device, Driver};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use crate::Port;
use crate::chips::Local;
use crate::feed::Feed;
use crate::modbus::{Client, Lines, Rtu, Tcp};
use crate::session::{RECHECK, Session, demanded, same_wiring};
use crate::sim::Plant;

/// What the drivers of one node share.
#[derive(Clone, Debug)]
pub struct Field {
    node: Name,
    plant: Option<String>,
    insecure: bool,
    lines: Lines,
}

impl Field {
    /// The drivers of `node`. Given the `HOST:PORT` of a plant process, every device is simulated
    /// there, whatever its driver.
    pub fn new(node: Name, plant: Option<String>) -> Self {
        Self { node, plant, insecure: false, lines: Lines::default() }
    }

    /// Whether a feed, which authenticates nobody, may listen beyond loopback. By default it may not.
    #[must_use]
    pub fn insecure(self, insecure: bool) -> Self {
        Self { insecure, ..self }
    }

    /// Starts the task of the device called `name` on the current tokio runtime.
    ///
    /// The task learns all else from the port's demands, so it outlives changes of the definition.
    pub fn spawn(&self, name: Name, port: Arc<dyn Port>) -> DeviceTask {
        let (finishing, woken) = watch::channel(false);
        DeviceTask { finishing, task: tokio::spawn(self.clone().run(name, port, woken)) }
    }

    async fn run(self, name: Name, port: Arc<dyn Port>, mut woken: watch::Receiver<bool>) -> Result<(), String> {
        loop {
            let finishing = *woken.borrow_and_update();
            match demanded(&port.demand()).cloned() {
                None if finishing => return Ok(()),
                None => pause(&mut woken).await,
                Some(device) => {
                    let place = format!("{name} ({})", self.address(&device));
                    let session = Session::new(place, device.clone(), port.clone(), woken.clone());
                    // Dropping the session closes its connection, even with a request under way.
                    tokio::select! {
                        biased;
                        () = withdrawn(device.clone(), &*port, &mut woken) => {}
                        ended = self.serve(&name, &device, session) => if let Some(result) = ended {
                            return result;
                        },
                    }
                }
            }
        }
    }

    async fn serve(&self, name: &Name, device: &Arc<Device>, session: Session) -> Option<Result<(), String>> {
        let plant = |address: Option<&String>| Plant::new(address.cloned(), &self.node, name, device);
        if self.plant.is_some() {
            return session.run(plant(self.plant.as_ref())).await;
        }
        match &device.driver {
            Driver::ModbusTcp { address, modbus } => {
                session.run(Client::new(Tcp::new(address, modbus.unit, device.timeout), device, modbus)).await
            }
            Driver::ModbusRtu { serial, modbus } => {
                let bus = Rtu::new(&self.lines, serial, modbus.unit, device.timeout);
                session.run(Client::new(bus, device, modbus)).await
            }
            Driver::Gpio { path } => session.run(Local::gpio(path, device)).await,
            Driver::I2c { path, chip, unit } => session.run(Local::i2c(path, *chip, *unit, device)).await,
            Driver::Feed { address } => session.run(Feed::new(address, self.insecure, device)).await,
            Driver::Sim { address } => session.run(plant(address.as_ref())).await,
        }
    }

    /// Where a device is, for messages.
    fn address(&self, device: &Device) -> String {
        match (&self.plant, &device.driver) {
            (Some(plant), _) | (_, Driver::Sim { address: Some(plant) }) => format!("simulated at {plant}"),
            (_, Driver::Sim { address: None }) => "simulated".to_owned(),
            (_, Driver::ModbusTcp { address, modbus }) => format!("{address}, unit {}", modbus.unit),
            (_, Driver::ModbusRtu { serial, modbus }) => format!("{}, unit {}", serial.path, modbus.unit),
            (_, Driver::I2c { path, unit, .. }) => format!("{path}, address {unit:#04x}"),
            (_, Driver::Gpio { path: address } | Driver::Feed { address }) => address.clone(),
        }
    }
}

/// Waits until `device` is released or wired differently.
async fn withdrawn(mut device: Arc<Device>, port: &dyn Port, woken: &mut watch::Receiver<bool>) {
    loop {
        pause(woken).await;
        match port.demand() {
            Demand::Probe(now) | Demand::Drive(now, _) if same_wiring(&device, &now) => device = now,
            _ => return,
        }
    }
}

async fn pause(woken: &mut watch::Receiver<bool>) {
    if let Ok(Err(_)) = timeout(RECHECK, woken.changed()).await {
        // The handle is gone, and the task is being aborted.
        std::future::pending().await
    }
}

/// The handle of a device's task. Dropping it disconnects at once and writes nothing more.
#[derive(Debug)]
pub struct DeviceTask {
    finishing: watch::Sender<bool>,
    task: JoinHandle<Result<(), String>>,
}

impl DeviceTask {
    /// Says that the demand has changed, so that outputs are written now. Any thread may call it.
    pub fn wake(&self) {
        self.finishing.send_modify(|_| ());
    }

    /// Writes what the port still demands, waits until the device has taken it, and disconnects.
    ///
    /// A device that fails gets three attempts, each bounded by its `timeout`. The error says what
    /// could not be written.
    pub async fn finish(mut self) -> Result<(), String> {
        self.finishing.send_replace(true);
        (&mut self.task).await.unwrap_or_else(|error| Err(error.to_string()))
    }
}

impl Drop for DeviceTask {
    fn drop(&mut self) {
        self.task.abort();
    }
}
