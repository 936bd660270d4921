//! The handler against a made-up station whose model logs what it did.

use imc_sdk::bench::{Bench, Part};
use std_conveyor::{Conveyor, DIVERTER, EYE, NEXT};
use std_kit::transport::{Handling, Item};

use super::*;

mod station {
    use super::*;

    ports! {
        /// The skill that it works at, or nothing.
        output WORK: i64;
        /// Its conveyor.
        #[imc(optional)]
        link CONVEYOR;
    }

    #[schema]
    pub(super) struct Params {
        skills: Vec<String>,
        #[imc(default = 1)]
        cost: f64,
        dock: Option<String>,
        #[imc(default = false)]
        broken: bool,
        #[imc(default = false)]
        silent: bool,
    }

    #[data]
    #[derive(Default)]
    pub(super) struct Station {
        jobs: Vec<Request<Call>>,
        calls: Vec<Value>,
    }

    #[component(name = "test/station", model = Tool)]
    impl Component for Station {
        type Params = Params;
        type Skill = Call;
        type Timer = Call;

        fn skills(cx: &Cx<Params>) -> Option<Value> {
            Some(cx.params.skills.iter().map(|name| json!({ "name": name })).collect())
        }

        fn schedule(&mut self, cx: &Cx<Params>, request: Request<Call>) {
            let offer = Offer { cost: cx.params.cost, detail: json!({ "dock": cx.params.dock }), ..Offer::default() };
            if !cx.params.silent {
                cx.report(&request.job, cx.in_service().map(|()| offer));
            }
        }

        fn operate(&mut self, cx: &Cx<Params>, request: Request<Call>) {
            if cx.params.broken {
                return cx.fail(&request.job, Failure::failed(format!("{} broke", cx.name())));
            }
            self.jobs.push(request);
        }

        fn timer(&mut self, cx: &Cx<Params>, _: Call) {
            let Request { job, skill, .. } = self.jobs.remove(0);
            self.calls.push(skill.args);
            cx.set(
                WORK,
                (100 * self.calls.len() + cx.params.skills.iter().position(|it| *it == skill.name).unwrap()) as i64,
            );
            cx.done(&job, json!({ "count": self.calls.len() }));
        }

        fn update(&mut self, cx: &Cx<Params>) {
            cx.timeout_while(!self.jobs.is_empty(), &Call::new("work", json!({})), Span::secs(1));
        }

        fn status(&self, _: &Cx<Params>) -> Value {
            json!({ "calls": self.calls })
        }
    }

    /// `load` makes a cup, `store` takes it, and any other skill adds its name to it.
    #[data]
    #[derive(Default)]
    pub(super) struct Tool {
        cup: Option<Item>,
        stored: Vec<Value>,
    }

    #[model]
    impl Model for Tool {
        type Params = Params;
        type Note = Handling;

        fn note(&mut self, _: &Cx<Params>, _: &str, note: Handling) {
            if let Handling::Dock { item, .. } = note {
                self.cup = item;
            }
        }

        fn input(&mut self, cx: &Cx<Params>, _: &str) {
            let Some((conveyor, dock)) = cx.peer(CONVEYOR).zip(cx.params.dock.clone()) else { return };
            let contents = self.cup.as_ref().and_then(|cup| cup.contents.as_str()).unwrap_or("");
            let note = match cx.params.skills[cx.get(WORK).unwrap() as usize % 100].as_str() {
                "load" => Handling::Load { dock, item: Item { id: "cup".to_owned(), contents: cx.name().into() } },
                "store" => {
                    self.stored.push(contents.into());
                    Handling::Unload { dock }
                }
                skill => Handling::Alter { dock, contents: format!("{contents} {skill}").into() },
            };
            cx.note(conveyor, &note);
        }

        fn status(&self, _: &Cx<Params>) -> Value {
            json!({ "stored": self.stored })
        }
    }
}

fn handler(recipe: Value, providers: &[&str]) -> Part {
    Part::new::<OrderHandler>("orders").params(json!({ "recipes": { "it": recipe } })).link(PROVIDERS, providers)
}

fn cell(recipe: Value, stations: &[(&str, Value)]) -> Bench {
    let names: Vec<&str> = stations.iter().map(|(name, _)| *name).collect();
    let stations = stations.iter().map(|(name, params)| Part::new::<station::Station>(name).params(params.clone()));
    Bench::started(stations.chain([handler(recipe, &names)]))
}

