//! The package's description. It is put together as text, because this code ships in every component.

use std::collections::BTreeMap;

use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::json::{parse, text};
use crate::{Call, Model, Package, Span, Table, decode};

/// A type that can describe itself. `#[schema]` implements it.
pub trait Schema: DeserializeOwned {
    /// Whether a field of this type may be left out.
    #[doc(hidden)]
    const OPTIONAL: bool = false;

    /// The JSON members that give the type. A bound is empty if none was declared.
    #[doc(hidden)]
    fn kind(_min: &str, _max: &str) -> String {
        r#""type":"any""#.to_owned()
    }

    /// For a struct, its fields as a JSON array.
    #[doc(hidden)]
    fn fields() -> String {
        array(&[])
    }

    /// For an enum, its variants as a JSON array.
    #[doc(hidden)]
    fn verbs() -> String {
        array(&[])
    }

    /// Reads parameters, which `()` has no use for.
    #[doc(hidden)]
    fn from_params(params: &Value) -> Result<Self, String> {
        decode(params)
    }
}

/// A package's description, as the JSON that `imc build` stores in it.
pub fn describe<P: Package>() -> String {
    let mut json = [
        r#"{"format":1,"#,
        P::HEAD,
        r#","params":"#,
        &P::Params::fields(),
        r#","signals":"#,
        P::PORTS.signals,
        r#","links":"#,
        P::PORTS.links,
        r#","skills":"#,
        &P::Skill::verbs(),
        r#","commands":"#,
        &P::Command::verbs(),
        r#","picture":"#,
        &text(&P::PICTURE),
    ]
    .concat();
    if P::Model::EXISTS {
        json += &describe_model::<P::Model>();
    }
    json + "}"
}

fn describe_model<M: Model>() -> String {
    let (params, faults, commands) = (M::Settings::fields(), M::Fault::verbs(), M::Command::verbs());
    [r#","model":{"params":"#, &params, r#","faults":"#, &faults, r#","commands":"#, &commands, "}"].concat()
}

/// A JSON array of these items.
pub fn array(items: &[String]) -> String {
    ["[", &items.join(","), "]"].concat()
}

/// A field of type `T` whose other members are `head`.
pub fn field<T: Schema>(head: &str, min: &str, max: &str) -> String {
    ["{", head, if T::OPTIONAL { r#","optional":true,"# } else { "," }, &T::kind(min, max), "}"].concat()
}

/// The value of `#[imc(default = ..)]`.
pub fn declared_default<T: DeserializeOwned>(json: &str) -> T {
    parse(json).and_then(|value| decode(&value)).unwrap_or_else(|why| panic!("the default {json} is wrong: {why}"))
}

fn number(kind: &str, declared: [&str; 2], natural: [&str; 2]) -> String {
    let bound = |at: usize| if declared[at].is_empty() { natural[at] } else { declared[at] };
    [r#""type":""#, kind, r#"","min":"#, bound(0), r#","max":"#, bound(1)].concat()
}

macro_rules! numbers {
    ($($rust:ty: $kind:literal, $min:literal, $max:literal;)*) => {$(
        impl Schema for $rust {
            fn kind(min: &str, max: &str) -> String {
                number($kind, [min, max], [$min, $max])
            }
        }
    )*};
}

numbers! {
    u8: "integer", "0", "255";
    u16: "integer", "0", "65535";
    u32: "integer", "0", "4294967295";
    u64: "integer", "0", "null";
    i16: "integer", "-32768", "32767";
    i32: "integer", "-2147483648", "2147483647";
    i64: "integer", "null", "null";
    f64: "real", "null", "null";
}

macro_rules! plain {
    ($($rust:ty: $kind:literal;)*) => {$(
        impl Schema for $rust {
            fn kind(_: &str, _: &str) -> String {
                concat!(r#""type":""#, $kind, '"').to_owned()
            }
        }
    )*};
}

plain! {
    bool: "bool";
    String: "text";
    Span: "duration";
}

impl Schema for Value {}

impl Schema for Call {}

impl Schema for () {
    fn from_params(_: &Value) -> Result<Self, String> {
        Ok(())
    }
}

impl<T: Schema> Schema for Option<T> {
    const OPTIONAL: bool = true;

    fn kind(min: &str, max: &str) -> String {
        T::kind(min, max)
    }
}

impl<T: Schema> Schema for Vec<T> {
    fn kind(min: &str, max: &str) -> String {
        [r#""type":"list","items":{"#, &T::kind(min, max), "}"].concat()
    }
}

impl<T: Schema> Schema for Table<T> {
    fn kind(min: &str, max: &str) -> String {
        [r#""type":"map","values":{"#, &T::kind(min, max), "}"].concat()
    }
}

impl<T: Schema> Schema for BTreeMap<String, T> {
    fn kind(min: &str, max: &str) -> String {
        Table::<T>::kind(min, max)
    }
}
