use imc_sdk::bench::{Bench, Order, Part};

use super::*;

/// A section with the eyes `a` and `b`, and at `b` a dock of its own name.
fn section(name: &str, next: &[&str], mut params: Value, carrier: bool) -> Part {
    params["docks"] = json!({ name: "b" });
    let carriers = if carrier { json!({ format!("on-{name}"): "b" }) } else { json!({}) };
    let part = Part::new::<Conveyor>(name).bind(EYE.at("a")).bind(EYE.at("b")).link(NEXT, next);
    next.iter()
        .fold(part, |part, next| part.bind(DIVERTER.at(next)))
        .params(params)
        .model(json!({ "carriers": carriers }))
}

fn running(parts: impl IntoIterator<Item = Part>) -> Bench {
    let mut bench = Bench::started(parts);
    bench.wait(Span::secs(1));
    bench
}

fn ring(loaded: &[&str]) -> Bench {
    let links = [("c1", "c2"), ("c2", "c3"), ("c3", "c4"), ("c4", "c1")];
    running(links.map(|(name, next)| section(name, &[next], json!({}), loaded.contains(&name))))
}

/// Reversible sections `west`, `mid` and `east` in a row, a slower one-way `bypass` around `mid`, and a
/// dead-end `spur` off it.
fn network(loaded: &[&str]) -> Bench {
    let (back, side) = (json!({ "from": "start", "onto": "end" }), json!({ "from": "b" }));
    let reversible = |exits: Value| json!({ "reversible": true, "exits": exits });
    let sections: [(&str, &[&str], Value); 5] = [
        ("west", &["mid", "bypass"], reversible(json!({ "bypass": side }))),
        ("mid", &["west", "east", "spur"], reversible(json!({ "west": back, "spur": side }))),
        ("east", &["mid"], reversible(json!({ "mid": back }))),
        ("bypass", &["east"], json!({ "travel": "3s", "exits": { "east": { "onto": "a" } } })),
        ("spur", &["mid"], reversible(json!({ "mid": { "from": "start", "onto": "b" } }))),
    ];
    running(sections.map(|(name, next, params)| section(name, next, params, loaded.contains(&name))))
}

fn carry(bench: &mut Bench, from: &str, to: &str) -> Order {
    bench.order(from, "carry", json!({ "to": to }))
}

#[track_caller]
fn assert_arrives(bench: &mut Bench, order: &Order, carrier: &str, dock: &str) {
    bench.finish(order).unwrap();
    assert_eq!((&bench.plant(dock)["carrier"], &bench.plant(dock)["dock"]), (&json!(carrier), &json!(dock)));
    assert_eq!(bench.damage(), [""; 0]);
}

#[test]
fn idle_carriers_make_way_round_a_loop() {
    let mut bench = ring(&["c1", "c2", "c3"]);
    let order = carry(&mut bench, "c1", "c4");
    assert_arrives(&mut bench, &order, "on-c1", "c4");
}

#[test]
fn a_held_carrier_keeps_its_block_until_it_is_carried_on() {
    let mut bench = ring(&["c1", "c2"]);
    bench.run("c2", "carry", json!({ "to": "c2", "hold": true })).unwrap();
    let order = carry(&mut bench, "c1", "c2");
    bench.wait(Span::secs(30));
    assert_eq!((&bench.plant("c2")["carrier"], bench.outcome(&order)), (&json!("on-c2"), None));
    carry(&mut bench, "c2", "c4");
    assert_arrives(&mut bench, &order, "on-c1", "c2");
}

#[test]
fn the_fastest_route_is_taken_and_a_disabled_section_is_bypassed() {
    for (disabled, by_bypass) in [(false, 0), (true, 1)] {
        let mut bench = network(&["west"]);
        bench.enable("mid", !disabled);
        let order = carry(&mut bench, "west", "east");
        assert_arrives(&mut bench, &order, "on-west", "east");
        assert_eq!(bench.plant("bypass")["entered"], by_bypass);
    }
}

#[test]
fn a_dock_with_no_route_is_infeasible() {
    let mut bench = network(&["east"]);
    bench.lose("mid");
    let refusal = Failure::infeasible("there is no route from east to the dock `west`");
    assert_eq!(bench.run("east", "carry", json!({ "to": "west" })), Err(refusal));
}

