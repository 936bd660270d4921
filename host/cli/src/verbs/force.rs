//! `imc force`

use imc_contract::{Name, Value};
use imc_replica::Command;

use crate::client::Target;

/// Override an input or an output
///
/// Every reader sees the forced value. A force never overrides a safety input or an interlock.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc force h1.extended on")]
pub(crate) struct Args {
    /// An address, or COMPONENT.SIGNAL
    signal: Name,
    /// `on`, `off` or a number
    #[arg(value_parser = value, allow_negative_numbers = true)]
    value: Value,
    #[command(flatten)]
    target: Target,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    args.target.give(&Command::Force { signal: args.signal, value: args.value })
}

fn value(text: &str) -> Result<Value, &'static str> {
    let real = || text.parse().ok().filter(|real: &f64| real.is_finite()).map(Value::Real);
    match text.to_lowercase().as_str() {
        "on" | "true" => Ok(Value::Bool(true)),
        "off" | "false" => Ok(Value::Bool(false)),
        _ => text.parse().map(Value::Integer).ok().or_else(real).ok_or("write `on`, `off` or a number such as -2.5"),
    }
}
