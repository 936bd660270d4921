use imc_sdk::bench::{Bench, Order, Part};
use std_cylinder::{Cylinder, NEXT};
use std_vacuum::Vacuum;

use super::*;

fn machine(horizontal: &[u32], vertical: &[u32], motion: &str) -> Bench {
    let picker =
        Part::new::<Picker>("picker").link(HORIZONTAL, &["h1"]).link(VERTICAL, &["v1"]).link(GRIPPER, &["vacuum"]);
    let mut parts = vec![picker, Part::new::<Vacuum>("vacuum")];
    for (line, strokes) in [("h", horizontal), ("v", vertical)] {
        for (number, stroke) in (1..).zip(strokes) {
            let name = format!("{line}{number}");
            let acting = if name == "v3" { "single" } else { "double" };
            let part =
                Part::new::<Cylinder>(&name).params(json!({ "stroke": stroke, "motion": motion, "acting": acting }));
            parts.push(if number < strokes.len() {
                part.link(NEXT, &[&format!("{line}{}", number + 1)])
            } else {
                part
            });
        }
    }
    Bench::started(parts.into_iter().map(|part| part.model(json!({}))))
}

fn reference() -> Bench {
    machine(&[1, 1, 2], &[2, 3, 1], "concurrent")
}

fn order(bench: &mut Bench, x: u32, y: u32) -> Order {
    bench.order("picker", "pick", json!({ "x": x, "y": y }))
}

fn pick(bench: &mut Bench, x: u32, y: u32) -> Outcome {
    let order = order(bench, x, y);
    bench.finish(&order)
}

fn used(bench: &Bench) -> Vec<&'static str> {
    ["h1", "h2", "h3", "v1", "v2", "v3"].into_iter().filter(|name| bench.plant(name)["strokes"] != 0).collect()
}

#[track_caller]
fn assert_plant(bench: &Bench, delivered: u32, last: Value) {
    assert_eq!(*bench.plant("picker"), json!({ "at": [0, 0], "delivered": delivered, "last": last, "crashes": 0 }));
    assert_eq!(bench.damage(), [""; 0]);
    assert!(!bench.is_busy("picker"));
}

/// Moments all through one pick on the reference machine, which takes 1.4 s.
fn moments() -> impl Iterator<Item = Span> {
    (50..1400).step_by(150).map(Span::millis)
}

#[test]
fn tray_3_1_uses_h1_h3_and_v3_in_either_motion() {
    for (motion, millis) in [("concurrent", 1400), ("sequential", 2000)] {
        let mut bench = machine(&[1, 1, 2], &[2, 3, 1], motion);
        assert_eq!(pick(&mut bench, 3, 1).unwrap()["cylinders"], json!(["h1", "h3", "v3"]));
        assert_eq!(used(&bench), ["h1", "h3", "v3"]);
        assert_eq!(bench.now() - Time::ZERO, Span::millis(millis));
        assert_plant(&bench, 1, json!([3, 1]));
    }
}

#[test]
fn every_tray_up_to_4_6_is_reached() {
    let mut bench = reference();
    for (count, (x, y)) in (1..).zip((1..=4).flat_map(|x| (1..=6).map(move |y| (x, y)))) {
        pick(&mut bench, x, y).unwrap();
        assert_plant(&bench, count, json!([x, y]));
    }
}

#[test]
fn x_5_is_infeasible_and_nothing_moves() {
    let mut bench = reference();
    let reason = "x = 5 is out of reach: no strokes of the line add up to it";
    assert_eq!(pick(&mut bench, 5, 1), Err(Failure::infeasible(reason)));
    assert_eq!(bench.offer("picker", "pick", json!({ "x": 5, "y": 1 })), Err(reason.to_owned()));
    bench.wait(Span::secs(5));
    assert!(used(&bench).is_empty());
}

#[test]
fn a_disabled_cylinder_is_passed_over() {
    let mut bench = reference();
    bench.enable("h3", false);
    assert_eq!(pick(&mut bench, 3, 1).unwrap_err().kind, FailureKind::Infeasible);
    bench.enable("h3", true);
    bench.enable("h1", false);
    pick(&mut bench, 3, 1).unwrap();
    assert_eq!(used(&bench), ["h2", "h3", "v3"]);
}

#[test]
fn machines_of_two_three_and_four_cylinders_work() {
    for (horizontal, vertical) in [(&[3][..], &[2][..]), (&[1, 2], &[2]), (&[2, 1], &[1, 1])] {
        let mut bench = machine(horizontal, vertical, "sequential");
        pick(&mut bench, 3, 2).unwrap();
        assert_plant(&bench, 1, json!([3, 2]));
    }
}

