//! The inputs that expressions can name. Both components declare the same two families.

use imc_sdk::{Context, Family};

const SENSOR: Family<bool> = Family::named("sensor");
const GAUGE: Family<f64> = Family::named("gauge");

/// The value of the sensor or gauge called `name`, unless its quality is bad.
pub fn read(cx: &Context, name: &str) -> Option<f64> {
    cx.get(SENSOR.at(name)).map(f64::from).or_else(|| cx.get(GAUGE.at(name)))
}

/// The name of every sensor and gauge.
pub fn names(cx: &Context) -> Result<Vec<String>, String> {
    match cx.members(SENSOR).find(|name| cx.is_bound(GAUGE.at(name))) {
        Some(name) => Err(format!("`{name}` is both a sensor and a gauge")),
        None => Ok(cx.members(SENSOR).chain(cx.members(GAUGE)).map(str::to_owned).collect()),
    }
}
