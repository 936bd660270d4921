//! The MCP23017 port expander, with its registers laid out as after a reset.
//! Pins 0 to 7 are port A, and 8 to 15 port B.

use embedded_hal::i2c::I2c;
use imc_contract::Value;
use imc_machine::{Device, Point};

use super::{Chip, bus_error, pin};
use crate::link::{Change, Found, Written};
use crate::units;

/// Directions: a set bit is an input, as every pin is after a reset.
const IODIR: u8 = 0x00;
/// The levels on the pins.
const GPIO: u8 = 0x12;
/// The levels that outputs are driven to.
const OLAT: u8 = 0x14;

pub(super) struct Mcp23017<B> {
    bus: B,
    address: u8,
}

impl<B: I2c> Mcp23017<B> {
    /// Makes sure that the pins that are only read are inputs. Other pins stay as they are.
    pub(super) fn new(bus: B, address: u8, device: &Device) -> Result<Self, String> {
        let mut chip = Self { bus, address };
        let only_read = device.inputs.iter().filter(|(name, _)| !device.outputs.contains_key(*name));
        let inputs = only_read.filter_map(|(_, point)| bit(point).ok()).fold(0, |all, bit| all | bit);
        chip.modify(IODIR, inputs, inputs)?;
        Ok(chip)
    }

    /// Reads a register of both ports.
    fn get(&mut self, register: u8) -> Result<u16, String> {
        let mut ports = [0; 2];
        self.bus.write_read(self.address, &[register], &mut ports).map_err(bus_error)?;
        Ok(u16::from_le_bytes(ports))
    }

    /// Gives the bits in `mask` the values in `bits`, if they do not have them.
    fn modify(&mut self, register: u8, mask: u16, bits: u16) -> Result<(), String> {
        let old = self.get(register)?;
        let [a, b] = (old & !mask | bits).to_le_bytes();
        if old & mask == bits { Ok(()) } else { self.bus.write(self.address, &[register, a, b]).map_err(bus_error) }
    }
}

fn bit(point: &Point) -> Result<u16, String> {
    pin(point, 16).map(|pin| 1 << pin)
}

impl<B: I2c + Send> Chip for Mcp23017<B> {
    fn read(&mut self, device: &Device) -> Result<Vec<Found>, String> {
        let levels = self.get(GPIO)?;
        Ok(device.inputs.values().map(|point| units::from_level(point, levels & bit(point)? != 0)).collect())
    }

    fn read_back(&mut self, device: &Device) -> Result<Vec<Option<Value>>, String> {
        let (inputs, latches) = (self.get(IODIR)?, self.get(OLAT)?);
        let driven = |point| {
            let bit = bit(point).ok().filter(|bit| inputs & bit == 0)?;
            units::from_level(point, latches & bit != 0).ok()
        };
        Ok(device.outputs.values().map(driven).collect())
    }

    fn write(&mut self, device: &Device, changes: Vec<Change>) -> Result<Written, String> {
        let (mut mask, mut bits) = (0, 0);
        for Change { output, value, .. } in &changes {
            let point = &device.outputs[*output];
            match bit(point) {
                Ok(bit) => (mask, bits) = (mask | bit, bits | if units::to_raw(point, value) == 0.0 { 0 } else { bit }),
                Err(why) => {
                    return Ok(Written::Refused(*output, format!("writing {}: {why}", device.outputs.keys()[*output])));
                }
            }
        }
        // The latch comes first, so that a pin never shows a level that nobody asked for. The
        // direction is checked every time, as the chip may have been reset.
        self.modify(OLAT, mask, bits)?;
        self.modify(IODIR, mask, 0)?;
        Ok(Written::Taken(changes))
    }
}

#[cfg(test)]
mod tests {
    use embedded_hal::i2c::{ErrorKind, NoAcknowledgeSource};
    use embedded_hal_mock::eh1::i2c::{Mock, Transaction};

    use super::*;
    use crate::fixtures::{pins, switch};

    fn get(register: u8, a: u8, b: u8) -> Transaction {
        Transaction::write_read(0x20, vec![register], vec![a, b])
    }

    fn set(register: u8, a: u8, b: u8) -> Transaction {
        Transaction::write(0x20, vec![register, a, b])
    }

    #[test]
    fn the_latch_is_set_before_the_direction_and_other_pins_stay_as_they_are() {
        let device = pins(&[], &[0, 9]);
        // Pin 7 belongs to someone else, and is driven high.
        let (directions, latches) = (get(0x00, 0x7f, 0xff), get(0x14, 0x80, 0x00));
        let probe = [directions.clone(), directions.clone(), latches.clone()];
        let drive = [latches, set(0x14, 0x80, 0x02), directions, set(0x00, 0x7e, 0xfd)];
        let probe_again = [get(0x00, 0x7e, 0xfd), get(0x14, 0x80, 0x02)];
        let mut bus = Mock::new(&[&probe[..], &drive, &probe_again].concat());
        let mut chip = Mcp23017::new(bus.clone(), 0x20, &device).unwrap();
        assert_eq!(chip.read_back(&device), Ok(vec![None, None]));
        let changes = vec![switch(0, false), switch(1, true)];
        assert_eq!(chip.write(&device, changes.clone()), Ok(Written::Taken(changes)));
        assert_eq!(chip.read_back(&device), Ok(vec![Some(Value::Bool(false)), Some(Value::Bool(true))]));
        bus.done();
    }

    #[test]
    fn inputs_are_made_inputs_and_a_chip_that_is_gone_gives_no_values() {
        let device = pins(&[1, 15], &[]);
        let gone = get(0x12, 0, 0).with_error(ErrorKind::NoAcknowledge(NoAcknowledgeSource::Address));
        let mut bus = Mock::new(&[get(0x00, 0x00, 0xff), set(0x00, 0x02, 0xff), get(0x12, 0xfd, 0x80), gone]);
        let mut chip = Mcp23017::new(bus.clone(), 0x20, &device).unwrap();
        assert_eq!(chip.read(&device), Ok(vec![Ok(Value::Bool(false)), Ok(Value::Bool(true))]));
        assert!(chip.read(&device).unwrap_err().contains("did not acknowledge"));
        bus.done();
    }
}
