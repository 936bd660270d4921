use std::time::Duration;

use imc_contract::{MachineTime, format_duration, parse_duration};
use proptest::prelude::*;

#[test]
fn people_may_spell_a_duration_in_many_ways() {
    for text in ["90s", "1.5min", " 1 min 30 s ", "1M30S", "90\u{a0}seconds", "90000ms", "90000000 µs", ".025h"] {
        assert_eq!(parse_duration(text), Ok(Duration::from_secs(90)), "{text}");
    }
}

#[test]
fn a_refusal_says_what_to_write() {
    for (text, help) in [
        ("250", "one of the units"),
        ("3 days", "one of the units"),
        ("", "a number and a unit"),
        ("-1s", "a number and a unit"),
        ("1.2.3s", "a number and a unit"),
        ("1,5s", "with a point"),
        ("9999999h", "a hundred years"),
    ] {
        assert!(parse_duration(text).unwrap_err().contains(help), "{text}");
    }
}

#[test]
fn a_duration_prints_in_the_longest_exact_unit() {
    let printed = [0, 1, 1_500_000, 120_000_000].map(|micros| format_duration(Duration::from_micros(micros)));
    assert_eq!(printed, ["0s", "1us", "1500ms", "2min"]);
}

#[test]
fn machine_time_saturates() {
    assert_eq!(MachineTime(1) + Duration::MAX, MachineTime(u64::MAX));
    assert_eq!(MachineTime(1) - MachineTime(2), Duration::ZERO);
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn a_duration_reads_back_as_it_prints(count in 0..800_000_u64, unit in prop::sample::select(&[1, 1_000, 60_000_000, 3_600_000_000][..])) {
        let duration = Duration::from_micros(count * unit);
        prop_assert_eq!(parse_duration(&format_duration(duration)), Ok(duration));
    }

    #[test]
    fn only_text_with_a_number_and_a_unit_is_a_duration(text in "[0-9. msµhİ,e-]{0,8}") {
        if parse_duration(&text).is_ok() {
            prop_assert!(text.contains(char::is_numeric) && text.trim_end().ends_with(['m', 's', 'h']));
        }
    }
}
