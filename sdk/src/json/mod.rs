//! JSON in and out. serde_json writes it and holds it; reading is done here.
//!
//! serde_json's own readers bring two float parsers, the standard float formatter and a second
//! visitor for every struct, which together are a third of a small component.

mod read;
mod typed;

pub(crate) use read::parse;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

/// Reads a typed value out of JSON, such as the outcome of a job.
pub fn decode<T: DeserializeOwned>(value: &Value) -> Result<T, String> {
    T::deserialize(typed::Reader(value)).map_err(|error| error.0)
}

/// Writes a typed value as JSON.
///
/// # Panics
///
/// If it holds a map whose keys are neither text nor numbers.
pub fn encode<T: Serialize + ?Sized>(value: &T) -> Value {
    // By way of text, so that each type is compiled for one serializer only.
    parse(&text(value)).unwrap_or_default()
}

pub(crate) fn text<T: Serialize + ?Sized>(value: &T) -> String {
    serde_json::to_string(value).unwrap_or_else(|_| panic!("the keys of a map must be text or numbers"))
}
