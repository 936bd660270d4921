use imc_contract::{Digest, Json, Safe, SignalType, Value};
use proptest::prelude::*;

#[test]
fn a_conversion_loses_nothing() {
    assert_eq!(Value::Integer(1).convert(SignalType::Bool), Some(Value::Bool(true)));
    assert_eq!(Value::Real(-3.0).convert(SignalType::Integer), Some(Value::Integer(-3)));
    assert_eq!(Value::Integer(2).convert(SignalType::Bool), None);
    assert_eq!(Value::Real(0.5).convert(SignalType::Integer), None);
    assert_eq!(Value::Real(1e30).convert(SignalType::Integer), None);
    assert_eq!(Value::Real(f64::NAN).convert(SignalType::Real), None);
}

#[test]
fn a_safe_value_takes_the_type_of_its_output() {
    let safes: [Safe; 4] = serde_json::from_str(r#"["off", "on", "hold", 2.6]"#).unwrap();
    assert_eq!(
        safes.map(|safe| safe.value(SignalType::Integer)),
        [Some(0), Some(1), None, Some(3)].map(|n| n.map(Value::Integer))
    );
    assert_eq!(Safe::On.value(SignalType::Bool), Some(Value::Bool(true)));
}

#[test]
fn json_is_checked_and_embedded_as_itself() {
    assert!(Json::parse("{").is_err());
    assert_eq!(serde_json::to_string(&[Json::parse(r#"{"a": 1}"#).unwrap()]).unwrap(), r#"[{"a":1}]"#);
}

#[test]
fn a_digest_is_sha256() {
    let text = "sha256:e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";
    assert_eq!((Digest::of(b"").to_string().as_str(), text.parse()), (text, Ok(Digest::of(b""))));
    assert!(text[..70].parse::<Digest>().is_err() && text[7..].parse::<Digest>().is_err());
}

fn any_value() -> impl Strategy<Value = Value> {
    prop_oneof![
        any::<bool>().prop_map(Value::Bool),
        any::<i64>().prop_map(Value::Integer),
        any::<f64>().prop_map(Value::Real),
        (-9..9_i32).prop_map(|whole| Value::Real(whole.into())),
        any::<Vec<u8>>().prop_map(|bytes| Value::Bytes(bytes.into())),
    ]
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn a_value_keeps_its_type_through_json(value in any_value()) {
        prop_assert_eq!(serde_json::from_str::<Value>(&serde_json::to_string(&value).unwrap()).unwrap(), value);
    }
}