#[test]
fn orders_queue_by_priority_and_a_waiting_one_can_be_cancelled() {
    let mut bench = reference();
    let [_, second, third] = [1, 2, 3].map(|x| order(&mut bench, x, 1));
    let urgent = bench.order_with_priority("picker", "pick", json!({ "x": 4, "y": 1 }), 5);
    bench.cancel(&third);
    assert_eq!(bench.outcome(&third), Some(&Err(Failure::cancelled())));
    bench.finish(&urgent).unwrap();
    assert_eq!((&bench.plant("picker")["delivered"], bench.outcome(&second)), (&json!(2), None));
    bench.finish(&second).unwrap();
    assert_plant(&bench, 3, json!([2, 1]));
}

#[test]
fn an_order_resumes_after_a_hold_at_any_moment() {
    for moment in moments() {
        let mut bench = reference();
        let order = order(&mut bench, 3, 3);
        bench.wait(moment);
        bench.stop(Cause::Held);
        bench.wait(Span::secs(30));
        bench.start();
        bench.finish(&order).unwrap();
        assert_plant(&bench, 1, json!([3, 3]));
    }
}

#[test]
fn a_cup_jogged_down_in_mid_order_is_raised_before_any_sideways_move() {
    for moment in moments() {
        let mut bench = reference();
        let order = order(&mut bench, 3, 1);
        bench.wait(moment);
        bench.stop(Cause::Manual);
        bench.wait(Span::secs(1));
        bench.jog("v2", "extend", json!({}));
        bench.wait(Span::secs(1));
        bench.stop(Cause::Manual);
        bench.start();
        bench.finish(&order).unwrap();
        assert_eq!((bench.damage(), &bench.plant("picker")["last"]), (&[][..], &json!([3, 1])), "at {moment}");
    }
}

#[test]
fn a_cancelled_order_comes_home_empty_or_delivers_what_it_has_gripped() {
    for moment in moments() {
        let mut bench = reference();
        let order = order(&mut bench, 3, 1);
        bench.wait(moment);
        bench.cancel(&order);
        let outcome = bench.finish(&order);
        if moment < Span::millis(600) {
            assert_eq!(outcome, Err(Failure::cancelled()));
            assert_plant(&bench, 0, Value::Null);
        } else {
            assert!(outcome.is_ok());
            assert_plant(&bench, 1, json!([3, 1]));
        }
    }
}

#[test]
fn an_order_changed_before_the_grip_goes_to_the_new_tray() {
    let mut bench = reference();
    let order = order(&mut bench, 3, 1);
    bench.wait(Span::millis(450));
    bench.change(&order, json!({ "x": 2, "y": 5 }));
    bench.finish(&order).unwrap();
    assert_plant(&bench, 1, json!([2, 5]));
}

#[test]
fn an_empty_tray_fails_the_order_and_the_cup_comes_home() {
    let mut bench = reference();
    bench.fault("vacuum", "no-part", true);
    assert_eq!(pick(&mut bench, 1, 1), Err(Failure::failed("vacuum did not grip a part within 1s")));
    assert_plant(&bench, 0, Value::Null);
}

#[test]
fn a_cup_stuck_down_never_moves_sideways_and_its_part_is_delivered_after_the_repair() {
    let mut bench = reference();
    let order = order(&mut bench, 3, 2);
    bench.wait_until(|bench| bench.plant("vacuum")["holding"] == true);
    bench.fault("v1", "stuck", true);
    assert_eq!(bench.finish(&order).unwrap_err().kind, FailureKind::Failed);
    assert_eq!(pick(&mut bench, 1, 1).unwrap_err().kind, FailureKind::Infeasible);
    bench.fault("v1", "stuck", false);
    bench.acknowledge("v1", "timeout");
    pick(&mut bench, 1, 1).unwrap();
    assert_plant(&bench, 2, json!([1, 1]));
}

#[test]
fn the_models_see_a_sideways_move_with_the_cup_down_and_a_dropped_part() {
    let mut bench = reference();
    bench.run("v1", "extend", json!({ "distance": 1 })).unwrap();
    bench.run("vacuum", "grip", json!({})).unwrap();
    bench.run("h1", "extend", json!({ "distance": 2 })).unwrap();
    bench.run("vacuum", "release", json!({})).unwrap();
    let crash = "picker: the cup moved sideways while it was down (1 so far)";
    assert_eq!(bench.damage(), [crash, "vacuum: vacuum dropped a part (1 so far)"]);
}