fn calls(bench: &Bench, station: &str) -> usize {
    bench.status(station)["calls"].as_array().unwrap().len()
}

/// Four reversible sections in a row, with a loader, a dispenser, a second loader and a store.
fn parlour() -> Bench {
    let recipe = json!({
        "carrier": "new",
        "args": { "cream": { "default": false } },
        "steps": [
            { "skill": "load" },
            { "skill": "cream", "when": ["$cream == true"] },
            { "skill": "lid" },
            { "skill": "store", "removes": true, "always": true },
        ],
    });
    let stations = [
        ("first", json!(["load"])),
        ("store", json!(["store"])),
        ("top", json!(["cream", "lid"])),
        ("second", json!(["load"])),
    ];
    let sections = ["c0", "c1", "c2", "c3"];
    let mut parts = vec![handler(recipe, &["first", "second", "top", "store"]).link(CONVEYORS, &sections)];
    for (at, (name, skills)) in stations.into_iter().enumerate() {
        let (here, back, on) = (sections[at], sections[(at + 3) % 4], sections[(at + 1) % 4]);
        let params =
            json!({ "reversible": true, "docks": { name: "a" }, "exits": { back: { "from": "a", "onto": "end" } } });
        let conveyor = Part::new::<Conveyor>(here).bind(EYE.at("a")).bind(DIVERTER.at(back)).link(NEXT, &[on, back]);
        parts.push(conveyor.params(params).model(json!({})));
        let station = Part::new::<station::Station>(name).link(station::CONVEYOR, &[here]).model(json!({}));
        parts.push(station.params(json!({ "skills": skills, "dock": name, "cost": at })));
    }
    Bench::started(parts)
}

#[test]
fn a_step_goes_to_the_cheapest_offer_then_to_the_second_choice_and_not_to_a_silent_bidder() {
    let drill = |cost, broken, silent| json!({ "skills": ["drill"], "cost": cost, "broken": broken, "silent": silent });
    let stations = [
        ("dear", drill(9, false, false)),
        ("fair", drill(2, false, false)),
        ("cheap", drill(1, true, false)),
        ("mute", drill(0, false, true)),
    ];
    let mut bench = cell(json!({ "steps": [{ "skill": "drill" }] }), &stations);
    let order = bench.order("orders", "it", json!({}));
    bench.finish(&order).unwrap();
    assert_eq!(bench.progress(&order).iter().map(|it| &it["provider"]).collect::<Vec<_>>(), ["cheap", "fair"]);
    assert_eq!(["dear", "fair", "mute"].map(|name| calls(&bench, name)), [0, 1, 0]);
}

#[test]
fn a_missing_skill_is_named_before_any_step_is_done() {
    let recipe = json!({ "steps": [{ "skill": "drill" }, { "skill": "paint" }] });
    let mut bench = cell(recipe, &[("drill", json!({ "skills": ["drill"] }))]);
    assert_eq!(bench.run("orders", "it", json!({})), Err(Failure::infeasible("nothing offers the skill `paint`")));
    assert_eq!(calls(&bench, "drill"), 0);
}

#[test]
fn a_bad_order_is_refused_with_the_choices() {
    let mut bench = cell(json!({ "args": { "colour": { "of": ["red", "blue"] } }, "steps": [] }), &[]);
    let mut reason = |product, args| bench.run("orders", product, args).unwrap_err().reason;
    assert_eq!(reason("that", json!({})), "there is no product `that`; the choices are: it");
    assert_eq!(reason("it", json!({ "colour": "green" })), "`colour` cannot be \"green\"; the choices are: red, blue");
    assert_eq!(reason("it", json!({ "color": "red" })), "`color` is unknown; the choices are: colour");
}

