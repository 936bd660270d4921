//! Field devices and their points, as the definition holds them.

use std::sync::Arc;
use std::time::Duration;

use imc_contract::{ByName, Direction, Name, Safe, SignalType, Value};
use serde::{Deserialize, Serialize};

/// One `[io.NAME]` table, with the points that the machine uses on it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Device {
    /// How to talk to it.
    pub driver: Driver,
    /// How often its inputs are read.
    pub poll: Duration,
    /// How long one answer may take. For a feed, how long a value stays good.
    pub timeout: Duration,
    /// How often unchanged outputs are written again.
    pub refresh: Duration,
    /// The nodes that may own it, best first.
    pub nodes: Vec<Name>,
    /// What is read, by whole address, such as `rack.discrete.0`.
    pub inputs: ByName<Point>,
    /// What is written, by whole address. An output may also be read, as an input of the same address.
    pub outputs: ByName<Point>,
}

impl Device {
    /// Its inputs or its outputs.
    pub fn points(&self, direction: Direction) -> &ByName<Point> {
        match direction {
            Direction::Input => &self.inputs,
            Direction::Output => &self.outputs,
        }
    }
}

/// How to talk to a device.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Driver {
    /// Modbus over TCP.
    ModbusTcp {
        /// `HOST:PORT`.
        address: String,
        /// What the two kinds of Modbus share.
        modbus: Modbus,
    },
    /// Modbus over a serial line, which devices with different units may share.
    ModbusRtu {
        /// The line.
        serial: Serial,
        /// What the two kinds of Modbus share.
        modbus: Modbus,
    },
    /// The lines of a GPIO character device.
    Gpio {
        /// Such as `/dev/gpiochip0`.
        path: String,
    },
    /// A chip on an I2C bus.
    I2c {
        /// Such as `/dev/i2c-1`.
        path: String,
        /// What it is.
        chip: Chip,
        /// Its 7-bit address on the bus.
        unit: u8,
    },
    /// Inputs that an outside program sends to the owner.
    Feed {
        /// `HOST:PORT` to listen on.
        address: String,
    },
    /// The plant process.
    Sim {
        /// `HOST:PORT`; none if the node is told where the plant is.
        address: Option<String>,
    },
}

/// Settings of a Modbus device.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Modbus {
    /// The unit id.
    pub unit: u8,
    /// The device's own watchdog, fed for as long as the device is driven.
    pub watchdog: Option<Watchdog>,
}

/// A coil or holding register that must be written regularly.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Watchdog {
    /// [`Table::Coil`] or [`Table::Holding`].
    pub table: Table,
    /// Its zero-based address.
    pub address: u16,
    /// What to write; none to toggle a coil or count a register up.
    pub value: Option<u16>,
    /// How often.
    pub every: Duration,
}

/// A serial line with eight data bits.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Serial {
    /// Such as `/dev/ttyUSB0`.
    pub path: String,
    /// Bits a second.
    pub baud: u32,
    /// The parity bit.
    pub parity: Parity,
    /// 1 or 2.
    pub stop_bits: u8,
}

/// The parity bit of a serial line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Parity {
    /// No parity bit.
    None,
    /// The Modbus default.
    Even,
    /// Odd parity.
    Odd,
}

/// The I2C chips that have a driver.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Chip {
    /// A port expander with pins 0 to 15.
    Mcp23017,
    /// A 16-bit ADC with channels 0 to 3.
    Ads1115,
}

/// One value on a device.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Point {
    /// Where it is.
    pub location: Location,
    /// Its type in the machine.
    pub kind: SignalType,
    /// The value in the machine is the raw one times `scale`, plus `offset`.
    pub scale: f64,
    /// See `scale`.
    pub offset: f64,
    /// Whether on in the machine is off on the wire.
    pub invert: bool,
    /// How long an input must be steady before a change counts.
    pub debounce: Duration,
    /// For an output, what it does while its component may not move.
    pub safe: Safe,
    /// Whether the machine file chose `safe`, and not the vendor.
    pub safe_overridden: bool,
}

impl Point {
    /// The value to drive when nothing may move; none to hold.
    pub fn safe_value(&self) -> Option<Value> {
        self.safe.value(self.kind)
    }
}

/// Where a point is on its device.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Location {
    /// `DEVICE.TABLE.N`, or `DEVICE.TABLE.N.BIT` for one bit of a register.
    Modbus {
        /// The table.
        table: Table,
        /// The zero-based address on the wire.
        address: u16,
        /// What is stored there.
        format: Format,
        /// The order of a register value's bytes.
        order: WordOrder,
    },
    /// `DEVICE.pin.N`: a GPIO line, or a pin of a port expander.
    Pin(u32),
    /// `DEVICE.channel.N`: an ADC input, in volts before scaling.
    Channel(u8),
    /// `DEVICE.NAME`, on a fed or simulated device.
    Named(Name),
}

/// The Modbus tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Table {
    /// Bits that can be written.
    Coil,
    /// Bits that can only be read.
    Discrete,
    /// Registers that can be written.
    Holding,
    /// Registers that can only be read.
    Input,
}

/// What a Modbus address holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Format {
    /// A coil or a discrete input.
    Bool,
    /// One bit of a register, 0 being the least significant.
    Bit(u8),
    /// An unsigned register.
    U16,
    /// A signed register.
    I16,
    /// Two registers, unsigned.
    U32,
    /// Two registers, signed.
    I32,
    /// Two registers, IEEE 754.
    F32,
}

impl Format {
    /// How many addresses it takes.
    pub fn width(self) -> u16 {
        if matches!(self, Self::U32 | Self::I32 | Self::F32) { 2 } else { 1 }
    }
}

/// The order of a value's bytes on the wire, `a` being the most significant.
/// For one register, `Badc` and `Dcba` swap its two bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum WordOrder {
    /// High word first: `big`.
    #[default]
    Abcd,
    /// Low word first: `little`.
    Cdab,
    /// High word first, bytes swapped.
    Badc,
    /// Low word first, bytes swapped.
    Dcba,
}

/// What a node wants of a device's driver at this moment.
#[derive(Clone, Debug, PartialEq)]
pub enum Demand {
    /// Another node may own the device: disconnect, and write nothing, not even safe values.
    Release,
    /// Read the inputs, and read the outputs back once; write nothing yet.
    Probe(Arc<Device>),
    /// Read the inputs and write these values, one for each of [`Device::outputs`] in order.
    /// An output with no value is left as it is.
    Drive(Arc<Device>, Arc<[Option<Value>]>),
}
