//! Descriptions, and values in and out of JSON.

use std::collections::BTreeMap;

use imc_sdk::bench::{Bench, Part};
use imc_sdk::prelude::*;

ports! {
    /// The "speed".
    #[imc(unit = "V", safe = -1.5, safe_when(brake_type = "none", safe = "hold"))]
    output SET_POINT: f64;
    /// Switches.
    #[imc(many, optional)]
    input LIMIT: bool;
}

#[schema]
struct Params {
    /// First line.
    /// Second line.
    #[imc(unit = "mm", min = -5, default = [1, 2])]
    stop_points: Vec<i16>,
    ramp: Option<Span>,
}

#[schema]
enum Command {
    /// Creeps.
    #[imc(jog)]
    CreepOn { speed: f64 },
}

#[data]
#[derive(Default)]
struct Old {
    turns: u32,
}

#[component(name = "test/motor")]
impl Component for Old {
    fn update(&mut self, _: &Cx) {
        self.turns = 7;
    }
}

#[data]
#[derive(Default)]
struct Motor {
    degrees: u32,
}

impl From<Old> for Motor {
    fn from(old: Old) -> Self {
        Self { degrees: 360 * old.turns }
    }
}

/// A motor.
#[component(name = "test/motor", state = 2, reads("test/motor/1" = Old))]
impl Component for Motor {
    type Params = Params;
    type Command = Command;

    fn status(&self, cx: &Cx<Params>) -> Value {
        json!({ "degrees": self.degrees, "stops": cx.params.stop_points })
    }
}

#[test]
fn the_description_comes_from_the_code() {
    let described: Value = serde_json::from_str(&imc_sdk::describe::<Motor>()).unwrap();
    let expected = json!({
        "format": 1, "name": "test/motor", "version": env!("CARGO_PKG_VERSION"), "doc": "A motor.",
        "state": { "writes": "test/motor/2", "reads": ["test/motor/1"] },
        "params": [
            {
                "name": "stop-points", "doc": "First line.\nSecond line.", "unit": "mm", "default": [1, 2],
                "type": "list", "items": { "type": "integer", "min": -5, "max": 32767 },
            },
            { "name": "ramp", "doc": "", "optional": true, "type": "duration" },
        ],
        "signals": [
            {
                "name": "set-point", "doc": "The \"speed\".", "direction": "output", "type": "real", "unit": "V",
                "safe": -1.5, "safe-when": [{ "params": { "brake-type": "none" }, "safe": "hold" }],
            },
            { "name": "limit", "doc": "Switches.", "direction": "input", "type": "bool", "many": true, "optional": true },
        ],
        "commands": [{
            "name": "creep-on", "doc": "Creeps.", "jog": true,
            "args": [{ "name": "speed", "doc": "", "type": "real", "min": null, "max": null }],
        }],
        "links": [], "skills": [], "picture": null,
    });
    assert_eq!(described, expected);
}

#[test]
fn an_older_state_format_is_converted() {
    let mut bench = Bench::started([Part::new::<Old>("m").bind(LIMIT.at("left")).unbind(SET_POINT)]);
    bench.swap::<Motor>("m");
    assert_eq!(*bench.status("m"), json!({ "degrees": 2520, "stops": [1, 2] }));
}

#[schema]
struct Braking {
    #[imc(default = "none")]
    brake_type: String,
}

#[data]
#[derive(Default)]
struct Spinning {}

#[component(name = "test/spinning")]
impl Component for Spinning {
    type Params = Braking;

    fn update(&mut self, cx: &Cx<Braking>) {
        cx.set(SET_POINT, 3.0);
    }
}

#[test]
fn a_safe_value_goes_by_a_parameter_or_else_by_its_default() {
    for (params, safe) in [(json!({}), 3.0), (json!({ "brake-type": "disc" }), -1.5)] {
        let mut bench = Bench::started([Part::new::<Spinning>("m").params(params)]);
        bench.lose("m");
        assert_eq!(bench.get("m", SET_POINT), Some(safe));
    }
}

#[test]
fn a_field_that_state_lacks_takes_its_default_and_a_wrong_one_is_named() {
    assert_eq!(decode(&json!({ "other": 1 })), Ok(Motor::default()));
    assert_eq!(
        decode::<Motor>(&json!({ "degrees": "x" })),
        Err("`degrees`: expected a whole number of at least 0".to_owned())
    );
}

#[data]
enum Shape {
    Unit,
    Newtype(Option<i64>),
    Tuple(u8, String),
    Record { by_number: BTreeMap<i32, bool> },
}

#[test]
fn every_shape_of_value_reads_back_exactly() {
    let mut seed = 1_u64;
    let reals = std::iter::repeat_with(|| {
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        f64::from_bits(seed)
    });
    let reals: Vec<f64> =
        reals.filter(|real| real.is_finite()).take(5000).chain([0.1, 5e-324, f64::MAX, 1e19]).collect();
    let shapes = vec![
        Shape::Unit,
        Shape::Newtype(None),
        Shape::Newtype(Some(i64::MIN)),
        Shape::Tuple(255, (0..300).filter_map(char::from_u32).chain(['\u{1f980}']).collect()),
        Shape::Record { by_number: [(-1, true), (2, false)].into() },
    ];
    let value = (reals, shapes, u64::MAX, [[(); 0]; 2]);
    assert_eq!(encode(&value), serde_json::to_value(&value).unwrap());
    assert_eq!(decode(&encode(&value)), Ok(value));
}

#[test]
fn a_sample_of_any_type_can_be_kept_in_the_state() {
    let samples = vec![Sample::Bool(true), Sample::Integer(-1), Sample::Real(1.0), Sample::Bytes(vec![0, 255])];
    assert_eq!(decode(&encode(&samples)), Ok(samples));
    assert!(decode::<Sample>(&json!([256])).is_err());
}

#[test]
fn json_that_others_wrote_reads_as_serde_json_reads_it() {
    let texts =
        [r#" { "a" : [ 1 , -2.5E+3 , true , null ] , "b" : { } } "#, r#""\ud83e\udd80 \u00e9 \/ \b\f""#, "[[[[]]]]"];
    for text in texts {
        let raw = serde_json::value::RawValue::from_string(text.to_owned()).unwrap();
        assert_eq!(encode(&raw), serde_json::from_str::<Value>(text).unwrap());
    }
    let deep = serde_json::value::RawValue::from_string("[".repeat(100_000) + &"]".repeat(100_000)).unwrap();
    assert_eq!(encode(&deep), Value::Null, "nesting is bounded");
}
