use imc_contract::{DESCRIPTION_SECTION, Description, DescriptionError, Safe};
use proptest::prelude::*;
use serde_json::{Value, json};

const COMPONENT: &[u8] = b"\0asm\x0d\0\x01\0";
const MODULE: &[u8] = b"\0asm\x01\0\0\0";

fn valve() -> Value {
    json!({
        "format": 1, "name": "acme/valve", "version": "1.2.0", "state": { "writes": "acme/valve/1" },
        "doc": "Lets it\nflow.\n\nMore.",
        "signals": [
            { "name": "open", "direction": "output", "optional": true, "required-when": { "kind": "latching" },
              "safe-when": [{ "params": { "kind": "latching" }, "safe": "hold" }] },
            { "name": "eye", "direction": "input", "many": true },
        ],
    })
}

/// A section whose length is padded to two bytes, as the format allows.
fn section(id: u8, content: &[u8]) -> Vec<u8> {
    [&[id, content.len() as u8 | 0x80, (content.len() >> 7) as u8], content].concat()
}

fn described(header: &[u8], description: &Value) -> Vec<u8> {
    let content =
        [&[DESCRIPTION_SECTION.len() as u8], DESCRIPTION_SECTION.as_bytes(), description.to_string().as_bytes()]
            .concat();
    [header, &section(0, &content)].concat()
}

#[test]
fn a_description_is_read_out_of_a_package() {
    let valve = Description::of_package(&described(COMPONENT, &valve())).unwrap();
    assert_eq!((valve.title().as_str(), valve.summary().as_str()), ("acme/valve 1.2.0", "Lets it flow."));
    assert!(valve.signal("eye.front").is_some() && valve.signal("eye").is_none() && valve.signal("open.x").is_none());
    let (open, latching) = (valve.signal("open").unwrap(), json!({ "kind": "latching" }));
    assert_eq!((open.safe_for(&latching), open.is_required(&latching)), (Safe::Hold, true));
    assert_eq!((open.safe_for(&json!({})), open.is_required(&json!({}))), (Safe::Off, false));
}

#[test]
fn each_kind_of_wrong_file_is_told_apart() {
    let refusal = |wasm: &[u8]| Description::of_package(wasm).unwrap_err();
    assert!(matches!(refusal(b"hello"), DescriptionError::NotWasm));
    assert!(matches!(refusal(&described(MODULE, &valve())), DescriptionError::CoreModule));
    assert!(matches!(refusal(&described(COMPONENT, &valve())[..40]), DescriptionError::Damaged(_)));
    assert!(matches!(refusal(&described(COMPONENT, &json!({ "format": 2 }))), DescriptionError::Newer(2)));
    let nested = [COMPONENT, &section(1, &described(MODULE, &valve()))].concat();
    assert!(matches!(refusal(&nested), DescriptionError::Missing));
}

#[test]
fn names_that_would_break_paths_or_addresses_are_refused() {
    for (pointer, name) in
        [("/name", "../valve"), ("/name", "a/b/c"), ("/signals/0/name", "a.b"), ("/signals/0/name", "eye")]
    {
        let mut description = valve();
        *description.pointer_mut(pointer).unwrap() = name.into();
        let refusal = Description::parse(description.to_string().as_bytes()).unwrap_err();
        assert!(refusal.to_string().contains(name), "{refusal}");
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn a_damaged_package_is_refused_or_still_makes_sense(at in any::<prop::sample::Index>(), byte in any::<u8>()) {
        let mut wasm = described(COMPONENT, &valve());
        prop_assert!(Description::of_package(&wasm[..at.index(wasm.len())]).is_err());
        *at.get_mut(&mut wasm) = byte;
        if let Ok(description) = Description::of_package(&wasm) {
            prop_assert_eq!(Description::parse(&serde_json::to_vec(&description).unwrap()).unwrap(), description);
        }
    }
}
