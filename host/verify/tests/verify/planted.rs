//! Machines with something wrong.

use imc_verify::{Options, Rule};

use crate::{THREE_CYLINDERS, ordering, rerun, verify, violation};

const PICK: [&str; 1] = ["picker pick x=1 y=1"];

#[test]
fn a_picker_that_moves_sideways_with_the_cup_down_is_found() {
    // The standard picker's model stands for the frame, and so the plant alone is the judge.
    let machine = THREE_CYLINDERS[..THREE_CYLINDERS.find("[interlocks").unwrap()]
        .replace("std/picker@1", "picker.wasm")
        + "[plant.frame]\nuse = 'std/picker'\nlinks = { horizontal = 'h1', vertical = 'v1', gripper = 'vacuum' }";
    let found = violation(&machine, &ordering(&PICK));
    assert!(found.rule == Rule::Damage && found.text.contains("sideways while it was down"));
    assert!(found.trace.events().count() <= 20);
    assert!(found.trace.steps.last().unwrap().lines.iter().any(|line| line.contains("h1.retract on")));
}

#[test]
fn a_cylinder_that_ignores_the_safety_event_is_found() {
    let machine =
        THREE_CYLINDERS.replace("[components.v1]\nuse = \"std/cylinder@1\"", "[components.v1]\nuse = 'cylinder.wasm'");
    assert!(verify(&machine, &Options { trips: 0, faults: 0, ..ordering(&PICK) }).exhaustive);
    let found = violation(&machine, &ordering(&["v1 extend distance=1"]));
    assert!(found.rule == Rule::Order && found.text.ends_with("v1 did not arrive within 2s"));
    assert!(found.trace.steps.iter().any(|step| step.choice == "trip e-stop") && found.trace.events().count() <= 4);
    assert!(violation(&machine, &ordering(&PICK)).text.ends_with("v1 did not arrive within 2s"));
    // With the standard cylinder back in its place, the same trace ends well.
    assert!(rerun(THREE_CYLINDERS, &found).exhaustive);
}

#[test]
fn two_conveyors_that_wait_for_each_other_are_found() {
    let machine = "machine.name = 'line'
        nodes.plc.address = '127.0.0.1:7441'
        io.rack.driver = 'sim'
        components.a = { use = 'conveyor.wasm', links.neighbour = 'b', signals.motor = 'rack.a' }
        components.b = { use = 'conveyor.wasm', links.neighbour = 'a', signals.motor = 'rack.b' }";
    assert!(verify(machine, &ordering(&["a send", "a send"])).exhaustive);
    let found = violation(machine, &ordering(&["a send", "b send"]));
    assert_eq!(
        (found.rule, found.text.as_str()),
        (Rule::Deadlock, "nothing more can happen, and `a send` and `b send` are still open")
    );
    assert!(found.trace.events().count() <= 8);
    assert_eq!(verify(machine, &Options::default()).violation.unwrap().rule, Rule::Deadlock);
}

#[test]
fn an_invariant_that_only_one_order_of_events_breaks_is_found() {
    // Both cylinders arrive at the same instant, and h1 was started first.
    let machine = format!("{THREE_CYLINDERS}\n[invariants.race]\nnever = ['h2.extended', 'h1.extend', '!h1.extended']");
    let found = violation(&machine, &ordering(&["picker pick x=3 y=1"]));
    assert_eq!(found.text, "`race`: h2.extended is on and h1.extend is on and h1.extended is off");
}

#[test]
fn an_invariant_that_only_a_device_fault_breaks_is_found() {
    let machine = format!("{THREE_CYLINDERS}\n[invariants.lost]\nnever = ['vacuum.suction', '!h2.retracted']");
    let found = violation(&machine, &ordering(&PICK));
    assert!(
        found.rule == Rule::Invariant
            && found.trace.steps.iter().any(|step| step.choice == "break h2 retracted-sensor-dead")
    );
}

#[test]
fn asking_for_what_an_interlock_forbids_is_found() {
    let with = |rule: &str| {
        violation(&format!("{THREE_CYLINDERS}\n[interlocks.extra]\n{rule}"), &ordering(&["picker pick x=3 y=1"])).text
    };
    assert_eq!(with("never-both = ['h1.extend', 'h2.extend']"), "`extra`: h1.extend is on and h2.extend is on");
    assert_eq!(
        with("output = 'v1.extend'\nonly-while = 'h1.retracted'"),
        "`extra`: v1.extend is asked for while h1.retracted is off"
    );
}

#[test]
fn an_order_that_cannot_be_done_or_takes_too_long_is_found() {
    assert!(violation(THREE_CYLINDERS, &ordering(&["picker pick x=4 y=1"])).text.contains("x = 4 is out of reach"));
    let hurried = Options { horizon: std::time::Duration::from_millis(500), ..ordering(&PICK) };
    assert_eq!(
        verify(THREE_CYLINDERS, &hurried).violation.unwrap().text,
        "after 500ms, `picker pick x=1 y=1` is still open"
    );
}

#[test]
fn what_a_person_does_to_the_plant_is_tried_at_every_moment() {
    let found = violation(THREE_CYLINDERS, &Options { actions: vec!["vacuum knock-off".into()], ..ordering(&PICK) });
    assert!(found.rule == Rule::Damage && found.text.contains("dropped a part"));
}
