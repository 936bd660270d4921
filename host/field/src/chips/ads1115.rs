//! The ADS1115 converter: four channels against ground, one conversion at a time.

use embedded_hal::delay::DelayNs;
use embedded_hal::i2c::I2c;
use imc_contract::Value;
use imc_machine::{Device, Location};

use super::{Chip, bus_error};
use crate::link::{Change, Found, Written};
use crate::units;

const CONVERSION: u8 = 0x00;
const CONFIG: u8 = 0x01;
/// Channel 0 against ground, the range of 6.144 V that covers any supply, a single conversion at
/// 860 a second, no comparator. The top bit starts the conversion, and reads as set when it is done.
const CONVERT: u16 = 0xc1e3;
const CHANNEL_SHIFT: u16 = 12;
const VOLTS_PER_COUNT: f64 = 6.144 / 32768.0;
/// One conversion, with the tenth by which the chip's oscillator may be slow.
const CONVERSION_MICROS: u32 = 1300;
const LOOKS: usize = 3;

pub(super) struct Ads1115<B, D> {
    bus: B,
    address: u8,
    delay: D,
}

impl<B: I2c, D: DelayNs> Ads1115<B, D> {
    pub(super) fn new(bus: B, address: u8, delay: D) -> Self {
        Self { bus, address, delay }
    }

    fn get(&mut self, register: u8) -> Result<u16, String> {
        let mut bytes = [0; 2];
        self.bus.write_read(self.address, &[register], &mut bytes).map_err(bus_error)?;
        Ok(u16::from_be_bytes(bytes))
    }

    fn volts(&mut self, channel: u8) -> Result<f64, String> {
        let config = CONVERT | u16::from(channel) << CHANNEL_SHIFT;
        let [high, low] = config.to_be_bytes();
        self.bus.write(self.address, &[CONFIG, high, low]).map_err(bus_error)?;
        for _ in 0..LOOKS {
            self.delay.delay_us(CONVERSION_MICROS);
            // The whole word is compared: a chip that was reset is idle too, with another channel's result or none.
            if self.get(CONFIG)? == config {
                return Ok(f64::from(self.get(CONVERSION)? as i16) * VOLTS_PER_COUNT);
            }
        }
        Err(format!("the conversion of channel {channel} did not finish"))
    }
}

impl<B: I2c + Send, D: DelayNs + Send> Chip for Ads1115<B, D> {
    fn read(&mut self, device: &Device) -> Result<Vec<Found>, String> {
        let found = device.inputs.values().map(|point| match point.location {
            Location::Channel(channel @ 0..4) => Ok(units::from_raw(point, self.volts(channel)?)),
            _ => Ok(Err("the chip has no such channel".to_owned())),
        });
        found.collect()
    }

    fn read_back(&mut self, device: &Device) -> Result<Vec<Option<Value>>, String> {
        Ok(vec![None; device.outputs.len()])
    }

    fn write(&mut self, _: &Device, changes: Vec<Change>) -> Result<Written, String> {
        Ok(Written::Refused(changes[0].output, "an ADS1115 has no outputs".to_owned()))
    }
}

#[cfg(test)]
mod tests {
    use embedded_hal_mock::eh1::delay::NoopDelay;
    use embedded_hal_mock::eh1::i2c::{Mock, Transaction};
    use imc_contract::SignalType;
    use imc_machine::Point;

    use super::*;
    use crate::fixtures::pins;

    /// Reads channel 2, scaled by ten, from a chip that gives these registers in turn.
    fn read(answers: &[(u8, u16)]) -> Result<Vec<Found>, String> {
        let mut device = pins(&[0], &[]);
        device.inputs[0] = Point { scale: 10.0, ..units::plain(Location::Channel(2), SignalType::Integer) };
        let get =
            |(register, word): &(u8, u16)| Transaction::write_read(0x48, vec![*register], word.to_be_bytes().into());
        let mut script = vec![Transaction::write(0x48, vec![0x01, 0xe1, 0xe3])];
        script.extend(answers.iter().map(get));
        let mut bus = Mock::new(&script);
        let found = Ads1115::new(bus.clone(), 0x48, NoopDelay).read(&device);
        bus.done();
        found
    }

    #[test]
    fn a_channel_is_read_in_volts_once_its_conversion_is_done() {
        assert_eq!(read(&[(1, 0x61e3), (1, 0xe1e3), (0, 16_000)]), Ok(vec![Ok(Value::Integer(30))]));
        assert_eq!(read(&[(1, 0xe1e3), (0, -1067_i16 as u16)]), Ok(vec![Ok(Value::Integer(-2))]));
    }

    #[test]
    fn a_chip_that_was_reset_in_mid_conversion_gives_no_value() {
        assert_eq!(read(&[(1, 0x8583); 3]), Err("the conversion of channel 2 did not finish".to_owned()));
    }
}
