//! The values of signals.

use std::fmt;

use bytes::Bytes;
use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The value of a signal, in engineering units. In JSON it is bare, with bytes in hexadecimal.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// On or off.
    Bool(bool),
    /// A whole number.
    Integer(i64),
    /// A finite number.
    Real(f64),
    /// A block of data.
    Bytes(Bytes),
}

/// The type of a signal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SignalType {
    /// See [`Value::Bool`].
    Bool,
    /// See [`Value::Integer`].
    Integer,
    /// See [`Value::Real`].
    Real,
    /// See [`Value::Bytes`].
    Bytes,
}

impl SignalType {
    /// Off, zero or empty.
    pub fn zero(self) -> Value {
        match self {
            Self::Bool => Value::Bool(false),
            Self::Integer => Value::Integer(0),
            Self::Real => Value::Real(0.0),
            Self::Bytes => Value::Bytes(Bytes::new()),
        }
    }
}

impl fmt::Display for SignalType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Bool => "bool",
            Self::Integer => "integer",
            Self::Real => "real",
            Self::Bytes => "bytes",
        })
    }
}

impl Value {
    /// The value's type.
    pub fn kind(&self) -> SignalType {
        match self {
            Self::Bool(_) => SignalType::Bool,
            Self::Integer(_) => SignalType::Integer,
            Self::Real(_) => SignalType::Real,
            Self::Bytes(_) => SignalType::Bytes,
        }
    }

    /// Whether this is `true`.
    pub fn is_on(&self) -> bool {
        *self == Self::Bool(true)
    }

    /// The value as a `kind`, if it has an equal there: `1` is `true`, and `2` is `2.0`. Integers beyond 2⁵³ are rounded.
    pub fn convert(&self, kind: SignalType) -> Option<Self> {
        match (self, kind) {
            (Self::Real(real), _) if !real.is_finite() => None,
            _ if self.kind() == kind => Some(self.clone()),
            (Self::Integer(bit @ (0 | 1)), SignalType::Bool) => Some(Self::Bool(*bit == 1)),
            (Self::Integer(whole), SignalType::Real) => Some(Self::Real(*whole as f64)),
            (Self::Real(real), SignalType::Integer) if *real == (*real as i64) as f64 => {
                Some(Self::Integer(*real as i64))
            }
            _ => None,
        }
    }

    /// The opposite of a bool if `flip` is set; otherwise the same value.
    pub fn flipped(&self, flip: bool) -> Self {
        match self {
            Self::Bool(bit) => Self::Bool(*bit != flip),
            other => other.clone(),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(bit) => f.pad(if *bit { "on" } else { "off" }),
            Self::Integer(whole) => whole.fmt(f),
            Self::Real(real) => real.fmt(f),
            Self::Bytes(bytes) => f.pad(&format!("{} bytes", bytes.len())),
        }
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Bool(bit) => serializer.serialize_bool(*bit),
            Self::Integer(whole) => serializer.serialize_i64(*whole),
            Self::Real(real) => serializer.serialize_f64(*real),
            Self::Bytes(bytes) if serializer.is_human_readable() => serializer.serialize_str(&hex::encode(bytes)),
            Self::Bytes(bytes) => serializer.serialize_bytes(bytes),
        }
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ValueVisitor)
    }
}

struct ValueVisitor;

impl Visitor<'_> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("true, false, a finite number, or bytes in hexadecimal")
    }

    fn visit_bool<E>(self, bit: bool) -> Result<Value, E> {
        Ok(Value::Bool(bit))
    }

    fn visit_i64<E>(self, whole: i64) -> Result<Value, E> {
        Ok(Value::Integer(whole))
    }

    fn visit_u64<E: de::Error>(self, whole: u64) -> Result<Value, E> {
        whole.try_into().map(Value::Integer).map_err(E::custom)
    }

    fn visit_f64<E: de::Error>(self, real: f64) -> Result<Value, E> {
        if real.is_finite() { Ok(Value::Real(real)) } else { Err(E::invalid_value(de::Unexpected::Float(real), &self)) }
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Value, E> {
        let bytes = hex::decode(text).map_err(|_| E::invalid_value(de::Unexpected::Str(text), &self))?;
        Ok(Value::Bytes(bytes.into()))
    }

    fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Value, E> {
        Ok(Value::Bytes(Bytes::copy_from_slice(bytes)))
    }
}

/// Whether an input can be believed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Quality {
    /// Freshly read.
    Good,
    /// The device did not answer; the value is the last one known.
    Bad,
}

/// An input's value and quality.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reading {
    /// What was read.
    pub value: Value,
    /// Whether it can be believed.
    pub quality: Quality,
}

impl Reading {
    /// A reading that can be believed.
    pub fn good(value: Value) -> Self {
        Self { value, quality: Quality::Good }
    }

    /// A reading that cannot.
    pub fn bad(value: Value) -> Self {
        Self { value, quality: Quality::Bad }
    }

    /// The value, if it can be believed.
    pub fn trusted(&self) -> Option<&Value> {
        (self.quality == Quality::Good).then_some(&self.value)
    }
}

/// What an output does while its component may not move. In JSON: `"off"`, `"on"`, `"hold"` or a number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Safe {
    /// Off, or zero.
    #[default]
    Off,
    /// On, or one.
    On,
    /// Stay as it is.
    Hold,
    /// This number.
    #[serde(untagged)]
    Number(f64),
}

impl Safe {
    /// The value to drive on an output of type `kind`; none to hold.
    pub fn value(self, kind: SignalType) -> Option<Value> {
        let number = match self {
            Self::Hold => return None,
            Self::Off => 0.0,
            Self::On => 1.0,
            Self::Number(number) => number,
        };
        Some(match kind {
            SignalType::Bool => Value::Bool(number != 0.0),
            SignalType::Integer => Value::Integer(number.round() as i64),
            SignalType::Real => Value::Real(number),
            SignalType::Bytes => kind.zero(),
        })
    }
}

impl fmt::Display for Safe {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Off => f.pad("off"),
            Self::On => f.pad("on"),
            Self::Hold => f.pad("hold"),
            Self::Number(number) => number.fmt(f),
        }
    }
}
