//! The long form of a signal: how a point's raw value becomes a value in the machine.

use std::time::Duration;

use imc_contract::{Direction, Safe, SignalType};

use crate::read::At;
use crate::tree::Kind;
use crate::{Format, Location, Point, WordOrder};

pub(crate) const KEYS: [&str; 8] = ["at", "type", "word-order", "scale", "offset", "invert", "debounce", "safe"];

const FORMATS: [(&str, Format); 11] = [
    ("u16", Format::U16),
    ("uint16", Format::U16),
    ("i16", Format::I16),
    ("int16", Format::I16),
    ("u32", Format::U32),
    ("uint32", Format::U32),
    ("i32", Format::I32),
    ("int32", Format::I32),
    ("f32", Format::F32),
    ("float32", Format::F32),
    ("float", Format::F32),
];

const ORDERS: [(&str, WordOrder); 8] = [
    ("big", WordOrder::Abcd),
    ("abcd", WordOrder::Abcd),
    ("big-endian", WordOrder::Abcd),
    ("little", WordOrder::Cdab),
    ("cdab", WordOrder::Cdab),
    ("little-endian", WordOrder::Cdab),
    ("badc", WordOrder::Badc),
    ("dcba", WordOrder::Dcba),
];

const TYPES: [(&str, SignalType); 4] = [
    ("bool", SignalType::Bool),
    ("integer", SignalType::Integer),
    ("real", SignalType::Real),
    ("bytes", SignalType::Bytes),
];

/// What the reader or writer of a point asks for.
#[derive(Clone, Copy)]
pub(crate) struct Wanted<'a> {
    /// Its name in messages, such as `h1.extend`.
    pub(crate) by: &'a str,
    pub(crate) direction: Direction,
    /// None to take the point's own type.
    pub(crate) kind: Option<SignalType>,
    /// The vendor's safe value.
    pub(crate) safe: Safe,
}

/// Makes the point at `location` from a signal in either form. `whole` is its address.
pub(crate) fn read_point(signal: At<'_>, whole: &str, mut location: Location, wanted: Wanted<'_>) -> Option<Point> {
    let address = signal.get("at").unwrap_or(signal);
    let scaled = signal.get("scale").or(signal.get("offset")).is_some();
    let mut is_register = false;
    let natural = match &mut location {
        Location::Modbus { format: Format::Bool | Format::Bit(_), .. } | Location::Pin(_) => {
            signal.get("type").and_then(|at| at.choice(&TYPES[..1]));
            SignalType::Bool
        }
        Location::Modbus { format, address: first, .. } => {
            *format = signal.get("type").map_or(Some(Format::U16), |at| at.choice(&FORMATS))?;
            if first.checked_add(format.width() - 1).is_none() {
                return address.fail(format!("`{whole}` is the last register"), "a 32-bit value takes two");
            }
            if scaled || *format == Format::F32 { SignalType::Real } else { SignalType::Integer }
        }
        Location::Channel(_) => signal.get("type").map_or(Some(SignalType::Real), |at| at.choice(&TYPES[2..3]))?,
        Location::Named(_) => {
            let unstated = wanted.kind.unwrap_or(if scaled { SignalType::Real } else { SignalType::Bool });
            signal.get("type").map_or(Some(unstated), |at| at.choice(&TYPES))?
        }
    };
    if let Location::Modbus { format, order, .. } = &mut location
        && *format != Format::Bool
    {
        is_register = true;
        *order = signal.get("word-order").and_then(|at| at.choice(&ORDERS)).unwrap_or_default();
    }
    let kind = wanted.kind.unwrap_or(natural);
    if kind != natural && !(is_number(kind) && is_number(natural)) {
        let help = match kind {
            SignalType::Bool if is_register => format!("bind a coil, a discrete input, or one bit: \"{whole}.0\""),
            SignalType::Bool => "bind a point that is on or off".to_owned(),
            SignalType::Bytes => "bind a point of a `feed` device".to_owned(),
            SignalType::Integer | SignalType::Real => "bind a register or an analogue channel".to_owned(),
        };
        return address.fail(format!("`{}` is {}, but `{whole}` is {}", wanted.by, noun(kind), noun(natural)), help);
    }

    let setting = |key, applies: bool, subjects: &str| {
        let at = signal.get(key)?;
        if !applies {
            at.key_error(
                format!("`{key}` does not apply to `{}`", wanted.by),
                format!("it is for {subjects}; remove it"),
            );
        }
        applies.then_some(at)
    };
    let is_input = wanted.direction == Direction::Input;
    setting("word-order", is_register, "Modbus registers");
    let scale = setting("scale", is_number(kind), "numbers").and_then(|at| match at.real()? {
        0.0 => at.takes("any number but 0"),
        scale => Some(scale),
    });
    let safe = setting("safe", !is_input, "outputs").and_then(|at| read_safe(at, kind));
    let point = Point {
        location,
        kind,
        scale: scale.unwrap_or(1.0),
        offset: setting("offset", is_number(kind), "numbers").and_then(At::real).unwrap_or(0.0),
        invert: setting("invert", kind == SignalType::Bool, "signals that are on or off").and_then(At::flag)
            == Some(true),
        debounce: setting("debounce", is_input, "inputs")
            .and_then(|at| at.duration(Duration::ZERO))
            .unwrap_or_default(),
        safe: if is_input { Safe::default() } else { safe.unwrap_or(wanted.safe) },
        safe_overridden: safe.is_some(),
    };
    if let Some(help) = point.unreachable_safe_value().filter(|_| !is_input) {
        signal.get("safe").unwrap_or(address).error(format!("`{whole}` cannot hold its safe value"), help);
    }
    Some(point)
}

