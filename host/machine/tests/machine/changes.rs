//! Swapping a package, comparing definitions, and writing a swap back to the file.

use imc_contract::Safe;
use imc_machine::{Definition, diff, set_use};
use serde_json::{Value, json};

use crate::groups::BUILDING;
use crate::packages::{PICK_AND_PLACE, description, load, package};

fn swap(machine: &str, component: &str, edit: impl FnOnce(&mut Value)) -> Result<Definition, Vec<String>> {
    let mut other = description("std/cylinder").unwrap();
    other["name"] = "demo/cylinder".into();
    edit(&mut other);
    load(machine).unwrap().with_package(&component.into(), &"demo/cylinder@1".parse().unwrap(), package(&other))
}

#[test]
fn a_swap_takes_the_new_vendors_defaults_and_safe_values_but_not_over_the_files() {
    let machine = PICK_AND_PLACE.replace(r#""rack.coil.1""#, "{ at = 'rack.coil.1', safe = 'off' }");
    let swapped = swap(&machine, "h1", |other| {
        other["signals"][0]["safe"] = "hold".into();
        other["signals"][1]["safe"] = "on".into();
        other["params"].as_array_mut().unwrap().push(json!({ "name": "cushion", "type": "bool", "default": true }));
    })
    .unwrap();
    let outputs = &swapped.devices["rack"].outputs;
    assert_eq!((outputs["rack.coil.0"].safe, outputs["rack.coil.1"].safe), (Safe::Hold, Safe::Off));
    assert_eq!(swapped.components["h1"].params.to_value()["cushion"], true);
    assert_eq!((swapped.components["h1"].uses.as_str(), swapped.packages.len()), ("demo/cylinder@1", 4));
}

#[test]
fn swapping_back_gives_the_first_definition() {
    let swapped = swap(PICK_AND_PLACE, "h1", |other| other["signals"][0]["safe"] = "hold".into()).unwrap();
    let first = package(&description("std/cylinder").unwrap());
    assert_eq!(
        swapped.with_package(&"h1".into(), &"std/cylinder@1".parse().unwrap(), first),
        Ok(load(PICK_AND_PLACE).unwrap())
    );
}

#[test]
fn a_swap_is_refused_with_every_reason() {
    let reasons = swap(PICK_AND_PLACE, "h2", |other| {
        other["params"][0]["min"] = 5.into();
        other["signals"][2]["name"] = "out".into();
        other["signals"][3]["type"] = "real".into();
        other["links"] = json!([]);
        other["skills"] = json!([]);
    });
    assert_eq!(
        reasons.unwrap_err(),
        [
            "in the parameters of `h2`, `stroke` cannot be 1; it takes a number from 5 to 1000",
            "`h2` has no link `next`; demo/cylinder 1.0.0 has: none",
            "`h2` has no signal `extended`; did you mean `extend`? demo/cylinder 1.0.0 has: extend, retract, out, retracted",
            "the signal `out` of `h2` is not bound; add: signals.out = \"ADDRESS\"",
            "demo/cylinder 1.0.0 lacks the skill `extend`, which `h1` asks of `h2`",
            "`h2.retracted` is a number in demo/cylinder 1.0.0, but `rack.discrete.2` is on or off",
        ]
    );
}

fn differences(new: &str) -> Vec<String> {
    diff(&load(PICK_AND_PLACE).unwrap(), &load(new).unwrap()).iter().map(ToString::to_string).collect()
}

#[test]
fn a_difference_names_the_setting_in_the_files_words() {
    let new = PICK_AND_PLACE
        .replace(r#"timeout = "1s""#, r#"timeout = "1.5 s""#)
        .replace(r#"poll = "2ms""#, "poll = '5ms'\nunit = 3")
        .replace("rack.coil.12", "rack.coil.13")
        .replace("e-stop =", "mushroom =");
    assert_eq!(
        differences(&new),
        [
            "- safety.inputs.e-stop",
            "~ io.rack: poll 2ms -> 5ms",
            "~ io.rack: unit 1 -> 3",
            "+ safety.inputs.mushroom",
            r#"~ components.vacuum: params.timeout "1s" -> "1500ms""#,
            r#"~ components.vacuum: signals.suction.at "rack.coil.12" -> "rack.coil.13""#,
        ]
    );
}

#[test]
fn spelling_is_no_difference() {
    let new = PICK_AND_PLACE
        .replace(r#""2s""#, r#""2000 ms""#)
        .replace("cylinder@1", "cylinder@^1")
        .replace(r#", motion = "concurrent""#, "");
    assert_eq!(differences(&new), [""; 0]);
    assert_eq!(differences(&PICK_AND_PLACE.replace(r#", timeout = "2s""#, "")), [""; 0]);
}

#[test]
fn a_swap_within_a_group_is_written_as_an_override() {
    let set = |file: &[u8], uses: &str| set_use(file, "floor2-room1-meter", &uses.parse().unwrap()).unwrap();
    let edited = set(&set(BUILDING.as_bytes(), "other.wasm"), "test/any@1");
    assert_eq!(
        str::from_utf8(&edited).unwrap(),
        format!("{BUILDING}\n[overrides.floor2-room1-meter]\nuse = \"test/any@1\"\n")
    );
    assert_eq!(diff(&load(BUILDING).unwrap(), &load(edited).unwrap()).len(), 1);
    let missing = set_use(BUILDING.as_bytes(), "lamp", &"a/b".parse().unwrap());
    assert_eq!(missing.unwrap_err(), "the machine file has no component `lamp`");
}
