//! `[io.NAME]`: each driver's settings.

use std::sync::Arc;
use std::time::Duration;

use imc_contract::{ByName, Name, choices};

use crate::address::modbus_place;
use crate::flat::{Flat, at_most};
use crate::nodes::{Listeners, Nodes, read_address, read_owners};
use crate::read::{At, SHORTEST_PERIOD};
use crate::report::Problems;
use crate::{Chip, Device, Driver, Modbus, Parity, Role, Serial, Table, Watchdog};

const MOST_DEVICES: usize = 1024;
const MODBUS_PORT: u16 = 502;

const COMMON_KEYS: [&str; 7] = ["driver", "address", "poll", "timeout", "refresh", "nodes", "each"];

pub(crate) type Devices = ByName<Arc<Device>>;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    ModbusTcp,
    ModbusRtu,
    Gpio,
    I2c,
    Feed,
    Sim,
}

const DRIVERS: [(&str, Kind); 6] = [
    ("modbus-tcp", Kind::ModbusTcp),
    ("modbus-rtu", Kind::ModbusRtu),
    ("gpio", Kind::Gpio),
    ("i2c", Kind::I2c),
    ("feed", Kind::Feed),
    ("sim", Kind::Sim),
];

impl Kind {
    fn keys(self) -> &'static [&'static str] {
        match self {
            Self::ModbusTcp => &["unit", "watchdog"],
            Self::ModbusRtu => &["unit", "watchdog", "baud", "parity", "stop-bits"],
            Self::I2c => &["chip", "unit"],
            Self::Gpio | Self::Feed | Self::Sim => &[],
        }
    }
}

/// The devices whose driver is known, as yet without points.
pub(crate) fn read_devices(flat: &Flat, nodes: &Nodes, listeners: &mut Listeners, problems: &Problems) -> Devices {
    let mut devices = Devices::default();
    for at in at_most(MOST_DEVICES, "devices", flat.section("io"), problems) {
        let name = at.name("a device");
        let kind = at.need("driver", "\"modbus-tcp\"").and_then(|driver| driver.choice(&DRIVERS));
        let kinds = DRIVERS.iter().filter(|(_, other)| kind.is_none_or(|kind| kind == *other));
        let keys: indexmap::IndexSet<&str> =
            COMMON_KEYS.iter().chain(kinds.clone().flat_map(|(_, kind)| kind.keys())).copied().collect();
        let owner = kind.and(kinds.clone().next()).map_or("a device".into(), |(word, _)| format!("the {word} driver"));
        at.keys(&owner, &Vec::from_iter(keys));
        let owners = read_owners(at, flat, nodes, &[Role::Io, Role::Controller], "drive");
        let duration = |key, default| {
            at.get(key).and_then(|at| at.duration(SHORTEST_PERIOD)).unwrap_or(Duration::from_millis(default))
        };
        // A feed answers no requests: its timeout is how long a value stays good.
        let patience = if kind == Some(Kind::Feed) { 5000 } else { 100 };
        let (poll, timeout, refresh) = (duration("poll", 10), duration("timeout", patience), duration("refresh", 1000));
        let Some(driver) = kind.and_then(|kind| read_driver(at, kind, listeners)) else { continue };
        if matches!(kind, Some(Kind::ModbusRtu | Kind::Gpio | Kind::I2c))
            && owners.len() > 1
            && at.get("nodes").is_none()
        {
            let help = format!("add `nodes`, with the one that it is wired to: {}", choices(&owners));
            at.key_error(format!("`{name}` does not say which node it is on"), help);
        }
        let (inputs, outputs) = Default::default();
        let device = Device { driver, poll, timeout, refresh, nodes: owners, inputs, outputs };
        if let Some((problem, help)) = devices.iter().find_map(|(other, earlier)| clash(&device, other, earlier)) {
            at.get("address").unwrap_or(at).error(format!("`{name}` {problem}"), help);
        }
        devices.insert(name, device.into());
    }
    devices
}

