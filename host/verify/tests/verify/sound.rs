//! Machines with nothing wrong, and what the verifier says of its own limits.

use imc_verify::{Bound, Options, Trace};

use crate::{THREE_CYLINDERS, load, ordering, try_verify, verify};

#[test]
fn the_three_cylinder_manipulator_verifies_exhaustively() {
    let report = verify(THREE_CYLINDERS, &Options::default());
    report.violation.iter().for_each(|violation| println!("{violation}"));
    assert!(report.exhaustive, "{:?}", report.passes);
    // Of the orders that it can do, this one moves every cylinder.
    assert_eq!(report.orders, ["picker pick x=3 y=1"]);
    assert_eq!(
        Vec::from_iter(report.passes.iter().map(|pass| (pass.trips, pass.faults))),
        [(0, 0), (1, 0), (0, 1), (1, 1)]
    );
    assert!(report.passes[1..].iter().all(|pass| pass.states > report.passes[0].states));
}

#[test]
fn the_reduction_saves_states_and_keeps_the_verdict() {
    let states = |reduce| {
        let report = verify(THREE_CYLINDERS, &Options { reduce, faults: 0, ..ordering(&["picker pick x=3 y=1"]) });
        assert!(report.exhaustive);
        report.passes[1].states
    };
    assert!(states(true) < states(false));
}

#[test]
fn a_search_that_hits_a_bound_says_so() {
    let options = ordering(&["picker pick x=3 y=1"]);
    let report = verify(THREE_CYLINDERS, &Options { most_states: 500, ..options.clone() });
    assert!(!report.exhaustive && report.violation.is_none());
    assert_eq!((report.passes[0].bound, report.passes[3].bound), (None, Some(Bound::States)));

    let (definition, mut sandbox) = load(THREE_CYLINDERS);
    let report = imc_verify::verify(&definition, &mut sandbox, &options, &mut |_| false).unwrap();
    assert_eq!((report.exhaustive, report.passes.len(), report.passes[0].bound), (false, 1, Some(Bound::Stopped)));
}

#[test]
fn a_faulty_order_is_refused_with_the_choices() {
    let refusal = |order| try_verify(THREE_CYLINDERS, &ordering(&[order])).unwrap_err();
    assert!(refusal("piker pick").ends_with("the choices are: picker, h1, h2, v1, vacuum"));
    assert!(refusal("picker drop").ends_with("it has: pick"));
    assert!(refusal("picker pick x=1").contains("`y` is missing"));
}

#[test]
fn a_newer_trace_is_refused_by_its_format() {
    assert!(Trace::read(br#"{"format": 2}"#).unwrap_err().contains("has trace format 2"));
    assert!(Trace::read(b"[]").unwrap_err().contains("is not a trace"));
}

#[test]
fn a_machine_that_takes_no_orders_is_worked_by_its_models_commands() {
    let relay = include_str!("../../../../examples/relay/machine.toml");
    let report = verify(relay, &Options::default());
    assert!(report.exhaustive && report.actions.contains(&"lamp press".to_owned()));
    let dark = verify(&format!("{relay}\n[invariants.dark]\nnever = 'lamp.out'"), &Options::default());
    assert_eq!(dark.violation.unwrap().text, "`dark`: lamp.out is on");
}
