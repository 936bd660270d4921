//! A press: it closes at a button, has a device do a job, rests, and opens.

use imc_sdk::bench::{Bench, Part};

use super::*;

mod oven {
    use imc_sdk::prelude::*;

    ports! {
        /// The heater.
        output HEAT: bool;
    }

    #[schema]
    pub(super) enum Skill {
        /// Heats for a second, unless that would be too hot.
        Bake {
            /// How hot.
            degrees: i64,
        },
    }

    #[data]
    #[derive(Default)]
    pub(super) struct Oven {
        job: Option<(Job, i64)>,
        begun: u64,
    }

    /// A device with one skill.
    #[component(name = "test/oven")]
    impl Component for Oven {
        type Skill = Skill;
        type Timer = Call;

        fn operate(&mut self, cx: &Cx, request: Request<Skill>) {
            let Skill::Bake { degrees } = request.skill;
            if degrees > 300 {
                return cx.fail(&request.job, Failure::infeasible("too hot"));
            }
            (self.job, self.begun) = (Some((request.job, degrees)), self.begun + 1);
        }

        fn cancel(&mut self, cx: &Cx, job: Job) {
            self.job = None;
            cx.fail(&job, Failure::cancelled());
        }

        fn timer(&mut self, cx: &Cx, _: Call) {
            self.job.take().inspect(|(job, degrees)| cx.done(job, json!({ "reached": degrees + 1 })));
        }

        fn update(&mut self, cx: &Cx) {
            cx.timeout_while(self.job.is_some(), &Call::new("baked", json!({})), Span::secs(1));
            cx.set(HEAT, self.job.is_some());
        }

        fn status(&self, _: &Cx) -> Value {
            json!({ "begun": self.begun })
        }
    }
}

fn net() -> Value {
    json!({
        "start": "open",
        "always": { "on": ["lamp"] },
        "places": {
            "open": {},
            "closed": { "on": ["ram"] },
            "bake": { "ask": { "device": "oven", "skill": "bake", "args": { "degrees": "= dial * 2" }, "name": "heat" } },
            "rest": { "set": { "fan": "= heat.reached / 2" } },
        },
        "transitions": [
            { "from": "open", "to": "closed bake", "when": "button and dial > 0" },
            { "from": "bake", "to": "rest", "when": "heat.done" },
            { "from": "closed rest", "to": "open", "after": "2s" },
        ],
    })
}

fn press(params: Value) -> Part {
    let part = Part::new::<Supervisor>("press").params(params).link(DEVICES, &["oven"]);
    part.bind(SENSOR.at("button"))
        .bind(GAUGE.at("dial"))
        .bind(SWITCH.at("ram"))
        .bind(SWITCH.at("lamp"))
        .bind(SETPOINT.at("fan"))
}

/// The press, just after a push of the button.
fn pushed(dial: f64) -> Bench {
    let mut bench = Bench::started([press(net()), Part::new::<oven::Oven>("oven")]);
    bench.wait(Span::millis(10));
    bench.set("press", GAUGE.at("dial"), dial);
    bench.set("press", SENSOR.at("button"), true);
    bench.set("press", SENSOR.at("button"), false);
    bench
}

fn outputs(bench: &Bench) -> (bool, bool, Option<f64>) {
    (bench.is_on("press", SWITCH.at("ram")), bench.is_on("oven", oven::HEAT), bench.get("press", SETPOINT.at("fan")))
}

#[test]
fn places_act_while_marked_and_each_token_gets_a_job_of_its_own() {
    let mut bench = pushed(100.0);
    for round in 1..=2 {
        assert_eq!(outputs(&bench), (true, true, Some(0.0)));
        bench.wait(Span::millis(2990));
        assert_eq!(outputs(&bench), (true, false, Some(100.5)));
        bench.wait(Span::millis(20));
        assert_eq!(outputs(&bench), (false, false, Some(0.0)));
        assert_eq!(bench.status("oven")["begun"], round);
        assert!(bench.is_on("press", SWITCH.at("lamp")));
        bench.set("press", SENSOR.at("button"), true);
        bench.set("press", SENSOR.at("button"), false);
    }
}

#[test]
fn a_guard_on_a_bad_input_does_not_hold() {
    let mut bench = pushed(0.0);
    bench.set_bad("press", GAUGE.at("dial"));
    bench.set("press", SENSOR.at("button"), true);
    assert_eq!(bench.status("press")["world"], "open");
}

#[test]
fn a_stop_keeps_the_tokens_and_the_rest_of_a_delay() {
    let mut bench = pushed(100.0);
    bench.wait(Span::secs(2));
    bench.stop(Cause::Stopped);
    bench.wait(Span::secs(60));
    bench.start();
    bench.wait(Span::millis(990));
    assert_eq!(outputs(&bench), (true, false, Some(100.5)));
    bench.wait(Span::millis(20));
    assert_eq!(outputs(&bench), (false, false, Some(0.0)));
}

#[test]
fn a_token_that_leaves_cancels_its_job() {
    let mut bench = pushed(100.0);
    bench.command("press", "mark", json!({ "places": "opne" }));
    assert!(bench.alarm("press", "mark").unwrap().contains("`opne` names no places"));
    bench.command("press", "mark", json!({ "places": "open" }));
    assert_eq!(outputs(&bench), (false, false, Some(0.0)));
}

#[test]
fn a_failed_job_is_an_alarm_and_is_tried_again_once_that_is_acknowledged() {
    let mut bench = pushed(200.0);
    assert_eq!(bench.alarm("press", "failed-bake"), Some("oven could not bake: too hot"));
    bench.set("press", GAUGE.at("dial"), 50.0);
    assert_eq!(outputs(&bench), (true, false, Some(0.0)));
    bench.acknowledge("press", "failed-bake");
    assert_eq!((outputs(&bench), bench.alarm("press", "failed-bake")), ((true, true, Some(0.0)), None));
}

#[test]
fn a_loop_with_no_guard_fires_once_a_millisecond() {
    let transitions = json!([{ "from": "a", "to": "b" }, { "from": "b", "to": "a" }]);
    let params = json!({ "start": "a", "places": { "a": {}, "b": {} }, "transitions": transitions });
    let mut bench = Bench::started([Part::new::<Supervisor>("loop").params(params)]);
    bench.wait(Span::millis(20));
    assert_eq!(bench.status("loop")["firings"], 20);
}

#[test]
fn a_mistake_in_the_net_is_named_with_its_place() {
    let mistakes = [
        ("/start", json!("shut"), "start: `shut` names no places"),
        ("/transitions/1/to", json!("rets"), "transition 2: `rets` names no places"),
        ("/transitions/0/when", json!("buton"), "transition 1: in `buton`: `buton` is none of: button, dial, heat.*"),
        ("/places/closed/on", json!(["rma"]), "places.closed: `signals.switch.rma` is not bound"),
        ("/always/on", json!(["lmap"]), "always: `signals.switch.lmap` is not bound"),
        ("/places/rest/set/fan", json!("dial"), "places.rest: `set.fan` must be a number"),
        ("/places/bake/ask/device", json!("stove"), "places.bake: `stove` is not in `links.devices`"),
        ("/places/bake/ask/args/degrees", json!("= dial *"), "places.bake: in ` dial *`: it ends"),
    ];
    for (key, value, expected) in mistakes {
        let mut params = net();
        *params.pointer_mut(key).unwrap() = value;
        let error = press(params).check().unwrap_err();
        assert!(error.starts_with(expected), "{error}");
    }
}
