//! A node's driver for one device. It obeys the guard as a real one does.
//!
//! It polls at the device's rate only when the plant has changed an input. Otherwise it looks in
//! just often enough for the guard's deadlines to be met.

use std::sync::Arc;

use imc_contract::{MachineTime, Name, Reading, Value};
use imc_machine::{Demand, Device};

use super::node::Node;
use super::{Cluster, Sighting};
use crate::Plant;
use crate::audit::Writer;

/// How often in one `hold` an idle driver asks for its demand: about as often as a real one must.
const ASKS_PER_HOLD: u32 = 12;

pub(super) struct Driver {
    pub(super) name: Name,
    /// When it next asks for its demand.
    pub(super) due: MachineTime,
    connection: Option<Connection>,
}

struct Connection {
    device: Arc<Device>,
    since: MachineTime,
    poll_at: MachineTime,
    probed: bool,
    readings: Vec<Reading>,
    /// Whether the plant's inputs may differ from `readings`.
    stale: bool,
    written: Option<Arc<[Option<Value>]>>,
}

impl Driver {
    pub(super) fn new(name: Name, now: MachineTime) -> Self {
        Self { name, due: now, connection: None }
    }

    pub(super) fn is_connected(&self) -> bool {
        self.connection.is_some()
    }

    fn poll_soon(&mut self, now: MachineTime) {
        if let Some(connection) = &mut self.connection {
            connection.stale = true;
            connection.poll_at = connection.poll_at.min(connection.next_tick(now));
            self.due = self.due.min(connection.poll_at);
        }
    }
}

impl Connection {
    fn new(device: Arc<Device>, since: MachineTime, now: MachineTime) -> Self {
        let readings = device.inputs.values().map(|point| Reading::bad(point.kind.zero())).collect();
        Self { device, since, poll_at: now, probed: false, readings, stale: true, written: None }
    }

    fn next_tick(&self, now: MachineTime) -> MachineTime {
        let poll = (self.device.poll.as_micros() as u64).max(1000);
        MachineTime(now.0 + poll - (now.0 - self.since.0) % poll)
    }

    /// Reads the inputs, and says what is wrong with the first bad one.
    fn read(&mut self, now: MachineTime, plant: &Plant, name: &Name) -> Option<String> {
        let plugged = plant.is_plugged(name);
        if std::mem::take(&mut self.stale) {
            for ((address, point), reading) in self.device.inputs.iter().zip(&mut self.readings) {
                match plant.reading(address).filter(|found| plugged && found.trusted().is_some()) {
                    None => *reading = Reading::bad(reading.value.clone()),
                    Some(_) if reading.trusted().is_some() && now - plant.steady_since(address) < point.debounce => {
                        self.stale = true;
                    }
                    Some(found) => *reading = found,
                }
            }
        }
        if !plugged {
            return Some(format!("{name} (simulated): it is unplugged"));
        }
        let bad = self.readings.iter().position(|reading| reading.trusted().is_none())?;
        Some(format!("{name} (simulated): reading {}: the plant gives it bad quality", self.device.inputs.keys()[bad]))
    }
}

impl Cluster {
    pub(super) fn notice_inputs(&mut self) {
        for change in self.plant.take_changes() {
            self.poll_soon(&change.device);
        }
    }

    pub(super) fn poll_soon(&mut self, device: &Name) {
        let drivers = self.nodes.iter_mut().flat_map(|node| &mut node.process).flat_map(|process| &mut process.drivers);
        drivers.filter(|driver| driver.name == *device).for_each(|driver| driver.poll_soon(self.now));
    }

    pub(super) fn serve_device(&mut self, at: usize, number: usize) {
        let Node { clock, process: Some(process), .. } = &mut self.nodes[at] else { return };
        let (now, driver) = (self.now, &mut process.drivers[number]);
        let pause = process.replica.image().definition().timing.hold / ASKS_PER_HOLD;
        driver.due = now + pause;
        let (device, wanted) = match process.guard.demand(clock.local(now), &driver.name) {
            Demand::Release => {
                if driver.connection.take().is_some() {
                    self.audit.disconnected(&driver.name);
                }
                return;
            }
            Demand::Probe(device) => (device, None),
            Demand::Drive(device, wanted) => (device, Some(wanted)),
        };
        let connection = driver.connection.get_or_insert_with(|| Connection::new(device.clone(), now, now));
        if !Arc::ptr_eq(&connection.device, &device) {
            *connection = Connection::new(device, connection.since, now);
        }
        let plugged = self.plant.is_plugged(&driver.name);
        let probes = plugged && wanted.is_none();
        if probes && !connection.probed {
            let outputs = connection.device.outputs.keys().map(|address| Some(self.plant.reading(address)?.value));
            process.guard.probed(clock.local(now), &driver.name, &outputs.collect::<Vec<_>>());
        }
        connection.probed = probes;
        match wanted.filter(|_| plugged) {
            Some(wanted) => self.write(at, number, wanted),
            None => connection.written = None,
        }
        self.poll(at, number, now + pause);
    }

    fn write(&mut self, at: usize, number: usize, wanted: Arc<[Option<Value>]>) {
        let Node { name: node, process: Some(process), .. } = &mut self.nodes[at] else { return };
        let Driver { name, connection: Some(connection), .. } = &mut process.drivers[number] else { return };
        let writer = Writer {
            node,
            name,
            device: &connection.device,
            connected: connection.since,
            awake_since: process.awake_since,
            committed_at: process.committed_at,
            image: process.replica.image(),
        };
        if connection.written.as_ref().is_none_or(|written| !Arc::ptr_eq(written, &wanted) && *written != wanted) {
            let values = writer.device.outputs.keys().zip(wanted.iter());
            let mut values: Vec<_> =
                values.filter_map(|(address, value)| Some((address.clone(), value.clone()?))).collect();
            values.sort_by_key(|(_, value)| *value != value.kind().zero());
            let last = self.plant.edges(0).next_back().map_or(0, |edge| edge.seq);
            self.plant.write(node, name, values);
            for edge in self.plant.edges(last) {
                self.audit.edge(&writer, edge);
                self.journal.add(self.now, Sighting::Edge(edge.clone()));
            }
        }
        self.audit.driving(self.now, &writer, &self.plant);
        connection.written = Some(wanted);
    }

    fn poll(&mut self, at: usize, number: usize, idle_until: MachineTime) {
        let Node { clock, process: Some(process), .. } = &mut self.nodes[at] else { return };
        let Driver { name, due, connection: Some(connection) } = &mut process.drivers[number] else { return };
        if self.now < connection.poll_at {
            *due = connection.poll_at.min(*due);
            return;
        }
        let changed = connection.stale;
        let fault = connection.read(self.now, &self.plant, name);
        let tick = connection.next_tick(self.now);
        connection.poll_at = if connection.stale { tick } else { tick.max(idle_until) };
        *due = connection.poll_at.min(*due);
        if changed {
            self.audit.sampled(name, &connection.device, &connection.readings);
        }
        let (device, readings) = (&connection.device, &connection.readings);
        let wake = process.guard.sampled(clock.local(self.now), name, device, readings, fault.as_deref());
        if wake.replica {
            process.turn_at = self.now;
        }
        if wake.drivers {
            process.drivers.iter_mut().for_each(|driver| driver.due = self.now);
        }
    }
}
