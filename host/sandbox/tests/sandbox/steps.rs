use imc_contract::{Effect, Event, Failure, Json, Limits, Message, Runtime, Setup, Task, Value};
use imc_sandbox::Sandbox;
use imc_specimens::Specimen;

use crate::{count, input, instantiate, provoke, saved, setup, stimulus};

#[test]
fn effects_come_in_order_and_state_carries_over_to_a_fresh_instance() {
    let first = provoke(Specimen::Sound, &setup()).unwrap();
    let output = |signal: &str, value| Effect::Output { signal: signal.into(), value };
    assert_eq!(first.effects, [output("out", Value::Bool(true)), output("count", Value::Integer(1))]);

    let mut successor = instantiate(Specimen::Sound, &setup(), Some(&saved(&first))).unwrap();
    successor.step(&stimulus(3, input(false))).unwrap();
    assert_eq!(count(&successor.step(&stimulus(4, input(true))).unwrap()), 2);
}

#[test]
fn each_step_gets_the_whole_fuel_limit() {
    let used = provoke(Specimen::Sound, &setup()).unwrap().fuel;
    let frugal = Setup { limits: Limits { fuel: used * 2, ..Limits::default() }, ..setup() };
    let mut instance = instantiate(Specimen::Sound, &frugal, None).unwrap();
    for id in 0..1000 {
        instance.step(&stimulus(id, input(id % 2 == 0))).unwrap();
    }
}

#[test]
fn events_without_an_interface_are_passed_over_and_requests_refused() {
    let mut instance = instantiate(Specimen::Sound, &setup(), None).unwrap();
    assert_eq!(instance.step(&stimulus(1, Event::Timer("late".into()))).unwrap().effects, []);

    let task = Task { skill: "switch".into(), args: Json::empty(), priority: 0 };
    let mut answer = |message| {
        let outcome = instance.step(&stimulus(2, Event::Message { from: "boss".into(), message })).unwrap();
        match &outcome.effects[..] {
            [Effect::Send { to, message }] if *to == "boss" => message.clone(),
            other => panic!("no answer: {other:?}"),
        }
    };
    let offer = answer(Message::Schedule { job: "a".into(), task: task.clone() });
    assert!(matches!(offer, Message::Infeasible { job, .. } if job == "a"));
    let end = answer(Message::Operate { job: "b".into(), task });
    assert!(matches!(end, Message::Failed { job, failure: Failure::Infeasible, .. } if job == "b"));
}

#[test]
fn nan_has_the_same_bits_on_every_processor() {
    assert_eq!(count(&provoke(Specimen::DividesByZero, &setup()).unwrap()), 0x7ff8_0000_0000_0000);
}

#[test]
fn a_thousand_instances_live_side_by_side() {
    let mut sandbox = Sandbox::new();
    let digest = sandbox.load(&Specimen::Sound.wasm()).unwrap();
    let mut instances: Vec<_> = (0..1000).map(|_| sandbox.instantiate(digest, &setup(), None).unwrap()).collect();
    for instance in &mut instances {
        instance.step(&stimulus(1, Event::Safe)).unwrap();
        assert_eq!(count(&instance.step(&stimulus(2, input(true))).unwrap()), 1);
    }
}
