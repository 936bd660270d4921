use imc_sdk::bench::{Bench, Part};
use std_conveyor::{Conveyor, EYE};

use super::*;

/// A pallet with an empty can and a cap beside it, under a jack with these slots.
fn station(first: &str, second: &str, replenished: bool) -> Bench {
    let jack = Part::new::<Jack>("jack").link(CONVEYOR, &["belt"]).model(json!({}));
    let jack = jack.params(json!({ "dock": "d", "first": first, "second": second, "replenished": replenished }));
    let belt = Part::new::<Conveyor>("belt").params(json!({ "docks": { "d": "a" } })).bind(EYE.at("a"));
    let mut bench = Bench::started([jack, belt.plant(json!({}))]);
    let contents = json!({ "cans": [{ "serial": 1 }, null], "caps": [5, null] });
    bench.tend("belt", "put", json!({ "id": "p", "eye": "a", "contents": contents }));
    bench
}

#[track_caller]
fn assert_capped_with(bench: &Bench, colour: Value) {
    let can = &bench.plant("belt")["contents"]["cans"][0];
    assert_eq!((&can["piece"]["colour"], &can["cap"], bench.damage()), (&colour, &json!(5), &[][..]));
}

#[test]
fn a_can_is_filled_emptied_and_filled_again() {
    let mut bench = station("red", "blue", false);
    assert_eq!(bench.run("jack", "fill", json!({ "colour": "blue" })), Ok(json!({ "piece": "blue" })));
    assert_capped_with(&bench, json!("blue"));
    bench.run("jack", "empty", json!({ "colour": "blue" })).unwrap();
    assert_capped_with(&bench, Value::Null);
    bench.run("jack", "fill", json!({ "colour": "red", "capped": true })).unwrap();
    assert_capped_with(&bench, json!("red"));
    assert_eq!(bench.plant("jack")["sledge"], json!(["empty", "blue"]));
    assert_eq!((&bench.status("jack")["first"], &bench.status("jack")["second"]), (&json!("empty"), &json!("blue")));
}

#[test]
fn it_refuses_what_it_has_no_workpiece_or_no_room_for_until_it_is_restocked() {
    let mut bench = station("red", "blue", false);
    assert_eq!(bench.offer("jack", "empty", json!({})), Err("the sledge of jack is full".to_owned()));
    bench.run("jack", "fill", json!({ "colour": "red" })).unwrap();
    assert_eq!(bench.offer("jack", "fill", json!({ "colour": "red" })), Err("jack has no red workpiece".to_owned()));
    bench.command("jack", "restocked", json!({}));
    assert!(bench.offer("jack", "fill", json!({ "colour": "red" })).is_ok());
}

#[test]
fn an_unknown_workpiece_is_reported_as_unknown() {
    let mut bench = station("unknown", "unknown", true);
    assert_eq!(bench.run("jack", "fill", json!({ "colour": "blue" })), Ok(json!({ "piece": "unknown" })));
    assert_capped_with(&bench, json!("red"));
}

#[test]
fn a_jam_waits_for_a_repair_and_fails_only_if_the_job_is_cancelled() {
    for cancelled in [false, true] {
        let mut bench = station("red", "blue", true);
        let order = bench.order("jack", "fill", json!({ "colour": "red" }));
        bench.wait(Span::millis(420));
        bench.fault("jack", "stuck", true);
        bench.wait(Span::secs(30));
        assert_eq!(
            (bench.alarm("jack", "jam"), bench.outcome(&order)),
            (Some("jack did not reach its position"), None)
        );
        if cancelled {
            bench.cancel(&order);
        }
        bench.fault("jack", "stuck", false);
        bench.acknowledge("jack", "jam");
        assert_eq!(bench.finish(&order).is_err(), cancelled);
    }
}
