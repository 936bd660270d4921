use imc_sdk::bench::{Bench, Part};

use super::*;

fn floor() -> Bench {
    let sum = Part::new::<Meter>("floor").unbind(POWER).link(PARTS, &["a", "b"]);
    let mut bench = Bench::started([sum, Part::new::<Meter>("a"), Part::new::<Meter>("b")]);
    bench.set("a", POWER, 70.0);
    bench.set("b", POWER, 90.0);
    bench
}

#[test]
fn energy_is_power_over_time() {
    let mut bench = floor();
    bench.wait(Span::secs(1800));
    bench.set("b", POWER, 0.0);
    bench.wait(Span::secs(1801));
    assert_eq!(bench.status("floor")["watt-hours"], 115.0);
    bench.command("floor", "reset-energy", json!({}));
    assert_eq!(bench.status("floor"), &json!({ "watts": 70.0, "watt-hours": 0.0, "complete": true }));
}

#[test]
fn a_sum_says_when_a_part_is_missing() {
    let mut bench = floor();
    assert_eq!(bench.get("floor", TOTAL), Some(160.0));
    bench.set_bad("a", POWER);
    assert_eq!((bench.get("floor", TOTAL), &bench.status("floor")["complete"]), (Some(90.0), &json!(false)));
    bench.set("a", POWER, 10.0);
    bench.lose("b");
    assert_eq!((bench.get("floor", TOTAL), &bench.status("floor")["complete"]), (Some(10.0), &json!(false)));
}

#[test]
fn a_meter_must_have_something_to_measure() {
    assert!(Part::new::<Meter>("idle").unbind(POWER).check().unwrap_err().contains("`power`"));
}
