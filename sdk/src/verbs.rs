//! Between typed values and the names and JSON that the contract carries.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::json::{decode, encode, parse, text};

/// A name with arguments: a skill, command, timer or note that no enum spells out.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Call {
    /// The skill, command, timer or topic.
    pub name: String,
    /// Its arguments, an object.
    pub args: Value,
}

impl Call {
    /// `name`, with these arguments.
    pub fn new(name: &str, args: Value) -> Self {
        Self { name: name.to_owned(), args }
    }

    /// One string that tells this call from every other, as a timer needs.
    pub(crate) fn key(self) -> String {
        if self.is_bare() && !self.name.contains(':') {
            self.name
        } else {
            [&self.name, ":", &text(&self.args)].concat()
        }
    }

    pub(crate) fn from_key(key: &str) -> Self {
        let split = |(at, _): (usize, char)| Some(Self::new(&key[..at], parse(key[at..].strip_prefix(':')?).ok()?));
        key.char_indices().find_map(split).unwrap_or_else(|| Self::new(key, Value::Object(Map::new())))
    }

    fn is_bare(&self) -> bool {
        self.args.as_object().is_some_and(Map::is_empty)
    }

    fn from_variant(variant: Value) -> Self {
        let bare = |name| Self { name, args: Value::Object(Map::new()) };
        match variant {
            Value::String(name) => bare(name),
            Value::Object(tagged) => {
                tagged.into_iter().next().map_or_else(|| bare(String::new()), |(name, args)| Self { name, args })
            }
            _ => bare(String::new()),
        }
    }

    fn to_variant(&self) -> Value {
        let mut tagged = Map::new();
        tagged.insert(self.name.clone(), self.args.clone());
        Value::Object(tagged)
    }
}

/// An enum whose variants are skills, commands, faults, timers or notes, and whose fields are their arguments.
///
/// `#[data]` and `#[schema]` implement it. `()` has no variants, and [`Call`] stands for any.
pub trait Verbs: Serialize + DeserializeOwned {
    /// The variant's name and fields.
    fn to_call(&self) -> Call {
        Call::from_variant(encode(self))
    }

    /// The variant that `call` names.
    fn from_call(call: &Call) -> Result<Self, String> {
        decode(&call.to_variant())
    }
}

impl Verbs for () {
    fn from_call(call: &Call) -> Result<Self, String> {
        Err(["it knows no `", &call.name, "`"].concat())
    }
}

impl Verbs for Call {
    fn to_call(&self) -> Call {
        self.clone()
    }

    fn from_call(call: &Call) -> Result<Self, String> {
        Ok(call.clone())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_timers_key_gives_its_call_back_whatever_its_name() {
        for name in ["dwell", "zone:1", "a:b:", ":{}"] {
            for args in [json!({}), json!({ "at": "1:2" })] {
                let call = Call::new(name, args);
                assert_eq!(Call::from_key(&call.clone().key()), call);
            }
        }
    }
}
