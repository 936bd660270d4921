//! Durations as people write them.

use std::time::Duration;

/// Each unit's spellings and its length in microseconds, longest first.
const UNITS: [(&[&str], u64); 5] = [
    (&["h", "hr", "hour", "hours"], 3_600_000_000),
    (&["min", "m", "mins", "minute", "minutes"], 60_000_000),
    (&["s", "sec", "secs", "second", "seconds"], 1_000_000),
    (&["ms", "msec", "millisecond", "milliseconds"], 1_000),
    (&["us", "µs", "μs", "usec", "microsecond", "microseconds"], 1),
];

/// A hundred years. Sums of a few durations then cannot overflow.
const LONGEST_MICROS: f64 = 100.0 * 365.0 * 86_400e6;

/// Reads `250ms`, `1.5 s` or `1min 30s`, in any letter case and with any spacing.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let wrong = |why: &str| format!("`{text}` is not a duration: {why}");
    let lower = text.to_lowercase();
    let mut rest = lower.trim();
    let mut micros = 0.0;
    if rest.contains(',') {
        return Err(wrong("write decimals with a point and no thousands separator, as in \"1.5s\""));
    }
    loop {
        let (number, after) = split_while(rest, |c| c.is_ascii_digit() || c == '.');
        let (unit, after) = split_while(after.trim_start(), char::is_alphabetic);
        let number: f64 = number.parse().map_err(|_| wrong("write a number and a unit, as in \"250ms\""))?;
        let (_, length) = UNITS
            .iter()
            .find(|(spellings, _)| spellings.contains(&unit))
            .ok_or_else(|| wrong("it needs one of the units us, ms, s, min or h"))?;
        micros += number * *length as f64;
        rest = after.trim_start();
        if micros > LONGEST_MICROS {
            return Err(wrong("it is longer than a hundred years"));
        }
        if rest.is_empty() {
            return Ok(Duration::from_micros(micros.round() as u64));
        }
    }
}

fn split_while(text: &str, keep: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|c| !keep(c)).unwrap_or(text.len()))
}

/// Writes a duration in the longest unit that holds it exactly.
pub fn format_duration(duration: Duration) -> String {
    let micros = duration.as_micros();
    UNITS
        .iter()
        .map(|(spellings, length)| (spellings[0], u128::from(*length)))
        .find(|(_, length)| micros >= *length && micros.is_multiple_of(*length))
        .map_or_else(|| "0s".to_owned(), |(unit, length)| format!("{}{unit}", micros / length))
}
