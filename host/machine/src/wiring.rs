//! Binds signals to the points of devices, and sees that no point has two writers or two meanings.

use std::collections::HashMap;
use std::sync::Arc;

use imc_contract::{Direction, Name, Safe, SignalType};

use crate::address::{locate, spell};
use crate::flat::Flat;
use crate::io::Devices;
use crate::point::{Wanted, noun, read_point};
use crate::read::{At, is_pattern};
use crate::{Binding, Device, Driver, Format, Location, Point, Table};

/// The devices, gaining points as signals are bound.
pub(crate) struct Wiring<'a> {
    flat: &'a Flat,
    devices: Devices,
    /// The first signal bound to each input, and the one bound to each output.
    readers: HashMap<Name, String>,
    writers: HashMap<Name, String>,
    /// The points that cover each register, by device.
    registers: HashMap<(Name, Table, u16), Vec<(Location, String)>>,
}

/// An address that exists.
struct Target {
    device: Name,
    whole: Name,
    location: Location,
}

impl<'a> Wiring<'a> {
    pub(crate) fn new(flat: &'a Flat, devices: &Devices) -> Self {
        let (readers, writers, registers) = Default::default();
        Self { flat, devices: devices.clone(), readers, writers, registers }
    }

    pub(crate) fn into_devices(self) -> Devices {
        self.devices
    }

    /// The point behind a binding.
    pub(crate) fn point(&self, binding: &Binding) -> Option<&Point> {
        self.devices.get(&binding.device)?.points(binding.direction).get(&binding.point)
    }

    /// Checks the address of a signal whose declaration is unknown.
    pub(crate) fn check_address(&self, signal: At<'_>) {
        self.target_of(signal);
    }

    /// Binds a signal of a controller, or a safety input.
    pub(crate) fn bind(&mut self, signal: At<'_>, wanted: Wanted<'_>) -> Option<Binding> {
        let target = self.target_of(signal)?;
        self.add(signal, target, wanted)
    }

    /// Binds a signal of a part of the plant. It reads what a controller writes, and needs no settings
    /// for a point that is already bound.
    pub(crate) fn attach(&mut self, signal: At<'_>, wanted: Wanted<'_>) -> Option<Binding> {
        let target = self.target_of(signal)?;
        let whole = &target.whole;
        let known = self.devices[&target.device].points(wanted.direction).get(whole);
        match (known, wanted.direction) {
            (None, Direction::Output) => {
                signal.fail(format!("no component writes `{whole}`"), "the plant can only follow a component's output")
            }
            (Some(_), Direction::Output) if signal.is_table() => {
                signal.takes("just the address: its writer has the settings")
            }
            (Some(point), _) if !signal.is_table() => match wanted.kind.filter(|kind| *kind != point.kind) {
                Some(kind) => signal.fail(
                    format!("`{}` is {}, but `{whole}` is {}", wanted.by, noun(kind), noun(point.kind)),
                    "bind another point",
                ),
                None => Some(target.binding(wanted.direction, point.kind, false)),
            },
            _ => self.add(signal, target, wanted),
        }
    }

    /// Binds a bare address in a rule: an output if something writes it, and otherwise an input.
    pub(crate) fn observe(&mut self, at: At<'_>, address: &str, by: &str) -> Option<Binding> {
        let target = self.target(at, address)?;
        let device = &self.devices[&target.device];
        let bound = [(Direction::Output, &self.writers), (Direction::Input, &self.readers)]
            .into_iter()
            .find_map(|(direction, users)| Some((direction, device.points(direction).get(&target.whole)?, users)));
        match bound {
            Some((_, point, users)) if point.invert => at.fail(
                format!("`{}` is inverted, so \"on\" could mean either", target.whole),
                format!("name the signal instead: `{}`", users[&target.whole]),
            ),
            Some((direction, point, _)) => Some(target.binding(direction, point.kind, false)),
            None => {
                let wanted = Wanted { by, direction: Direction::Input, kind: Some(SignalType::Bool), safe: Safe::Off };
                self.add(at, target, wanted)
            }
        }
    }

    fn target_of(&self, signal: At<'_>) -> Option<Target> {
        let at = if signal.is_table() { signal.need("at", "\"rack.coil.0\"")? } else { signal };
        self.target(at, at.text("an address such as \"rack.coil.0\", or a table with `at`")?)
    }

    fn target(&self, at: At<'_>, address: &str) -> Option<Target> {
        let Some((device, rest)) = address.split_once('.').filter(|_| !is_pattern(address)) else {
            return at.fail(format!("`{address}` is not an address"), "write one such as \"rack.coil.0\"");
        };
        let device = *at.refer("device", device, self.flat.section("io"), "").first()?;
        match locate(&self.devices.get(device)?.driver, rest) {
            Ok(location) => Some(Target {
                device: device.clone(),
                whole: format!("{device}.{}", spell(&location)).into(),
                location,
            }),
            Err(help) => at.fail(format!("`{address}` is not an address on `{device}`"), help),
        }
    }

