//! The part of a signal's address that follows the device's name.

use crate::read::is_dotted_name;
use crate::report::suggest;
use crate::{Chip, Driver, Format, Location, Table, WordOrder};

const TABLES: [(&str, Table); 4] =
    [("coil", Table::Coil), ("discrete", Table::Discrete), ("holding", Table::Holding), ("input", Table::Input)];

/// Reads the address of a point on a device with this driver. A whole register is taken for a `u16`.
/// The error says what would be right.
pub(crate) fn locate(driver: &Driver, text: &str) -> Result<Location, String> {
    match driver {
        Driver::ModbusTcp { .. } | Driver::ModbusRtu { .. } => modbus_location(text),
        Driver::Gpio { .. } => numbered(text, "pin", u16::MAX.into()).map(Location::Pin),
        Driver::I2c { chip: Chip::Mcp23017, .. } => numbered(text, "pin", 15).map(Location::Pin),
        Driver::I2c { chip: Chip::Ads1115, .. } => numbered(text, "channel", 3).map(Location::Channel),
        Driver::Feed { .. } => named(text),
        // Signals keep their addresses when a real device is put in simulation.
        Driver::Sim { .. } => modbus_location(text).or_else(|_| named(text)),
    }
}

/// The one spelling of a location.
pub(crate) fn spell(location: &Location) -> String {
    match location {
        Location::Modbus { table, address, format, .. } => {
            let word = TABLES.iter().find(|(_, other)| other == table).map_or("", |(word, _)| word);
            let bit = if let Format::Bit(bit) = format { format!(".{bit}") } else { String::new() };
            format!("{word}.{address}{bit}")
        }
        Location::Pin(pin) => format!("pin.{pin}"),
        Location::Channel(channel) => format!("channel.{channel}"),
        Location::Named(name) => name.to_string(),
    }
}

/// Reads `TABLE.N` or `TABLE.N.BIT`.
pub(crate) fn modbus_place(text: &str) -> Result<(Table, u16, Option<u8>), String> {
    let mut parts = text.splitn(3, '.');
    let word = parts.next().unwrap_or_default();
    let Some((_, table)) = TABLES.into_iter().find(|(known, _)| known.eq_ignore_ascii_case(word)) else {
        return Err(suggest(word, "write DEVICE.TABLE.N, the tables being", TABLES.iter().map(|(word, _)| word)));
    };
    let address = parts.next().and_then(|number| number.parse().ok());
    let address = address.ok_or(format!("write DEVICE.{word}.N, with the address on the wire, from 0 to 65535"))?;
    let bit = match (parts.next(), table) {
        (None, _) => None,
        (Some(_), Table::Coil | Table::Discrete) => return Err("only a register has bits".into()),
        (Some(bit), _) => Some(bit.parse().ok().filter(|bit| *bit < 16).ok_or("a register has the bits 0 to 15")?),
    };
    Ok((table, address, bit))
}

fn modbus_location(text: &str) -> Result<Location, String> {
    let (table, address, bit) = modbus_place(text)?;
    let whole = if matches!(table, Table::Coil | Table::Discrete) { Format::Bool } else { Format::U16 };
    Ok(Location::Modbus { table, address, format: bit.map_or(whole, Format::Bit), order: WordOrder::default() })
}

fn numbered<T: TryFrom<u32>>(text: &str, word: &str, highest: u32) -> Result<T, String> {
    let number = text.split_once('.').filter(|(typed, _)| typed.eq_ignore_ascii_case(word));
    let number = number.and_then(|(_, number)| number.parse().ok()).filter(|number| *number <= highest);
    number
        .and_then(|number| T::try_from(number).ok())
        .ok_or(format!("write DEVICE.{word}.N, with N from 0 to {highest}"))
}

fn named(text: &str) -> Result<Location, String> {
    if is_dotted_name(text) {
        Ok(Location::Named(text.into()))
    } else {
        Err("write DEVICE.NAME, in letters, digits, `-` and `_`".into())
    }
}
