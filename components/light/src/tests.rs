use imc_sdk::bench::{Bench, Part};

use super::*;

fn room(params: Value) -> Bench {
    let mut bench = Bench::started([Part::new::<Light>("light").params(params).model(json!({}))]);
    bench.wait(Span::secs(1));
    bench
}

fn level(bench: &Bench) -> f64 {
    bench.plant("light")["level"].as_f64().unwrap()
}

#[test]
fn daylight_near_the_threshold_does_not_make_it_flicker() {
    let mut bench = room(json!({}));
    for (lux, expected) in [(310, 100.0), (349, 100.0), (350, 0.0), (300, 0.0), (299, 100.0)] {
        bench.tend("light", "daylight", json!({ "lux": lux }));
        bench.wait(Span::secs(1));
        assert_eq!(level(&bench), expected, "at {lux} lx");
    }
}

#[test]
fn it_lingers_after_the_room_is_left() {
    let mut bench = room(json!({ "linger": "1min" }));
    bench.tend("light", "occupy", json!({ "occupied": false }));
    bench.wait(Span::secs(59));
    assert_eq!(level(&bench), 100.0);
    bench.wait(Span::secs(2));
    assert_eq!(level(&bench), 0.0);
}

#[test]
fn a_fade_pauses_with_the_machine_and_a_cancelled_one_stays_where_it_is() {
    let mut bench = room(json!({}));
    let fade = bench.order("light", "fade", json!({ "level": 0, "over": "10s" }));
    bench.wait(Span::millis(2_050));
    bench.stop(Cause::Stopped);
    bench.wait(Span::secs(60));
    assert_eq!(level(&bench), 80.0);
    bench.start();
    bench.wait(Span::secs(3));
    bench.cancel(&fade);
    bench.wait(Span::secs(60));
    assert_eq!((level(&bench), bench.finish(&fade)), (50.0, Err(Failure::cancelled())));
}

#[test]
fn a_later_order_replaces_a_fade() {
    let mut bench = room(json!({}));
    let fade = bench.order("light", "fade", json!({ "level": 0, "over": "10s" }));
    bench.run("light", "dim", json!({ "level": 30 })).unwrap();
    assert_eq!((level(&bench), bench.finish(&fade).unwrap_err().kind), (30.0, FailureKind::Cancelled));
}

#[test]
fn sensors_that_cannot_be_read_leave_the_light_on() {
    let mut bench = Bench::started([Part::new::<Light>("light")]);
    bench.set("light", OCCUPIED, false);
    bench.set("light", DAYLIGHT, 900.0);
    bench.wait(Span::secs(1));
    assert_eq!(bench.get("light", LEVEL), Some(0.0));
    bench.set_bad("light", OCCUPIED);
    bench.set_bad("light", DAYLIGHT);
    bench.wait(Span::secs(1));
    assert_eq!(bench.get("light", LEVEL), Some(100.0));
}
