//! Signals and links, as `ports!` declares them.

use std::borrow::Cow;
use std::marker::PhantomData;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;

/// The value of a signal of any type.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Sample {
    /// On or off.
    Bool(bool),
    /// A whole number.
    Integer(i64),
    /// A finite number.
    Real(f64),
    /// A block of data, such as a camera frame.
    Bytes(Vec<u8>),
}

impl Sample {
    /// `number` in the type of this sample.
    pub(crate) fn with_number(&self, number: f64) -> Self {
        match self {
            Self::Bool(_) => Self::Bool(number != 0.0),
            Self::Integer(_) => Self::Integer(number.round() as i64),
            Self::Real(_) => Self::Real(number),
            Self::Bytes(_) => Self::Bytes(Vec::new()),
        }
    }
}

impl<'de> Deserialize<'de> for Sample {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = Value::deserialize(deserializer)?;
        let byte = |item: &Value| u8::try_from(item.as_u64()?).ok();
        let sample = match &value {
            Value::Bool(bit) => Some(Self::Bool(*bit)),
            Value::Array(items) => items.iter().map(byte).collect::<Option<_>>().map(Self::Bytes),
            _ => value.as_i64().map(Self::Integer).or_else(|| value.as_f64().map(Self::Real)),
        };
        sample.ok_or_else(|| D::Error::custom("expected a bool, a number or a list of bytes"))
    }
}

impl crate::Schema for Sample {}

/// A type that a signal can have: `bool`, `i64`, `f64`, `Vec<u8>`, or [`Sample`] for any.
pub trait SignalValue: Sized {
    #[doc(hidden)]
    fn into_sample(self) -> Sample;

    /// None if the sample has another type.
    #[doc(hidden)]
    fn from_sample(sample: Sample) -> Option<Self>;
}

macro_rules! signal_values {
    ($($rust:ty: $variant:ident;)*) => {$(
        impl SignalValue for $rust {
            fn into_sample(self) -> Sample {
                Sample::$variant(self)
            }

            fn from_sample(sample: Sample) -> Option<Self> {
                if let Sample::$variant(value) = sample { Some(value) } else { None }
            }
        }
    )*};
}

signal_values! {
    bool: Bool;
    i64: Integer;
    f64: Real;
    Vec<u8>: Bytes;
}

impl SignalValue for Sample {
    fn into_sample(self) -> Sample {
        self
    }

    fn from_sample(sample: Sample) -> Option<Self> {
        Some(sample)
    }
}

/// An input or an output of type `T`. A model reads the outputs and sets the inputs.
#[derive(Clone, Copy, Debug)]
pub struct Signal<'a, T> {
    name: &'a str,
    member: Option<&'a str>,
    kind: PhantomData<T>,
}

impl<'a, T> Signal<'a, T> {
    /// The signal that the machine file calls `name`.
    pub const fn named(name: &'a str) -> Self {
        Self { name, member: None, kind: PhantomData }
    }

    pub(crate) fn name(&self) -> Cow<'a, str> {
        self.member.map_or(Cow::Borrowed(self.name), |member| Cow::Owned([self.name, ".", member].concat()))
    }
}

/// Any number of signals, which the machine file binds as `family.member`.
#[derive(Clone, Copy, Debug)]
pub struct Family<T> {
    pub(crate) name: &'static str,
    kind: PhantomData<T>,
}

impl<T> Family<T> {
    /// The family that the machine file calls `name`.
    pub const fn named(name: &'static str) -> Self {
        Self { name, kind: PhantomData }
    }

    /// One member.
    pub fn at(self, member: &str) -> Signal<'_, T> {
        Signal { name: self.name, member: Some(member), kind: PhantomData }
    }
}

/// The name under which `ports!` declares a signal: its family's, if it is a member of one.
pub(crate) fn declared_name(signal: &str) -> &str {
    signal.split_once('.').map_or(signal, |(family, _)| family)
}

/// A connection to other components.
#[derive(Clone, Copy, Debug)]
pub struct Link(pub(crate) &'static str);

impl Link {
    /// The link that the machine file calls `name`.
    pub const fn named(name: &'static str) -> Self {
        Self(name)
    }
}

/// A package's signals and links, as `ports!` describes them.
#[derive(Clone, Copy, Debug)]
pub struct Ports {
    /// A JSON array.
    pub signals: &'static str,
    /// A JSON array.
    pub links: &'static str,
}

impl Ports {
    pub(crate) fn signal_specs(&self) -> Vec<Value> {
        match crate::json::parse(self.signals) {
            Ok(Value::Array(specs)) => specs,
            _ => Vec::new(),
        }
    }

    /// The vendor's safe value of each output or family under `params`. One that holds has none.
    pub(crate) fn safe_values(&self, params: &Value) -> crate::Table<f64> {
        let safe_value = |spec: &Value| {
            let rule = &spec["safe-when"][0];
            let applies = rule["params"].as_object().is_some_and(|all| all.iter().all(|(key, is)| params[key] == *is));
            let safe = if applies { &rule["safe"] } else { &spec["safe"] };
            let number = match safe.as_str() {
                Some("hold") => return None,
                Some("on") => 1.0,
                _ => safe.as_f64().unwrap_or(0.0),
            };
            Some((spec["name"].as_str()?.to_owned(), number))
        };
        self.signal_specs().iter().filter_map(safe_value).collect()
    }
}
