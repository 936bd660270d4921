//! The lines of a GPIO character device.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use embedded_hal::digital::{InputPin, OutputPin};
use imc_contract::{Name, Value};
use imc_machine::{Device, Point};
use linux_embedded_hal::CdevPin;
use linux_embedded_hal::gpio_cdev::{self, LineDirection, LineRequestFlags};

use super::{Chip, pin};
use crate::link::{Change, Found, Written};
use crate::units;

/// How a line is taken from the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Claim {
    Input,
    /// As the output that it is already, without changing its level. Fails if it is none.
    Watch,
    /// As an output, which is high or low from the first instant.
    Output(bool),
}

type Claimer<P> = Box<dyn FnMut(u32, Claim) -> Result<P, String> + Send>;

/// Lines, each claimed when it is first needed.
pub(super) struct Gpio<P> {
    claim: Claimer<P>,
    lines: BTreeMap<u32, (P, Claim)>,
}

pub(super) fn open(path: &str) -> Result<Gpio<CdevPin>, String> {
    gpio_cdev::Chip::new(path).map_err(|error| format!("cannot open the chip: {error}"))?;
    let path = path.to_owned();
    // The chip is opened for each claim, so that one that was unplugged is found again.
    let claim = move |offset, claim| {
        let line = gpio_cdev::Chip::new(&path)?.get_line(offset)?;
        let (flags, high) = match claim {
            Claim::Input => (LineRequestFlags::INPUT, false),
            Claim::Output(high) => (LineRequestFlags::OUTPUT, high),
            Claim::Watch if line.info()?.direction() == LineDirection::Out => (LineRequestFlags::empty(), false),
            Claim::Watch => return Ok(None),
        };
        CdevPin::new(line.request(flags, high.into(), "imc")?).map(Some)
    };
    let claim = move |offset, how| {
        let line = claim(offset, how).map_err(|error: gpio_cdev::Error| format!("cannot claim the line: {error}"))?;
        line.ok_or_else(|| "the line is not driven yet".to_owned())
    };
    Ok(Gpio { claim: Box::new(claim), lines: BTreeMap::new() })
}

impl<P: InputPin + OutputPin> Gpio<P> {
    fn get(&mut self, device: &Device, name: &Name, point: &Point) -> Found {
        let offset = pin(point, u32::MAX)?;
        let claim = if device.outputs.contains_key(name) { Claim::Watch } else { Claim::Input };
        let (line, _) = match self.lines.entry(offset) {
            Entry::Occupied(line) => line.into_mut(),
            Entry::Vacant(place) => place.insert(((self.claim)(offset, claim)?, claim)),
        };
        let high = line.is_high().map_err(|error| self.let_go(offset, error))?;
        units::from_level(point, high)
    }

    fn set(&mut self, point: &Point, value: &Value) -> Result<(), String> {
        let (offset, high) = (pin(point, u32::MAX)?, units::to_raw(point, value) != 0.0);
        if let Some((line, Claim::Output(_))) = self.lines.get_mut(&offset) {
            return line.set_state(high.into()).map_err(|error| self.let_go(offset, error));
        }
        self.lines.remove(&offset);
        let line = (self.claim)(offset, Claim::Output(high))?;
        self.lines.insert(offset, (line, Claim::Output(high)));
        Ok(())
    }

    fn let_go(&mut self, offset: u32, error: impl std::fmt::Debug) -> String {
        self.lines.remove(&offset);
        format!("the line failed: {error:?}")
    }
}

impl<P: InputPin + OutputPin + Send> Chip for Gpio<P> {
    fn read(&mut self, device: &Device) -> Result<Vec<Found>, String> {
        Ok(device.inputs.iter().map(|(name, point)| self.get(device, name, point)).collect())
    }

    fn read_back(&mut self, device: &Device) -> Result<Vec<Option<Value>>, String> {
        Ok(device.outputs.iter().map(|(name, point)| self.get(device, name, point).ok()).collect())
    }

    fn write(&mut self, device: &Device, mut changes: Vec<Change>) -> Result<Written, String> {
        changes.retain(|change| change.needed);
        for (done, Change { output, value, .. }) in changes.iter().enumerate() {
            match self.set(&device.outputs[*output], value) {
                Ok(()) => {}
                Err(_) if done > 0 => return Ok(Written::Taken(changes[..done].to_vec())),
                Err(why) => {
                    return Ok(Written::Refused(*output, format!("writing {}: {why}", device.outputs.keys()[*output])));
                }
            }
        }
        Ok(Written::Taken(changes))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;
    use std::io::ErrorKind;

    use embedded_hal_mock::eh1::MockError;
    use embedded_hal_mock::eh1::digital::{Mock, State, Transaction};

    use super::*;
    use crate::fixtures::{pins, switch};

    /// Runs `test` on lines that must be claimed, and then used, exactly as `script` says.
    fn scripted(script: &[(u32, Claim, &[Transaction])], test: impl FnOnce(&mut Gpio<Mock>)) {
        let claims: Vec<_> = script.iter().map(|(offset, claim, calls)| (*offset, *claim, Mock::new(*calls))).collect();
        let mut left = VecDeque::from(claims.clone());
        let claim = move |offset, claim| {
            let (expected_offset, expected, line) = left.pop_front().ok_or("busy")?;
            assert_eq!((offset, claim), (expected_offset, expected));
            Ok(line)
        };
        test(&mut Gpio { claim: Box::new(claim), lines: BTreeMap::new() });
        claims.into_iter().for_each(|(_, _, mut line)| line.done());
    }

    #[test]
    fn an_output_is_read_back_untouched_and_then_claimed_at_its_first_value() {
        let mut device = pins(&[], &[17]);
        device.outputs[0].invert = true;
        let watched = [Transaction::get(State::Low)];
        scripted(&[(17, Claim::Watch, &watched), (17, Claim::Output(true), &[Transaction::set(State::Low)])], |gpio| {
            assert_eq!(gpio.read_back(&device), Ok(vec![Some(Value::Bool(true))]));
            for on in [false, true] {
                assert_eq!(gpio.write(&device, vec![switch(0, on)]), Ok(Written::Taken(vec![switch(0, on)])));
            }
        });
    }

    #[test]
    fn a_line_that_fails_is_bad_and_is_claimed_anew() {
        let device = pins(&[4], &[5]);
        let failing = [Transaction::get(State::High).with_error(MockError::Io(ErrorKind::NotConnected))];
        scripted(&[(4, Claim::Input, &failing), (4, Claim::Input, &[Transaction::get(State::High)])], |gpio| {
            assert!(gpio.read(&device).unwrap()[0].is_err());
            assert_eq!(gpio.read(&device), Ok(vec![Ok(Value::Bool(true))]));
            let refusal = Written::Refused(0, "writing io.pin.5: busy".to_owned());
            assert_eq!(gpio.write(&device, vec![switch(0, true)]), Ok(refusal));
        });
    }
}