    fn add(&mut self, signal: At<'_>, target: Target, wanted: Wanted<'_>) -> Option<Binding> {
        let point = read_point(signal, &target.whole, target.location.clone(), wanted)?;
        if let Some((problem, help)) = self.conflict(&target, &point, wanted) {
            return signal.get("at").unwrap_or(signal).fail(problem, help);
        }
        let device = Arc::make_mut(&mut self.devices[&target.device]);
        let (points, users) = match wanted.direction {
            Direction::Input => (&mut device.inputs, &mut self.readers),
            Direction::Output => (&mut device.outputs, &mut self.writers),
        };
        if let Some(first) = points.get(&target.whole) {
            return Some(target.binding(wanted.direction, first.kind, first.invert != point.invert));
        }
        for register in registers(&target.device, &point.location) {
            self.registers.entry(register).or_default().push((point.location.clone(), wanted.by.to_owned()));
        }
        users.insert(target.whole.clone(), wanted.by.to_owned());
        let binding = target.binding(wanted.direction, point.kind, false);
        points.insert(target.whole, point);
        Some(binding)
    }

    /// Why the point cannot join those that are bound already.
    fn conflict(&self, target: &Target, point: &Point, wanted: Wanted<'_>) -> Option<(String, String)> {
        let (device, whole) = (&self.devices[&target.device], &target.whole);
        let writes = wanted.direction == Direction::Output;
        if writes {
            if let Some(help) = why_not_writable(device, &point.location) {
                return Some((format!("`{}` is an output, but `{whole}` cannot be written", wanted.by), help.into()));
            }
            if let Some(first) = self.writers.get(whole) {
                return Some((
                    format!("`{whole}` has two writers"),
                    format!("`{first}` writes it too; take a free address"),
                ));
            }
        } else if let Some(first) = device.inputs.get(whole) {
            return (*first != Point { invert: first.invert, ..point.clone() }).then(|| {
                let help = "the readers of a point need the same type and settings, but for `invert`";
                (format!("`{}` reads `{whole}` differently from `{}`", wanted.by, self.readers[whole]), help.into())
            });
        }
        if let (Location::Pin(_), Some(other)) = (&point.location, self.readers.get(whole).or(self.writers.get(whole)))
        {
            return Some((
                format!("`{whole}` is both an input and an output"),
                format!("`{other}` uses it; take a free pin"),
            ));
        }
        let mut neighbours =
            registers(&target.device, &point.location).filter_map(|key| self.registers.get(&key)).flatten();
        let (location, other) = neighbours.find(|(location, other)| {
            let other_writes =
                self.writers.get(format!("{}.{}", target.device, spell(location)).as_str()) == Some(other);
            !can_share(&point.location, location, writes && other_writes)
        })?;
        let width = if let Location::Modbus { format, .. } = location { format.width() } else { 1 };
        let taken = if width == 1 { "" } else { " and the register after it" };
        Some((
            format!("`{}` overlaps `{other}`", wanted.by),
            format!("that uses `{}.{}`{taken}; a 32-bit value takes two registers", target.device, spell(location)),
        ))
    }
}

impl Target {
    fn binding(&self, direction: Direction, kind: SignalType, flip: bool) -> Binding {
        Binding { device: self.device.clone(), point: self.whole.clone(), direction, kind, flip }
    }
}

fn registers(device: &Name, location: &Location) -> impl Iterator<Item = (Name, Table, u16)> {
    let span = match *location {
        Location::Modbus { table, address, format, .. } => Some((table, address..=address + (format.width() - 1))),
        _ => None,
    };
    span.into_iter().flat_map(move |(table, span)| span.map(move |address| (device.clone(), table, address)))
}

/// Whether two points may cover the same register: as its bits, or as one value that is written and read back.
fn can_share(a: &Location, b: &Location, both_written: bool) -> bool {
    let (
        Location::Modbus { address: first, format: one, order: one_order, .. },
        Location::Modbus { address: second, format: other, order: other_order, .. },
    ) = (a, b)
    else {
        return true;
    };
    match (one, other) {
        (Format::Bit(_), Format::Bit(_)) => !both_written || one_order == other_order,
        (Format::Bit(_), _) | (_, Format::Bit(_)) => !both_written,
        _ => first == second && one.width() == other.width(),
    }
}

fn why_not_writable(device: &Device, location: &Location) -> Option<&'static str> {
    match (&device.driver, location) {
        (_, Location::Modbus { table: Table::Discrete | Table::Input, .. }) => {
            Some("bind a coil or a holding register")
        }
        (_, Location::Channel(_)) | (Driver::Feed { .. }, _) => Some("this device has only inputs"),
        (
            Driver::ModbusTcp { modbus, .. } | Driver::ModbusRtu { modbus, .. },
            Location::Modbus { table, address, format, .. },
        ) => modbus
            .watchdog
            .as_ref()
            .filter(|watchdog| watchdog.table == *table && watchdog.address.wrapping_sub(*address) < format.width())
            .map(|_| "the device's watchdog is there; take a free address"),
        _ => None,
    }
}