/// An address that could not be read is left empty, so that the device's signals are still checked.
fn read_driver(at: At<'_>, kind: Kind, listeners: &mut Listeners) -> Option<Driver> {
    let path = |example: &str| {
        let path = at.need("address", example).and_then(|at| at.text(&format!("a path such as {example}")));
        path.unwrap_or_default().to_owned()
    };
    Some(match kind {
        Kind::ModbusTcp => {
            let address = at.need("address", "\"192.168.1.20:502\"").and_then(|at| read_address(at, Some(MODBUS_PORT)));
            Driver::ModbusTcp { address: address.unwrap_or_default(), modbus: read_modbus(at, 0, 255) }
        }
        Kind::ModbusRtu => {
            let parities = [("none", Parity::None), ("even", Parity::Even), ("odd", Parity::Odd)];
            let serial = Serial {
                path: path("\"/dev/ttyUSB0\""),
                baud: at.get("baud").and_then(|at| at.integer(50..=12_000_000)).unwrap_or(19_200),
                parity: at.get("parity").and_then(|at| at.choice(&parities)).unwrap_or(Parity::Even),
                stop_bits: at.get("stop-bits").and_then(|at| at.integer(1..=2)).unwrap_or(1),
            };
            // Unit 0 is a broadcast on a serial line, which nobody answers.
            Driver::ModbusRtu { serial, modbus: read_modbus(at, 1, 247) }
        }
        Kind::Gpio => Driver::Gpio { path: path("\"/dev/gpiochip0\"") },
        Kind::I2c => {
            let path = path("\"/dev/i2c-1\"");
            let chips = [("mcp23017", Chip::Mcp23017), ("ads1115", Chip::Ads1115)];
            let chip = at.need("chip", "\"mcp23017\"")?.choice(&chips)?;
            let strapped_low = if chip == Chip::Mcp23017 { 0x20 } else { 0x48 };
            Driver::I2c {
                path,
                chip,
                unit: at.get("unit").and_then(|at| at.integer(0x08..=0x77)).unwrap_or(strapped_low),
            }
        }
        Kind::Feed => {
            let address = at.need("address", "\"127.0.0.1:7500\"").and_then(|address| listeners.claim(address, at.key));
            Driver::Feed { address: address.unwrap_or_default() }
        }
        Kind::Sim => Driver::Sim { address: at.get("address").and_then(|at| read_address(at, None)) },
    })
}

fn read_modbus(at: At<'_>, lowest_unit: i64, highest_unit: i64) -> Modbus {
    Modbus {
        unit: at.get("unit").and_then(|at| at.integer(lowest_unit..=highest_unit)).unwrap_or(1),
        watchdog: at.get("watchdog").and_then(|watchdog| read_watchdog(watchdog, at.key)),
    }
}

fn read_watchdog(at: At<'_>, device: &str) -> Option<Watchdog> {
    const WANTED: &str = "a coil or a holding register, such as \"holding.4096\"";
    at.keys("a watchdog", &["at", "value", "every"]);
    let every = at.get("every").and_then(|at| at.duration(SHORTEST_PERIOD)).unwrap_or(Duration::from_millis(50));
    let place = at.need("at", "\"holding.4096\"")?;
    let text = place.text(WANTED)?;
    let text = text.strip_prefix(device).and_then(|rest| rest.strip_prefix('.')).unwrap_or(text);
    let Ok((table @ (Table::Coil | Table::Holding), address, None)) = modbus_place(text) else {
        return place.takes(WANTED);
    };
    let highest = if table == Table::Coil { 1 } else { u16::MAX.into() };
    Some(Watchdog { table, address, value: at.get("value").and_then(|at| at.integer(0..=highest)), every })
}

/// Why two devices cannot both be: one piece of hardware would get two writers.
fn clash(device: &Device, other: &Name, earlier: &Device) -> Option<(String, &'static str)> {
    let same_place = |a: &String, b: &String| a == b && !a.is_empty();
    let same_bus = |a, b| same_place(a, b) && device.nodes.iter().any(|node| earlier.nodes.contains(node));
    let same = match (&device.driver, &earlier.driver) {
        (Driver::ModbusTcp { address: a, modbus: m }, Driver::ModbusTcp { address: b, modbus: n }) => {
            same_place(a, b) && m.unit == n.unit
        }
        (Driver::ModbusRtu { serial: a, modbus: m }, Driver::ModbusRtu { serial: b, modbus: n })
            if same_bus(&a.path, &b.path) =>
        {
            if a != b || device.nodes != earlier.nodes {
                let help = "give both the same `baud`, `parity`, `stop-bits` and `nodes`";
                return Some((format!("shares a serial line with `{other}`, but not its settings"), help));
            }
            m.unit == n.unit
        }
        (Driver::Gpio { path: a }, Driver::Gpio { path: b }) => same_bus(a, b),
        (Driver::I2c { path: a, unit: m, .. }, Driver::I2c { path: b, unit: n, .. }) => same_bus(a, b) && m == n,
        _ => false,
    };
    same.then(|| (format!("is the same device as `{other}`"), "make them one, or give it another `address` or `unit`"))
}
