//! Zones with real lights and meters under them are tested by the scenarios of `examples/lighting`.

use imc_sdk::bench::{Bench, Part};

use super::*;

#[test]
fn hours_may_span_midnight_and_an_unreadable_clock_means_open() {
    let mut bench = Bench::started([Part::new::<Zone>("yard").params(json!({ "opens": "20h", "closes": "6h" }))]);
    for (minutes, open) in [(1199, false), (1200, true), (0, true), (359, true), (360, false)] {
        bench.set("yard", TIME, minutes);
        assert_eq!(bench.status("yard")["open"], open, "at minute {minutes}");
    }
    bench.set_bad("yard", TIME);
    assert_eq!(bench.status("yard")["open"], true);
}

#[test]
fn hours_need_a_clock() {
    let zone = |params| Part::new::<Zone>("yard").params(params).unbind(TIME).check();
    assert!(zone(json!({})).is_ok());
    assert!(zone(json!({ "opens": "8h" })).unwrap_err().contains("`time`"));
    assert!(zone(json!({ "closes": "25h" })).unwrap_err().contains("24h"));
}

#[test]
fn a_meter_that_reads_too_little_never_lifts_the_cap() {
    let mut cap = Cap::default();
    (cap.commanded, cap.demand, cap.metered) = (Some(1500.0), 2000.0, Some(0.0));
    (0..5).for_each(|_| cap.compare_with_meter(Some(1000.0), 1.0));
    assert_eq!(cap.share(Some(1000.0)), 0.5);
}
