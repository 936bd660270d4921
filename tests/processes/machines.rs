//! The two reference machines, what several tests do to them, and how to tell from the plant that they worked.

use std::collections::BTreeMap;

use imc_contract::{Name, Value};
use imc_replica::{Command, OrderState, State, Status};
use imc_rig::{Rig, patient, until, wait};
use imc_sim::Action;
use serde_json::json;

pub(crate) const PICK_AND_PLACE: &str = include_str!("../../examples/pick-and-place/machine.toml");
pub(crate) const RELAY: &str = include_str!("../../examples/relay/machine.toml");

pub(crate) const NODES: [&str; 3] = ["plc-a", "plc-b", "rtu"];

/// The `imc` of this build, or the one that `IMC_PROGRAM` names.
pub(crate) fn program() -> String {
    std::env::var("IMC_PROGRAM").unwrap_or_else(|_| env!("CARGO_BIN_EXE_imc").to_owned())
}

/// A machine file as it is.
pub(crate) fn rig(machine: &str) -> Rig {
    Rig::new(program(), machine)
}

pub(crate) fn pick_and_place() -> Rig {
    pick_and_place_with_strokes_of("120ms")
}

pub(crate) fn pick_and_place_with_strokes_of(travel: &str) -> Rig {
    let cylinder = format!("timeout = \"9s\" }}\nmodel = {{ travel = \"{travel}\" }}");
    let vacuum = "timeout = \"9s\" }\nmodel = { response = \"10ms\" }";
    rig(&patient(&PICK_AND_PLACE.replace(r#"timeout = "2s" }"#, &cylinder).replace(r#"timeout = "1s" }"#, vacuum)))
}

pub(crate) fn relay() -> Rig {
    rig(&patient(RELAY))
}

/// Lets a node be silent for this long before the others take it for lost.
pub(crate) fn suspecting_after(silence: &str, rig: Rig) -> Rig {
    rig.edit("[timing]", &format!("[timing]\nsuspect = \"{silence}\""));
    rig
}

pub(crate) fn other_controller(than: &str) -> &'static str {
    if than == "plc-a" { "plc-b" } else { "plc-a" }
}

/// Waits until every node takes part, and the first choice of `h1` and of `v1` owns it.
#[track_caller]
pub(crate) fn at_home(rig: &Rig) -> Status {
    rig.all_live();
    rig.until("components to return", |status| owner(status, "h1") == "plc-a" && owner(status, "v1") == "plc-b")
}

pub(crate) fn owner<'a>(status: &'a Status, component: &str) -> &'a str {
    status.components[component].node.as_deref().unwrap_or_default()
}

/// Orders a pick from the tray at (3, 1), which takes `h1`, `h3` and `v3`.
#[track_caller]
pub(crate) fn order_pick(rig: &Rig) -> String {
    rig.order("picker", "pick", json!({ "x": 3, "y": 1 }))
}

/// Orders a pick, and returns once the plant has seen a stroke begin on a cylinder of this node.
#[track_caller]
pub(crate) fn pick_until_stroke_of(rig: &Rig, node: &str) -> String {
    let coil = if node == "plc-a" { "rack.coil.0" } else { "rack.coil.10" };
    let before = rises(rig).get(coil).copied();
    let order = order_pick(rig);
    wait("a stroke to begin", || rises(rig).get(coil).copied() > before);
    order
}

#[track_caller]
pub(crate) fn assert_done(rig: &Rig, order: &str) {
    let order = rig.finish(order);
    assert_eq!(order.state, OrderState::Done, "{order:?}");
}

/// How often the plant has seen each coil turn on.
pub(crate) fn rises(rig: &Rig) -> BTreeMap<Name, u64> {
    let signals = rig.plant().report().unwrap().signals.into_iter();
    signals
        .filter(|(address, it)| address.contains("coil") && it.edges > 0)
        .map(|(address, it)| (address, it.edges))
        .collect()
}

/// The parts that the plant has seen arrive on the slide.
pub(crate) fn delivered(rig: &Rig) -> u64 {
    rig.plant().report().unwrap().models["picker"].status.to_value()["delivered"].as_u64().unwrap()
}

/// Asserts that the plant saw this many picks from (3, 1) and nothing else: each valve switched
/// once for each, which a glitch or a repeated step would spoil.
#[track_caller]
pub(crate) fn assert_clean_picks(rig: &Rig, picks: u64) {
    assert_eq!(rig.plant().report().unwrap().damage, []);
    let coils = [0, 1, 4, 5, 10, 12].map(|coil| (Name::from(format!("rack.coil.{coil}")), picks));
    assert_eq!(rises(rig), BTreeMap::from(coils));
    assert_eq!(delivered(rig), picks);
    let status = rig.until("the orders to be counted", |status| status.totals.orders_done >= picks);
    assert_eq!((status.state, status.totals.holds, status.totals.orders_done), (State::Execute, 0, picks));
}

/// A command that is refused, and so changes nothing but puts some kilobytes in the log and the history.
pub(crate) fn noise() -> Command {
    Command::Reset { component: "x".repeat(3000).into() }
}

pub(crate) fn is_on(rig: &Rig, address: &str) -> bool {
    rig.plant().report().unwrap().signals[address].value.is_on()
}

/// Moves the relay's switch.
pub(crate) fn flip(rig: &Rig, closed: bool) {
    let command = if closed { "press" } else { "release" };
    let action = Action::Command { model: "lamp".into(), command: command.into(), args: json!({}).into() };
    rig.plant().act(&action).unwrap();
}

/// Moves the relay's switch, and waits for its lamp to follow.
#[track_caller]
pub(crate) fn switch(rig: &Rig, closed: bool) {
    flip(rig, closed);
    wait("the lamp to follow the switch", || is_on(rig, "rack.coil.0") == closed);
}

/// Presses and releases the relay's switch, and checks the count of presses that the plant is shown.
#[track_caller]
pub(crate) fn press(rig: &Rig, count: u64) {
    switch(rig, true);
    let shown = || rig.plant().report().unwrap().models["lamp"].status.to_value()["count"].as_u64();
    assert_eq!(until("the count", || shown().filter(|shown| *shown >= count)), count);
    switch(rig, false);
}

/// Holds the first discrete input at a value, for a component that has no model to drive it.
pub(crate) fn set_input(rig: &Rig, on: bool) {
    rig.plant().act(&Action::Set { signal: "rack.discrete.0".into(), value: Some(Value::Bool(on)) }).unwrap();
}

#[track_caller]
pub(crate) fn wait_for_register(rig: &Rig, number: u32, value: i64) {
    let address = format!("rack.holding.{number}");
    let holds = || rig.plant().report().unwrap().signals[address.as_str()].value == Value::Integer(value);
    wait(&format!("{address} to be {value}"), holds);
}

/// Starts every node that is down, and checks that the machine waits for a start.
#[track_caller]
pub(crate) fn restart_held(rig: &mut Rig) {
    rig.spawn_all();
    assert_eq!(rig.until("the machine to be ready", |status| status.ready).state, State::Held);
}

/// Makes a second authority for the same machine file, in `foreign`.
pub(crate) fn certify_another_machine(rig: &Rig) {
    assert!(rig.command("certs").env("IMC_CERTS", "foreign").output().unwrap().status.success());
}
