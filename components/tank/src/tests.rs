//! Mixers and holding tanks, with their models.

use imc_sdk::bench::{Bench, Part};

use super::*;

fn mixer(model: Value) -> Part {
    let recipe = json!([{ "inlet": "a", "litres": 15 }, { "inlet": "b", "litres": 5 }]);
    let part = Part::new::<Tank>("mixer").params(json!({ "capacity": 40, "recipe": recipe, "mix": "2s" }));
    part.bind(INLET.at("a")).bind(INLET.at("b")).model(model)
}

#[test]
fn a_holding_tank_takes_mixed_batches_until_it_has_its_safe_volume_even_through_a_stop() {
    let holding = Part::new::<Tank>("holding").params(json!({ "capacity": 100, "safe-volume": 50 }));
    let mut bench =
        Bench::started([mixer(json!({ "blend": "2s" })), holding.link(SOURCES, &["mixer"]).model(json!({}))]);
    bench.wait(Span::secs(5));
    bench.stop(Cause::Stopped);
    bench.wait(Span::secs(5));
    bench.start();
    bench.wait(Span::secs(60));
    assert_eq!((&bench.plant("holding")["litres"], &bench.plant("mixer")["litres"]), (&json!(60.0), &json!(20.0)));
    assert_eq!(bench.plant("holding")["shares"], json!({ "a": 0.75, "b": 0.25 }));
    assert_eq!(bench.damage(), [""; 0]);
}

#[test]
fn a_missing_ingredient_is_an_alarm_until_it_flows_again() {
    let mut bench = Bench::new([mixer(json!({}))]);
    bench.fault("mixer", "no-supply", true);
    bench.start();
    bench.wait(Span::secs(11));
    assert_eq!(bench.alarm("mixer", STALLED), Some("mixer gets no a"));
    bench.fault("mixer", "no-supply", false);
    assert!(bench.run("mixer", "deliver", json!({})).is_ok());
    assert_eq!((&bench.plant("mixer")["delivered"], bench.alarm("mixer", STALLED)), (&json!(20.0), None));
}

#[test]
fn contents_that_it_did_not_mix_wait_for_an_operator() {
    let mut bench = Bench::started([mixer(json!({ "contents": { "c": 7 } }))]);
    let order = bench.order("mixer", "deliver", json!({}));
    bench.wait(Span::secs(20));
    assert_eq!(bench.plant("mixer")["litres"], 7.0);
    bench.acknowledge("mixer", UNKNOWN);
    assert!(bench.finish(&order).is_ok());
    assert_eq!(bench.plant("mixer")["delivered"], 7.0);
}

#[test]
fn a_recipe_must_fit_the_tank_and_its_inlets() {
    let check = |capacity: i64, inlet: &str| {
        let params = json!({ "capacity": capacity, "recipe": [{ "inlet": inlet, "litres": 15 }] });
        mixer(json!({})).params(params).check().unwrap_err()
    };
    assert_eq!(check(40, "z"), "the recipe needs `signals.inlet.z`");
    assert!(check(10, "a").contains("exceed `capacity`"));
}
