use imc_contract::{Field, Source, check_fields, choices, closest};
use proptest::prelude::*;
use serde_json::{Value, json};

fn fields() -> Vec<Field> {
    serde_json::from_value(json!([
        { "name": "stroke", "type": "integer", "min": 1, "max": 9 },
        { "name": "timeout", "type": "duration", "default": "2s" },
        { "name": "label", "type": "text", "optional": true },
        { "name": "steps", "type": "list", "default": [], "items": { "type": "record", "fields": [
            { "name": "colour", "type": "choice", "of": ["red", "blue"] },
            { "name": "litres", "type": "real", "min": 0, "default": 1.5 },
        ] } },
    ]))
    .unwrap()
}

#[test]
fn defaults_are_filled_in_at_every_depth() {
    let checked = check_fields(&fields(), &json!({ "stroke": 2, "steps": [{ "colour": "red" }] }), Source::Document);
    assert_eq!(
        checked,
        Ok(json!({ "stroke": 2, "timeout": 2_000_000, "steps": [{ "colour": "red", "litres": 1.5 }] }))
    );
}

#[test]
fn every_mismatch_is_reported_with_its_path() {
    let given = json!({ "strok": 2, "timeout": 5, "steps": [{ "colour": "green", "litres": -1 }, {}] });
    let mismatches = check_fields(&fields(), &given, Source::Document).unwrap_err();
    assert_eq!(
        Vec::from_iter(mismatches.iter().map(|mismatch| format!("{}: {mismatch}", mismatch.path.join("/")))),
        [
            "strok: `strok` is unknown; did you mean `stroke`? the choices are: stroke, timeout, label, steps",
            "timeout: `timeout` cannot be 5; it takes a duration with a unit, such as \"2s\"",
            "steps/0/colour: `steps.0.colour` cannot be \"green\"; it takes one of: red, blue",
            "steps/0/litres: `steps.0.litres` cannot be -1; it takes a number of at least 0",
            "steps/1: `steps.1.colour` is missing; it takes one of: red, blue",
        ]
    );
}

#[test]
fn only_typed_input_may_give_a_number_as_text() {
    let given = json!({ "stroke": "3", "label": 7 });
    let checked = check_fields(&fields(), &given, Source::Typed).unwrap();
    assert_eq!((&checked["stroke"], &checked["label"]), (&json!(3), &json!("7")));
    assert_eq!(check_fields(&fields(), &given, Source::Document).unwrap_err().len(), 2);
}

#[test]
fn a_suggestion_is_made_only_for_a_near_miss() {
    assert_eq!(closest("Extnd", ["retract", "extend"]), Some("extend"));
    assert_eq!(closest("valve", ["retract", "extend"]), None);
    assert!(choices((0..30).map(|n| n.to_string())).ends_with("23 and 6 more"));
}

fn any_json() -> impl Strategy<Value = Value> {
    let leaf =
        prop_oneof![(-2..12_i64).prop_map(Value::from), "red|2s|3|\\[\\]|x".prop_map(Value::from), Just(Value::Null)];
    leaf.prop_recursive(3, 12, 3, |inner| {
        let table = prop::collection::vec(("stroke|steps|colour|timeout", inner.clone()), 0..3);
        prop_oneof![prop::collection::vec(inner, 0..3).prop_map(Value::from), table.prop_map(Value::from_iter)]
    })
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn what_passes_fits_its_fields(given in any_json(), source in prop::sample::select(&[Source::Document, Source::Typed][..])) {
        match check_fields(&fields(), &given, source) {
            Ok(checked) => prop_assert!(
                (1..=9).contains(&checked["stroke"].as_i64().unwrap()) && checked["timeout"].is_u64() && checked["steps"].is_array()
            ),
            Err(mismatches) => prop_assert!(!mismatches.is_empty()),
        }
    }
}