#[test]
fn a_route_is_reserved_until_its_carrier_has_passed_or_is_cancelled() {
    let mut bench = network(&["west"]);
    let order = carry(&mut bench, "west", "east");
    assert_eq!(bench.status("east")["reserved"], true);
    bench.cancel(&order);
    bench.wait(Span::secs(5));
    assert_eq!((&bench.status("east")["reserved"], &bench.plant("mid")["carrier"]), (&json!(false), &json!("on-west")));
    assert!(["west", "mid", "east"].iter().all(|name| !bench.is_busy(name)));
}

#[test]
fn two_carriers_reach_their_docks_whichever_way_they_cross() {
    let names = ["west", "mid", "east", "bypass", "spur"];
    let pairs =
        || names.into_iter().flat_map(|one| names.map(|other| (one, other))).filter(|(one, other)| one != other);
    // A sample of the 200 cases, since all of them take a minute.
    let starts = pairs().filter(|(one, other)| one < other);
    for ((one, other), (to, other_to)) in starts.flat_map(|from| pairs().map(move |to| (from, to))).step_by(23) {
        let mut bench = network(&[one, other]);
        let orders = [carry(&mut bench, one, to), carry(&mut bench, other, other_to)];
        bench.wait_until(|bench| {
            assert!(bench.now() < Time::ZERO + Span::secs(120), "{one}>{to} {other}>{other_to}\n{}", bench.summary());
            orders.iter().all(|order| bench.outcome(order).is_some())
        });
        for order in &orders {
            assert_eq!(bench.finish(order).err(), None, "{one}>{to} {other}>{other_to}");
        }
        assert_eq!(bench.damage(), [""; 0]);
    }
}

#[test]
fn an_idle_carrier_is_got_out_of_a_dead_end() {
    let mut bench = network(&["west", "spur"]);
    let order = carry(&mut bench, "west", "spur");
    assert_arrives(&mut bench, &order, "on-west", "spur");
}

#[test]
fn a_jam_stops_the_belt_until_it_is_acknowledged() {
    let mut bench = ring(&["c1"]);
    bench.fault("c1", "stuck", true);
    let order = carry(&mut bench, "c1", "c3");
    bench.wait(Span::secs(10));
    assert_eq!(bench.alarm("c1", "jam"), Some("c1#1 is stuck between c1 and c2"));
    assert!(!bench.is_on("c1", FORWARD) && !bench.is_on("c2", FORWARD));
    bench.fault("c1", "stuck", false);
    bench.acknowledge("c1", "jam");
    assert_arrives(&mut bench, &order, "on-c1", "c3");
}

#[test]
fn a_hold_is_no_jam() {
    let mut bench = ring(&["c1"]);
    let order = carry(&mut bench, "c1", "c3");
    bench.wait(Span::millis(350));
    bench.stop(Cause::Held);
    bench.wait(Span::secs(60));
    bench.start();
    assert_arrives(&mut bench, &order, "on-c1", "c3");
}

#[test]
fn a_carrier_taken_off_by_hand_is_missed_and_then_forgotten() {
    let mut bench = ring(&["c1"]);
    bench.tend("c1", "take", json!({}));
    bench.wait_until(|bench| bench.alarm("c1", "missing").is_some());
    bench.acknowledge("c1", "missing");
    assert_eq!(bench.status("c1")["carrier"], Value::Null);
}

#[test]
fn the_model_sees_a_collision() {
    let mut bench = ring(&["c1", "c2"]);
    bench.stop(Cause::Manual);
    bench.jog("c1", "forward", json!({}));
    bench.wait(Span::secs(1));
    assert_eq!(bench.damage(), ["c2: on-c1 ran into on-c2 on c2"]);
}

#[test]
fn a_layout_that_makes_no_sense_is_refused() {
    let refusal = |params| section("c1", &["c2", "c3"], params, false).check().unwrap_err();
    assert_eq!(refusal(json!({})), "c2 and c3 both join the end; give one a diverter under `exits`");
    assert_eq!(refusal(json!({ "exits": { "c4": {} } })), "`exits.c4` is no section under `links.next`");
    assert!(refusal(json!({ "exits": { "c2": { "from": "start" } } })).contains("not reversible"));
    assert!(refusal(json!({ "eyes": { "z": 5 } })).contains("`signals.eye.z` is not bound"));
}
