use imc_sdk::bench::{Bench, Part};

use super::*;

fn axis(start: f64) -> Bench {
    Bench::started([Part::new::<Servo>("axis").model(json!({ "start": start }))])
}

fn homed() -> Bench {
    let mut bench = axis(0.0);
    bench.run("axis", "home", json!({})).unwrap();
    bench
}

fn plant(bench: &Bench, key: &str) -> f64 {
    bench.plant("axis")[key].as_f64().unwrap()
}

#[track_caller]
fn assert_at(bench: &Bench, position: f64) {
    assert!((plant(bench, "position") - position).abs() <= 0.35, "{}", bench.summary());
    assert_eq!(bench.damage(), [""; 0]);
}

#[test]
fn it_homes_from_anywhere_even_from_on_a_switch() {
    for start in [-0.03, 0.4, 1.03] {
        let mut bench = axis(start);
        assert!(bench.run("axis", "move", json!({ "to": 9 })).unwrap_err().reason.contains("not homed"));
        bench.run("axis", "home", json!({})).unwrap();
        assert_at(&bench, 0.0);
    }
}

#[test]
fn it_follows_a_trapezoid() {
    let mut bench = homed();
    let order = bench.order("axis", "move", json!({ "to": 120, "speed": 60, "acceleration": 120 }));
    for step in 1..=250 {
        bench.wait(Span::millis(10));
        let t = f64::from(step) / 100.0;
        let ideal = 60.0 * (t.min(0.5).powi(2) + (t - 0.5).max(0.0) - (t - 2.0).max(0.0).powi(2));
        assert!((plant(&bench, "position") - ideal).abs() < 1.0, "at {t} s: {}", bench.summary());
    }
    bench.finish(&order).unwrap();
    assert_at(&bench, 120.0);
}

#[test]
fn a_run_can_be_changed_and_waits_at_the_end_of_travel() {
    let mut bench = homed();
    let order = bench.order("axis", "run", json!({ "velocity": 20 }));
    bench.wait(Span::secs(2));
    assert!((plant(&bench, "velocity") - 20.0).abs() < 1.0);
    bench.change(&order, json!({ "velocity": 9000 }));
    bench.wait(Span::secs(2));
    assert!((plant(&bench, "velocity") - 100.0).abs() < 2.0);
    bench.wait(Span::secs(3));
    assert_at(&bench, 300.0);
    bench.cancel(&order);
    assert_eq!(bench.finish(&order), Err(Failure::cancelled()));
    assert_eq!(bench.run("axis", "move", json!({ "to": 301 })).unwrap_err().kind, FailureKind::Infeasible);
}

#[test]
fn it_holds_its_place_against_a_load() {
    let mut bench = homed();
    bench.run("axis", "move", json!({ "to": 30 })).unwrap();
    bench.tend("axis", "load", json!({ "volts": 1.0 }));
    bench.wait(Span::secs(3));
    for _ in 0..100 {
        bench.wait(Span::millis(20));
        assert_at(&bench, 30.0);
    }
}

#[test]
fn a_move_pauses_while_unsafe_and_resumes_without_a_jump() {
    let mut bench = homed();
    let order = bench.order("axis", "move", json!({ "to": 200 }));
    bench.wait(Span::secs(1));
    bench.stop(Cause::Held);
    bench.wait(Span::secs(10));
    assert_eq!(plant(&bench, "velocity"), 0.0);
    bench.start();
    bench.wait(Span::millis(50));
    assert!((0.0..25.0).contains(&plant(&bench, "velocity")));
    bench.finish(&order).unwrap();
    assert_at(&bench, 200.0);
}

#[test]
fn each_fault_cuts_the_drive_until_it_is_acknowledged_and_homed() {
    let faults = [
        ("jammed", "does not move"),
        ("encoder-dead", "does not move"),
        ("tripped", "tripped amplifier"),
        ("high-stuck-on", "high limit switch"),
    ];
    for ((fault, reason), speed) in faults.into_iter().flat_map(|fault| [(fault, 5), (fault, 100)]) {
        let mut bench = homed();
        let order = bench.order("axis", "move", json!({ "to": 300, "speed": speed }));
        bench.wait(Span::millis(300));
        let before = plant(&bench, "position");
        bench.fault("axis", fault, true);
        assert!(bench.finish(&order).unwrap_err().reason.contains(reason), "{}", bench.summary());
        bench.wait(Span::secs(1));
        assert_eq!(plant(&bench, "volts"), 0.0);
        assert!(plant(&bench, "position") - before < 25.0, "{fault}: {}", bench.summary());

        bench.fault("axis", fault, false);
        assert!(bench.run("axis", "home", json!({})).unwrap_err().reason.contains("acknowledge"));
        bench.acknowledge("axis", FAULT);
        bench.run("axis", "home", json!({})).unwrap();
        assert_at(&bench, 0.0);
    }
}
