use imc_contract::{Event, FaultKind, Limits, Setup};
use imc_specimens::Specimen;

use crate::{instantiate, provoke, saved, setup, stimulus};

#[test]
fn every_misdeed_ends_in_a_named_fault() {
    let cases = [
        (Specimen::Panics("valve 3 is unknown"), FaultKind::Trap, "trapped: valve 3 is unknown"),
        (Specimen::EndlessLoop, FaultKind::Fuel, "ran out of fuel (limit 20000000)"),
        (Specimen::EndlessCalls, FaultKind::Fuel, "ran out of fuel (limit 20000000)"),
        (Specimen::MemoryGrab, FaultKind::Memory, "bytes of memory (limit 67108864)"),
        (Specimen::DeepRecursion, FaultKind::Stack, "overflowed its stack"),
        (Specimen::EffectFlood, FaultKind::Effects, "too many effects in one step (limit 1024)"),
        (Specimen::HugeState, FaultKind::State, "saved too much state (limit 262144 bytes)"),
        (Specimen::SetsSignal("in"), FaultKind::Denied, "set `in`, which is not one of its bound outputs (count, out)"),
        (Specimen::WrongType, FaultKind::Denied, "set the bool output `out` to the integer 7"),
        (Specimen::Publishes("{oops"), FaultKind::Denied, "malformed JSON as its status"),
        (Specimen::Publishes("[1]"), FaultKind::Denied, "not a JSON object"),
        (Specimen::OpensSocket, FaultKind::Denied, "tried to use a socket"),
        (Specimen::Sleeps, FaultKind::Denied, "set a timer instead"),
        (Specimen::ActsInInit, FaultKind::Init, "caused an effect in `init`"),
    ];
    for (specimen, kind, text) in cases {
        let fault = provoke(specimen, &setup()).expect_err(text);
        assert_eq!(fault.kind, kind, "{specimen:?}: {fault}");
        assert!(fault.text.contains(text), "{specimen:?}: {fault}");
    }
}

#[test]
fn raised_limits_admit_what_the_defaults_refuse() {
    let limits = Limits { memory: 2 << 30, state: 512 << 10, ..Limits::default() };
    let roomy = Setup { limits, ..setup() };
    provoke(Specimen::MemoryGrab, &roomy).unwrap();
    assert_eq!(provoke(Specimen::HugeState, &roomy).unwrap().state.len(), 512 << 10);

    let one_byte_short = Setup { limits: Limits { state: limits.state - 1, ..limits }, ..setup() };
    assert_eq!(provoke(Specimen::HugeState, &one_byte_short).unwrap_err().kind, FaultKind::State);
}

#[test]
fn a_trap_in_restore_is_a_restore_fault() {
    let state = saved(&provoke(Specimen::Sound, &setup()).unwrap());
    let fault = instantiate(Specimen::TrapsOnRestore, &setup(), Some(&state)).err().unwrap();
    assert_eq!(fault.kind, FaultKind::Restore);
    assert!(fault.text.starts_with("trapped: ") && fault.text.ends_with("in `restore`"), "{fault}");
}

#[test]
fn a_fault_that_follows_from_saved_state_comes_again_in_a_fresh_instance() {
    let mut state = None;
    for id in 1..=10 {
        let mut instance = instantiate(Specimen::TrapsOnTenthEvent, &setup(), state.as_ref()).unwrap();
        let outcome = instance.step(&stimulus(id, Event::Safe));
        assert_eq!(outcome.is_err(), id == 10);
        state = outcome.as_ref().ok().map(saved);
    }
}
