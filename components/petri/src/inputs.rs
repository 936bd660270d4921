//! What expressions can name: sensors, gauges, and what the supervisor's jobs have reported.

use imc_sdk::{Context, Family, Table};

use crate::expression;

const SENSOR: Family<bool> = Family::named("sensor");
const GAUGE: Family<f64> = Family::named("gauge");

/// Declares the two families that expressions read, and then the component's own ports.
#[macro_export]
macro_rules! expression_ports {
    ($($own:tt)*) => {
        ::imc_sdk::ports! {
            /// On/off inputs, which expressions read by their own names.
            #[imc(many, optional)]
            input SENSOR: bool;
            /// Numeric inputs, which expressions read by their own names.
            #[imc(many, optional)]
            input GAUGE: f64;
            $($own)*
        }
    };
}

/// The value of the expression `text`, if that is known. An input of bad quality is not.
pub fn evaluate(cx: &Context, reported: &Table<f64>, text: &str) -> Option<f64> {
    let input = |name: &str| cx.get(SENSOR.at(name)).map(f64::from).or_else(|| cx.get(GAUGE.at(name)));
    expression::value(text, &|name| reported.get(name).copied().or_else(|| input(name)))
}

/// The name of every sensor and gauge.
pub fn names(cx: &Context) -> Result<Vec<String>, String> {
    match cx.members(SENSOR).find(|name| cx.is_bound(GAUGE.at(name))) {
        Some(name) => Err(format!("`{name}` is both a sensor and a gauge")),
        None => Ok(cx.members(SENSOR).chain(cx.members(GAUGE)).map(str::to_owned).collect()),
    }
}
