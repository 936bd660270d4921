//! Files as editors really save them.

use imc_machine::{Use, set_use};

use crate::packages::{HEAD, PICK_AND_PLACE, errors, load, machine};

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn code_page(text: &str) -> Vec<u8> {
    text.chars().map(|c| u8::try_from(c).unwrap()).collect()
}

fn every_way_to_save(text: &str) -> Vec<Vec<u8>> {
    let (marked, crlf) = (format!("\u{feff}{text}"), text.replace('\n', "\r\n"));
    vec![
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&crlf, u16::to_le_bytes),
        code_page(&crlf),
        crlf.into(),
    ]
}

#[test]
fn every_encoding_loads_the_same() {
    let text = format!("# Größe, déjà vu\n{PICK_AND_PLACE}");
    for bytes in every_way_to_save(&text).into_iter().chain([text.replace('\n', "\r").into()]) {
        assert_eq!(load(bytes).unwrap(), load(PICK_AND_PLACE).unwrap());
    }
}

#[test]
fn an_edit_keeps_the_encoding_and_everything_else() {
    let text = format!("# Größe\n{HEAD}[components.a]\nuse  = \"test/any\" # née b\n");
    let uses: Use = "demo/other@2".parse().unwrap();
    let expected = every_way_to_save(&text.replace("test/any", "demo/other@2"));
    for (before, after) in every_way_to_save(&text).into_iter().zip(expected) {
        assert_eq!(set_use(&before, "a", &uses).unwrap(), after);
    }
}

#[test]
fn accents_in_a_value_load_from_unicode_and_are_not_guessed_from_a_code_page() {
    let rest = "components.a = { use = 'test/any', params.value = 'crème' }";
    assert_eq!(machine(rest).components["a"].params.as_str(), r#"{"value":"crème"}"#);
    assert_eq!(
        errors(code_page(&format!("{HEAD}{rest}"))),
        ["the file is not in UTF-8, and this text has accents or symbols"]
    );
}

#[test]
fn durations_may_be_spaced_oddly() {
    for written in ["300ms", " 300 ms ", "300\u{a0}MS", "0.3\u{202f}s", "300000 µs"] {
        assert_eq!(machine(&format!("timing.hold = '{written}'")).timing.hold.as_millis(), 300, "{written}");
    }
}

#[test]
fn what_is_not_text_is_named() {
    assert_eq!(errors(b"\xff\xfe\0\0a\0\0\0"), ["machine.toml is UTF-32; save it as UTF-8"]);
    assert_eq!(
        errors(b"\xff\xfea\0b"),
        ["machine.toml is UTF-16 that is cut short or damaged; save it again as UTF-8"]
    );
    assert_eq!(errors(b"PK\x03\x04\0\0"), ["machine.toml is not plain text; save it as text in UTF-8"]);
}
