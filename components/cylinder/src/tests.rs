use imc_sdk::bench::{Bench, Part};

use super::*;

fn cylinder(name: &str, params: Value) -> Part {
    Part::new::<Cylinder>(name).params(params).model(json!({}))
}

fn pair(motion: &str) -> Bench {
    let params = json!({ "stroke": 1, "motion": motion });
    Bench::started([cylinder("a", params.clone()).link(NEXT, &["b"]), cylinder("b", params)])
}

#[test]
fn a_concurrent_line_takes_one_stroke_and_a_sequential_line_two() {
    for (motion, millis) in [("concurrent", 300), ("sequential", 600)] {
        let mut bench = pair(motion);
        assert_eq!(bench.run("a", "extend", json!({ "distance": 2 })), Ok(json!({ "cylinders": ["a", "b"] })));
        assert_eq!(bench.now() - Time::ZERO, Span::millis(millis));
        assert_eq!(bench.plant("b")["extended"], true);
    }
}

#[test]
fn unsafe_stops_a_double_acting_rod_and_pauses_its_timeout() {
    let mut bench = pair("concurrent");
    let order = bench.order("b", "extend", json!({ "distance": 1 }));
    bench.wait(Span::millis(100));
    bench.stop(Cause::Held);
    bench.wait(Span::secs(60));
    assert_eq!((&bench.plant("b")["moving"], &bench.plant("b")["strokes"]), (&json!(false), &json!(0)));
    bench.start();
    assert!(bench.finish(&order).is_ok());
    assert_eq!(bench.now() - Time::ZERO, Span::millis(60_300));
}

#[test]
fn a_single_acting_rod_stays_out_while_unsafe_and_springs_back_on_retract() {
    let mut bench = Bench::started([cylinder("a", json!({ "stroke": 1, "acting": "single" })).unbind(RETRACT)]);
    bench.run("a", "extend", json!({ "distance": 1 })).unwrap();
    bench.stop(Cause::Held);
    let order = bench.order("a", "retract", json!({}));
    bench.wait(Span::secs(60));
    assert_eq!(bench.plant("a")["extended"], true);
    bench.start();
    bench.finish(&order).unwrap();
    assert_eq!(bench.plant("a")["retracted"], true);
}

#[test]
fn a_rod_that_never_leaves_is_passed_over_until_its_alarm_is_acknowledged() {
    let mut bench = pair("concurrent");
    let plan = |bench: &mut Bench| bench.offer("a", "extend", json!({ "distance": 1 })).unwrap().detail;
    bench.fault("a", "stuck", true);
    let failure = bench.run("a", "extend", json!({ "distance": 1 })).unwrap_err();
    assert_eq!(failure, Failure::failed("a did not extend within 2s"));
    assert!(!bench.is_on("a", EXTEND));
    assert_eq!(plan(&mut bench), json!({ "cylinders": ["b"] }));
    bench.acknowledge("a", TIMEOUT);
    assert_eq!(plan(&mut bench), json!({ "cylinders": ["a"] }));
}

#[test]
fn a_rod_stuck_halfway_blocks_the_line() {
    let mut bench = pair("concurrent");
    let order = bench.order("a", "extend", json!({ "distance": 2 }));
    bench.wait(Span::millis(100));
    bench.fault("b", "stuck", true);
    assert!(bench.finish(&order).is_err());
    let refusal = bench.offer("a", "extend", json!({ "distance": 1 })).unwrap_err();
    assert_eq!(refusal, "b did not extend within 2s, and is not retracted");
}

#[test]
fn the_line_ends_at_a_lost_cylinder_unless_that_may_be_out() {
    let mut bench = pair("concurrent");
    bench.lose("b");
    assert!(bench.run("a", "extend", json!({ "distance": 1 })).is_ok());
    assert!(bench.offer("a", "extend", json!({ "distance": 2 })).is_err());

    let mut bench = pair("concurrent");
    bench.run("a", "extend", json!({ "distance": 2 })).unwrap();
    bench.lose("b");
    assert!(bench.run("a", "retract", json!({})).unwrap_err().reason.contains("b is unavailable"));
}

#[test]
fn a_line_that_loops_is_refused() {
    let linked = |name, next| cylinder(name, json!({ "stroke": 1 })).link(NEXT, &[next]);
    let mut bench = Bench::started([linked("a", "b"), linked("b", "a")]);
    assert_eq!(bench.offer("a", "extend", json!({ "distance": 3 })), Err("the line leads back to a".to_owned()));
}

#[test]
fn a_jog_moves_the_rod_until_it_ends() {
    let mut bench = pair("concurrent");
    bench.stop(Cause::Manual);
    bench.jog("a", "extend", json!({}));
    bench.wait(Span::millis(100));
    assert_eq!(bench.plant("a")["moving"], true);
    bench.stop(Cause::Manual);
    bench.start();
    assert_eq!(bench.status("a")["state"], "between");
    assert_eq!(bench.plant("a")["moving"], false);
}

#[test]
fn the_model_sees_both_coils_on() {
    let mut bench = Bench::new([Part::new::<Cylinder>("a").params(json!({ "stroke": 1 })).plant(json!({}))]);
    bench.set("a", EXTEND, true);
    bench.set("a", RETRACT, true);
    bench.wait(Span::secs(1));
    assert_eq!(bench.damage(), ["a: both coils of a are on"]);
}
