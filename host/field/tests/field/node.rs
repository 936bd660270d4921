//! What stands in for a node: it holds a demand and keeps what the driver reports.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use imc_contract::{Name, Safe, SignalType, Value};
use imc_field::{DeviceTask, Field, Port, Sample};
use imc_machine::{Demand, Device, Driver, Format, Location, Modbus, Parity, Point, Serial, Table, WordOrder};

pub(crate) const ON: Value = Value::Bool(true);
pub(crate) const OFF: Value = Value::Bool(false);

pub(crate) struct Seen {
    pub(crate) demand: Box<dyn FnMut() -> Demand + Send>,
    pub(crate) samples: Vec<Sample>,
    pub(crate) probes: Vec<Vec<Option<Value>>>,
}

struct Shared(Mutex<Seen>);

impl Port for Shared {
    fn demand(&self) -> Demand {
        (self.0.lock().unwrap().demand)()
    }

    fn sampled(&self, sample: Sample) {
        self.0.lock().unwrap().samples.push(sample);
    }

    fn probed(&self, _: &Arc<Device>, outputs: Vec<Option<Value>>) {
        self.0.lock().unwrap().probes.push(outputs);
    }
}

/// The owner of one device called `rack`.
pub(crate) struct Node {
    pub(crate) device: Arc<Device>,
    pub(crate) task: DeviceTask,
    port: Arc<Shared>,
}

pub(crate) fn field() -> Field {
    Field::new("plc-a".into(), None)
}

impl Node {
    pub(crate) fn new(device: Device) -> Self {
        Self::on(&field(), device)
    }

    pub(crate) fn on(field: &Field, device: Device) -> Self {
        let seen = Seen { demand: Box::new(|| Demand::Release), samples: Vec::new(), probes: Vec::new() };
        let port = Arc::new(Shared(Mutex::new(seen)));
        Self { device: Arc::new(device), task: field.spawn("rack".into(), port.clone()), port }
    }

    pub(crate) fn seen(&self) -> MutexGuard<'_, Seen> {
        self.port.0.lock().unwrap()
    }

    pub(crate) fn demand(&self, demand: Demand) {
        self.seen().demand = Box::new(move || demand.clone());
        self.task.wake();
    }

    pub(crate) fn probe(&self) {
        self.demand(Demand::Probe(self.device.clone()));
    }

    pub(crate) fn driving(&self, values: &[Value]) -> Demand {
        Demand::Drive(self.device.clone(), values.iter().cloned().map(Some).collect())
    }

    pub(crate) fn drive(&self, values: &[Value]) {
        self.demand(self.driving(values));
    }

    /// Waits for a new sample that has no fault and exactly these values.
    pub(crate) async fn reads(&self, values: &[Value]) {
        let good =
            |sample: &Sample| sample.readings.iter().map(|reading| reading.trusted()).eq(values.iter().map(Some));
        self.samples(|sample| sample.fault.is_none() && good(sample)).await;
    }

    /// Waits for a new sample whose fault contains `text`.
    pub(crate) async fn fails(&self, text: &str) -> Sample {
        self.samples(|sample| sample.fault.as_ref().is_some_and(|fault| fault.contains(text))).await
    }

    pub(crate) async fn samples(&self, wanted: impl Fn(&Sample) -> bool) -> Sample {
        let from = self.seen().samples.len();
        let find = || self.seen().samples[from..].iter().find(|sample| wanted(sample)).cloned();
        assert!(
            eventually(|| find().is_some()).await,
            "not the sample: {:?}",
            self.seen().samples.last().map(|last| (&last.readings, &last.fault))
        );
        find().unwrap()
    }
}

/// Whether `condition` comes to hold within a time that only a hang would take.
pub(crate) async fn eventually(mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !condition() {
        if start.elapsed() > Duration::from_secs(30) {
            return false;
        }
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
    true
}

/// A device whose timeout and refresh never come unless a test shortens them.
pub(crate) fn device(driver: Driver, inputs: &[Point], outputs: &[Point]) -> Device {
    let named = |point: &Point| {
        let place = match &point.location {
            Location::Modbus { table, address, format: Format::Bit(bit), .. } => format!("{table:?}.{address}.{bit}"),
            Location::Modbus { table, address, .. } => format!("{table:?}.{address}"),
            Location::Named(name) => name.to_string(),
            Location::Pin(pin) => format!("pin.{pin}"),
            Location::Channel(channel) => format!("channel.{channel}"),
        };
        (Name::from(format!("rack.{}", place.to_lowercase())), point.clone())
    };
    Device {
        driver,
        poll: Duration::from_millis(5),
        timeout: Duration::from_secs(60),
        refresh: Duration::from_secs(3600),
        nodes: Vec::new(),
        inputs: inputs.iter().map(named).collect(),
        outputs: outputs.iter().map(named).collect(),
    }
}

/// Modbus RTU if `place` is a path, and otherwise Modbus TCP.
pub(crate) fn modbus(place: &str, unit: u8) -> Driver {
    let modbus = Modbus { unit, watchdog: None };
    if place.starts_with('/') {
        let serial = Serial { path: place.to_owned(), baud: 115_200, parity: Parity::Even, stop_bits: 1 };
        Driver::ModbusRtu { serial, modbus }
    } else {
        Driver::ModbusTcp { address: place.to_owned(), modbus }
    }
}

pub(crate) fn point(location: Location, kind: SignalType) -> Point {
    let debounce = Duration::ZERO;
    Point { location, kind, scale: 1.0, offset: 0.0, invert: false, debounce, safe: Safe::Off, safe_overridden: false }
}

pub(crate) fn ordered(table: Table, address: u16, format: Format, order: WordOrder) -> Point {
    let kind = match format {
        Format::Bool | Format::Bit(_) => SignalType::Bool,
        Format::F32 => SignalType::Real,
        _ => SignalType::Integer,
    };
    point(Location::Modbus { table, address, format, order }, kind)
}

pub(crate) fn at(table: Table, address: u16, format: Format) -> Point {
    ordered(table, address, format, WordOrder::Abcd)
}

pub(crate) fn coil(address: u16) -> Point {
    at(Table::Coil, address, Format::Bool)
}

pub(crate) fn input(address: u16) -> Point {
    at(Table::Input, address, Format::U16)
}

/// A loopback address on which nothing listens.
pub(crate) fn free_address() -> String {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string()
}