#[test]
fn feeds_run_in_parallel_and_each_feeder_is_kept_until_its_part_is_picked() {
    let pair = |n: u32| {
        let (feed, pick) = (format!("feed{n}"), format!("pick{n}"));
        let from = format!("${feed}.provider");
        [
            json!({ "name": feed, "skill": "feed", "after": [], "until": pick }),
            json!({ "name": pick, "skill": "pick", "booked": [feed], "args": { "from": from } }),
        ]
    };
    let feeder = |cost| json!({ "skills": ["feed"], "cost": cost });
    let stations = [("a", feeder(1)), ("b", feeder(2)), ("robot", json!({ "skills": ["pick"] }))];
    let mut bench = cell(json!({ "steps": (1..=3).flat_map(pair).collect::<Value>() }), &stations);
    bench.run("orders", "it", json!({})).unwrap();
    assert_eq!(bench.status("robot")["calls"], json!([{ "from": "a" }, { "from": "b" }, { "from": "a" }]));
    assert_eq!(bench.now() - Time::ZERO, Span::secs(4));
}

#[test]
fn a_step_waits_for_a_provider_that_refuses_and_fails_when_patience_ends() {
    for back_in_time in [true, false] {
        let recipe = json!({ "steps": [{ "skill": "drill" }, { "skill": "paint" }] });
        let mut bench = cell(recipe, &[("a", json!({ "skills": ["drill"] })), ("b", json!({ "skills": ["paint"] }))]);
        let order = bench.order("orders", "it", json!({}));
        bench.enable("b", false);
        bench.wait(Span::secs(10));
        bench.enable("b", back_in_time);
        let failure = Failure::failed("nothing offers the skill `paint`: b is disabled");
        assert_eq!(bench.finish(&order).err(), (!back_in_time).then_some(failure));
    }
}

#[test]
fn a_failed_check_reworks_the_product_as_often_as_the_recipe_allows() {
    for (reworks, done) in [(2, true), (1, false)] {
        let recipe = json!({ "reworks": reworks, "steps": [{ "skill": "polish", "check": ["$polish.count >= 3"] }] });
        let mut bench = cell(recipe, &[("a", json!({ "skills": ["polish"] }))]);
        assert_eq!(bench.run("orders", "it", json!({})).is_ok(), done);
        assert_eq!(calls(&bench, "a"), reworks + 1);
    }
}

#[test]
fn several_cups_cross_paths_without_a_collision_or_a_deadlock() {
    let mut bench = parlour();
    let orders = [true, false, true, false, true].map(|cream| bench.order("orders", "it", json!({ "cream": cream })));
    bench.wait_until(|bench| orders.iter().all(|order| bench.outcome(order).is_some()));
    let stored = bench.plant("store")["stored"].as_array().unwrap();
    assert_eq!(["first cream lid", "first lid"].map(|cup| stored.iter().filter(|it| *it == cup).count()), [3, 2]);
    assert_eq!(bench.damage(), [""; 0]);
}

#[test]
fn a_loader_whose_conveyor_is_out_of_service_is_passed_over() {
    let mut bench = parlour();
    bench.enable("c0", false);
    bench.run("orders", "it", json!({})).unwrap();
    assert_eq!(bench.plant("store")["stored"], json!(["second lid"]));
}

#[test]
fn a_cancelled_cup_still_leaves_the_line() {
    let mut bench = parlour();
    let order = bench.order("orders", "it", json!({}));
    bench.wait(Span::millis(1500));
    bench.cancel(&order);
    assert_eq!(bench.finish(&order), Err(Failure::cancelled()));
    assert_eq!((&bench.plant("store")["stored"], bench.damage()), (&json!(["first"]), &[][..]));
}

#[test]
fn without_rework_a_change_counts_only_until_its_step_is_passed() {
    for (after, cup) in [(1500, "first cream lid"), (3500, "first lid")] {
        let mut bench = parlour();
        let order = bench.order("orders", "it", json!({}));
        bench.wait(Span::millis(after));
        bench.change(&order, json!({ "cream": true }));
        bench.finish(&order).unwrap();
        assert_eq!(bench.plant("store")["stored"], json!([cup]));
        assert_eq!(bench.alarm("orders", "change").is_some(), cup == "first lid");
    }
}

#[test]
fn a_recipe_that_makes_no_sense_is_refused() {
    let refusal = |step: Value| handler(json!({ "steps": [step] }), &[]).check().unwrap_err();
    assert_eq!(refusal(json!({ "skill": "a", "after": ["b"] })), "recipe `it`: step `a`: `b` is no earlier step");
    assert!(refusal(json!({ "skill": "a", "when": ["x = 1"] })).contains("`x = 1` is no condition"));
    assert!(refusal(json!({ "skill": "a", "args": { "x": "$colur" } })).contains("`$colur` is no argument"));
}
