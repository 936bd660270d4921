//! Seeded properties: no file panics, and whatever loads keeps the promises of a definition.

use imc_machine::{Definition, Use, decode_text, diff};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::groups::BUILDING;
use crate::packages::{HEAD, PICK_AND_PLACE, load, machine};

const TOKENS: &[&str] = &[
    "",
    "0",
    "-1",
    "65535",
    "9223372036854775807",
    "nan",
    "1e308",
    "true",
    "[]",
    "[[1]]",
    "{}",
    "\"\"",
    "\"*\"",
    "\"é\"",
    "\"${room}\"",
    "\"${\"",
    "\"h1\"",
    "\"rtu\"",
    "\"rack.coil.0\"",
    "\"rack.holding.65535\"",
    "{ at = \"rack.input.1.3\" }",
    "\"1..3\"",
    "2026-01-01",
    "\"1ms\"",
    "each",
    "room",
];

/// Replaces one key or value of a file with a token.
fn mutate(text: &str, at: Index, token: &str) -> String {
    let places: Vec<usize> = text.match_indices(" = ").map(|(at, _)| at).collect();
    let equals = *at.get(&places);
    let (start, end) = if token.starts_with(char::is_alphabetic) && at.index(7) < 4 {
        (text[..equals].rfind([' ', '\n', '.']).map_or(0, |at| at + 1), equals)
    } else {
        let value = &text[equals + 3..];
        let length = match value.chars().next() {
            Some('"') => value[1..].find('"').map(|at| at + 2),
            Some('[') => value.find(']').map(|at| at + 1),
            Some('{') => value.find('}').map(|at| at + 1),
            _ => value.find([',', ' ', '\n']),
        };
        (equals + 3, equals + 3 + length.unwrap_or(0))
    };
    format!("{}{token}{}", &text[..start], &text[end..])
}

fn assert_sound(definition: &Definition) {
    let mut written = Vec::new();
    for component in definition.components.values() {
        assert!(definition.description(component).is_some());
        assert!(!component.nodes.is_empty() && component.nodes.iter().all(|node| definition.nodes.contains_key(node)));
        assert!(component.peers().all(|peer| definition.components.contains_key(peer)));
        for binding in component.signals.values() {
            assert_eq!(
                definition.devices[&binding.device].points(binding.direction)[&binding.point].kind,
                binding.kind
            );
        }
        written.extend(component.bound(imc_contract::Direction::Output).map(|(_, binding)| &binding.point));
    }
    assert_eq!(written.len(), definition.devices.values().map(|device| device.outputs.len()).sum::<usize>());
    let stored: Definition = serde_json::from_str(&serde_json::to_string(definition).unwrap()).unwrap();
    assert_eq!((&stored, diff(&stored, definition)), (definition, Vec::new()));
}

/// An expression beside its value.
fn expression() -> impl Strategy<Value = (String, i64)> {
    prop_oneof![(0..9_i64).prop_map(|n| (n.to_string(), n)), Just(("n".to_owned(), 4))].prop_recursive(
        3,
        8,
        3,
        |inner| {
            (inner.clone(), inner.clone(), inner)
                .prop_map(|((a, x), (b, y), (c, z))| (format!("({a}-{b} * {c})"), x - y * z))
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_bytes_get_an_answer(bytes in prop::collection::vec(any::<u8>(), 0..60)) {
        prop_assert!(load(bytes).unwrap_err().to_string().starts_with("error: "));
    }

    #[test]
    fn a_damaged_file_loads_soundly_or_names_a_line(
        file in select(&[PICK_AND_PLACE, PICK_AND_PLACE, BUILDING][..]),
        changes in prop::collection::vec((any::<Index>(), select(TOKENS)), 1..3),
    ) {
        let text = changes.into_iter().fold(file.to_owned(), |text, (at, token)| mutate(&text, at, token));
        match load(&text) {
            Ok(definition) => assert_sound(&definition),
            Err(report) => prop_assert!(report.problems().iter().all(|problem| problem.line.is_some())),
        }
    }

    #[test]
    fn a_signal_loads_soundly_or_is_refused(
        signals in prop::collection::vec(("in|out", "(coil|input|holding)\\.[0-2](\\.[01])?", "(, type = '[uf]32')?(, invert = true)?"), 1..4),
    ) {
        let lines = signals.iter().enumerate().map(|(n, (way, at, rest))| format!("signals.{way}.s{n} = {{ at = 'rack.{at}'{rest} }}\n"));
        if let Ok(definition) = load(format!("{HEAD}[components.a]\nuse = 'test/any'\n{}", lines.collect::<String>())) {
            assert_sound(&definition);
            prop_assert_eq!(definition.components["a"].signals.len(), signals.len());
        }
    }

    #[test]
    fn expressions_follow_arithmetic((text, value) in expression()) {
        let definition = machine(&format!("components.a = {{ use = 'test/any', each.n = [4], params.value = '${{{text}}}' }}"));
        prop_assert_eq!(&definition.components["a"].params.to_value()["value"], value);
    }

    #[test]
    fn any_template_gets_an_answer(text in "[${}()n0-9.+*/% é-]{0,12}") {
        let loaded = load(format!("{HEAD}components.a = {{ use = 'test/any', each.n = [0], params.value = '${{{text}}}' }}"));
        prop_assert!(loaded.is_ok_and(|definition| definition.components["a"].given.as_str().contains("value")) || text.parse::<u32>().is_err());
    }

    #[test]
    fn unicode_text_decodes_to_itself(text in "[a-z][^\0\r]{0,20}") {
        let marked = format!("\u{feff}{text}");
        prop_assert_eq!(&decode_text(marked.as_bytes()).unwrap(), &text);
        prop_assert_eq!(decode_text(&Vec::from_iter(marked.encode_utf16().flat_map(u16::to_be_bytes))).unwrap(), text);
    }

    #[test]
    fn a_use_reads_back_as_it_prints(text in "[a-c]/[a-c](@[=^~>]?[0-2](\\.[0-2*]){0,2}(, ?<3)?)?|[a-z/]{1,5}\\.wasm") {
        if let Ok(uses) = text.parse::<Use>() {
            prop_assert_eq!(uses.to_string().parse(), Ok(uses));
        }
    }
}
