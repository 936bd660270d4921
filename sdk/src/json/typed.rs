//! From a value to a type. Each hint calls one method of the visitor, so that the others are not compiled in.

use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, Expected, Unexpected, Visitor};
use serde_json::Value;

#[derive(Debug)]
pub(super) struct Error(pub(super) String);

type Result<T> = std::result::Result<T, Error>;

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Error {}

impl de::Error for Error {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self(format!("{message}"))
    }

    fn invalid_type(_: Unexpected, expected: &dyn Expected) -> Self {
        Self(format!("expected {expected}"))
    }

    fn invalid_value(found: Unexpected, expected: &dyn Expected) -> Self {
        Self::invalid_type(found, expected)
    }
}

fn expected(what: &str) -> Error {
    Error(["expected ", what].concat())
}

#[derive(Clone, Copy)]
pub(super) struct Reader<'a>(pub(super) &'a Value);

/// Implements hints by one function that takes the visitor last.
macro_rules! hints {
    ($by:ident: $($hint:ident($($kind:ty),*))*) => {$(
        fn $hint<V: Visitor<'de>>(self, $(_: $kind,)* visitor: V) -> Result<V::Value> {
            self.$by(visitor)
        }
    )*};
}

impl<'de> Reader<'de> {
    fn bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_bool(self.0.as_bool().ok_or_else(|| expected("true or false"))?)
    }

    fn unsigned<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_u64(self.0.as_u64().ok_or_else(|| expected("a whole number of at least 0"))?)
    }

    fn signed<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_i64(self.0.as_i64().ok_or_else(|| expected("a whole number"))?)
    }

    fn real<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_f64(self.0.as_f64().ok_or_else(|| expected("a finite number"))?)
    }

    fn text<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_str(self.0.as_str().ok_or_else(|| expected("text"))?)
    }

    fn list<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_seq(Items(self.0.as_array().ok_or_else(|| expected("a list"))?.iter()))
    }

    fn table<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_map(Entries { rest: self.0.as_object().ok_or_else(|| expected("a table"))?.iter(), entry: None })
    }

    fn nothing<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }
}

impl<'de> Deserializer<'de> for Reader<'de> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.0 {
            Value::Null => self.nothing(visitor),
            Value::Bool(_) => self.bool(visitor),
            Value::Number(number) if number.is_u64() => self.unsigned(visitor),
            Value::Number(number) if number.is_i64() => self.signed(visitor),
            Value::Number(_) => self.real(visitor),
            Value::String(_) => self.text(visitor),
            Value::Array(_) => self.list(visitor),
            Value::Object(_) => self.table(visitor),
        }
    }

    hints!(bool: deserialize_bool());
    hints!(unsigned: deserialize_u8() deserialize_u16() deserialize_u32() deserialize_u64());
    hints!(signed: deserialize_i8() deserialize_i16() deserialize_i32() deserialize_i64());
    hints!(real: deserialize_f32() deserialize_f64());
    hints!(text: deserialize_char() deserialize_str() deserialize_string() deserialize_identifier());
    hints!(list: deserialize_seq() deserialize_bytes() deserialize_byte_buf());
    hints!(list: deserialize_tuple(usize) deserialize_tuple_struct(&'static str, usize));
    hints!(table: deserialize_map() deserialize_struct(&'static str, &'static [&'static str]));
    hints!(nothing: deserialize_unit() deserialize_unit_struct(&'static str) deserialize_ignored_any());

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if self.0.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &'static str, visitor: V) -> Result<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(self, _: &str, _: &[&str], visitor: V) -> Result<V::Value> {
        visitor.visit_enum(Variant::of(self.0)?)
    }
}

struct Items<'a>(std::slice::Iter<'a, Value>);

impl<'de> de::SeqAccess<'de> for Items<'de> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        self.0.next().map(|item| seed.deserialize(Reader(item))).transpose()
    }
}

struct Entries<'a> {
    rest: serde_json::map::Iter<'a>,
    entry: Option<(&'a String, &'a Value)>,
}

#[inline(never)]
fn within(name: &str, Error(why): Error) -> Error {
    Error(["`", name, "`: ", &why].concat())
}

impl<'de> de::MapAccess<'de> for Entries<'de> {
    type Error = Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        self.entry = self.rest.next();
        self.entry.map(|(name, _)| seed.deserialize(Key(name))).transpose()
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value> {
        let (name, value) = self.entry.ok_or_else(|| expected("a value"))?;
        seed.deserialize(Reader(value)).map_err(|error| within(name, error))
    }
}

/// The name of a field or a variant, or the key of a map. JSON writes a number that is a key as text.
struct Key<'a>(&'a str);

impl Key<'_> {
    fn number<'de, V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match (self.0.parse(), self.0.parse()) {
            (Ok(unsigned), _) => visitor.visit_u64(unsigned),
            (_, signed) => visitor.visit_i64(signed.map_err(|_| expected("a whole number as a key"))?),
        }
    }
}

impl<'de> Deserializer<'de> for Key<'de> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_str(self.0)
    }

    hints!(number: deserialize_u8() deserialize_u16() deserialize_u32() deserialize_u64());
    hints!(number: deserialize_i8() deserialize_i16() deserialize_i32() deserialize_i64());

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &'static str, visitor: V) -> Result<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(self, _: &str, _: &[&str], visitor: V) -> Result<V::Value> {
        visitor.visit_enum(Variant(self.0, &Value::Null))
    }

    serde::forward_to_deserialize_any! {
        bool f32 f64 char str string bytes byte_buf option unit unit_struct seq tuple tuple_struct map struct
        identifier ignored_any
    }
}

struct Variant<'a>(&'a str, &'a Value);

impl<'a> Variant<'a> {
    fn of(value: &'a Value) -> Result<Self> {
        let tagged = || value.as_object()?.iter().next().map(|(name, fields)| Self(name, fields));
        value.as_str().map(|name| Self(name, &Value::Null)).or_else(tagged).ok_or_else(|| expected("a word"))
    }
}

impl<'de> de::EnumAccess<'de> for Variant<'de> {
    type Error = Error;
    type Variant = Reader<'de>;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Reader<'de>)> {
        Ok((seed.deserialize(Key(self.0))?, Reader(self.1)))
    }
}

impl<'de> de::VariantAccess<'de> for Reader<'de> {
    type Error = Error;

    fn unit_variant(self) -> Result<()> {
        Ok(())
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value> {
        seed.deserialize(self)
    }

    hints!(list: tuple_variant(usize));
    hints!(table: struct_variant(&'static [&'static str]));
}