fn read_safe(at: At<'_>, kind: SignalType) -> Option<Safe> {
    match (&at.item.kind, kind) {
        (Kind::Text(_), _) => at.choice(&[("off", Safe::Off), ("on", Safe::On), ("hold", Safe::Hold)]),
        (Kind::Bool(false) | Kind::Integer(0), SignalType::Bool) => Some(Safe::Off),
        (Kind::Bool(true) | Kind::Integer(1), SignalType::Bool) => Some(Safe::On),
        (Kind::Integer(_), SignalType::Integer) | (_, SignalType::Real) => at.real().map(Safe::Number),
        (_, SignalType::Integer) => at.takes("a whole number, \"off\" or \"hold\""),
        _ => at.takes("\"off\", \"on\" or \"hold\""),
    }
}

impl Point {
    /// What to do, if the safe value lies outside what the register can hold.
    pub(crate) fn unreachable_safe_value(&self) -> Option<String> {
        let Location::Modbus { format, .. } = self.location else { return None };
        let (lowest, highest): (f64, f64) = match format {
            Format::Bool | Format::Bit(_) => return None,
            Format::U16 => (0.0, u16::MAX.into()),
            Format::I16 => (i16::MIN.into(), i16::MAX.into()),
            Format::U32 => (0.0, u32::MAX.into()),
            Format::I32 => (i32::MIN.into(), i32::MAX.into()),
            Format::F32 => (f32::MIN.into(), f32::MAX.into()),
        };
        let imc_contract::Value::Real(value) = self.safe.value(SignalType::Real)? else { return None };
        let raw = ((value - self.offset) / self.scale).round();
        (!(lowest..=highest).contains(&raw)).then(|| {
            format!("{value} is {raw} on the wire, outside {lowest} to {highest}; set `safe` to a value in range")
        })
    }
}

fn is_number(kind: SignalType) -> bool {
    matches!(kind, SignalType::Integer | SignalType::Real)
}

/// A type in a sentence.
pub(crate) fn noun(kind: SignalType) -> &'static str {
    match kind {
        SignalType::Bool => "on or off",
        SignalType::Integer => "a whole number",
        SignalType::Real => "a number",
        SignalType::Bytes => "a block of data",
    }
}
