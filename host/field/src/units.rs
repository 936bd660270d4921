//! Between a device's raw numbers and the machine's values: scale, offset and inversion.

use imc_contract::{SignalType, Value};
use imc_machine::Point;

use crate::link::Found;

/// The machine's value for `raw`.
pub(crate) fn from_raw(point: &Point, raw: f64) -> Found {
    let scaled = raw * point.scale + point.offset;
    match point.kind {
        _ if !scaled.is_finite() => Err(format!("{scaled} is not a finite number")),
        SignalType::Bool => Ok(Value::Bool((raw != 0.0) != point.invert)),
        SignalType::Integer => Ok(Value::Integer(scaled.round() as i64)),
        SignalType::Real => Ok(Value::Real(scaled)),
        SignalType::Bytes => Err("this device has no blocks of bytes".to_owned()),
    }
}

/// The machine's value for a pin that is high or low.
pub(crate) fn from_level(point: &Point, high: bool) -> Found {
    from_raw(point, f64::from(high))
}

/// The raw number for `value`.
pub(crate) fn to_raw(point: &Point, value: &Value) -> f64 {
    match value {
        Value::Bool(on) => f64::from(*on != point.invert),
        Value::Integer(whole) => (*whole as f64 - point.offset) / point.scale,
        Value::Real(real) => (real - point.offset) / point.scale,
        Value::Bytes(_) => 0.0,
    }
}

/// A point that is neither scaled, inverted nor debounced, and is safe when off.
pub(crate) fn plain(location: imc_machine::Location, kind: SignalType) -> Point {
    Point {
        location,
        kind,
        scale: 1.0,
        offset: 0.0,
        invert: false,
        debounce: std::time::Duration::ZERO,
        safe: imc_contract::Safe::Off,
        safe_overridden: false,
    }
}
