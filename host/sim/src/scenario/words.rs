//! The words of a step, and the values that they spell.

use std::collections::VecDeque;
use std::time::Duration;

use imc_contract::parse_duration;
use serde::Deserialize;
use serde::de::IntoDeserializer;
use serde_json::Value;

/// What is left of a step's line.
pub(super) struct Words(VecDeque<String>);

impl Words {
    /// Splits at spaces, but not inside quotes, brackets or braces.
    pub(super) fn split(line: &str) -> Result<Self, String> {
        let (mut words, mut word) = (VecDeque::new(), String::new());
        let (mut quote, mut depth) = (None, 0_usize);
        for c in line.chars().chain([' ']) {
            match (quote, c) {
                (Some(open), _) if c == open => quote = None,
                (Some(_), _) => {}
                (None, '\'' | '"') => quote = Some(c),
                (None, '[' | '{') => depth += 1,
                (None, ']' | '}') => {
                    depth = depth.checked_sub(1).ok_or_else(|| format!("this `{c}` closes nothing"))?
                }
                (None, '‘' | '’' | '“' | '”') => {
                    return Err(format!("`{c}` is a word processor's quote; type a plain one"));
                }
                (None, _) if c.is_whitespace() && depth == 0 => {
                    words.extend((!word.is_empty()).then(|| std::mem::take(&mut word)));
                    continue;
                }
                (None, _) => {}
            }
            word.push(c);
        }
        if word.is_empty() {
            Ok(Self(words))
        } else {
            Err(format!("a quote or a bracket is not closed in `{}`", word.trim()))
        }
    }

    pub(super) fn optional(&mut self) -> Option<String> {
        self.0.pop_front()
    }

    pub(super) fn next(&mut self, what: &str) -> Result<String, String> {
        self.optional().ok_or_else(|| format!("{what} is missing"))
    }

    /// Takes the next word if it is this one.
    pub(super) fn accept(&mut self, word: &str) -> bool {
        self.0.pop_front_if(|next| next == word).is_some()
    }

    /// Takes a word from anywhere in the line.
    pub(super) fn flag(&mut self, flag: &str) -> bool {
        self.0.iter().position(|word| word == flag).and_then(|at| self.0.remove(at)).is_some()
    }

    /// Takes a word and the one after it from anywhere in the line.
    pub(super) fn option(&mut self, name: &str) -> Result<Option<String>, String> {
        let Some(at) = self.0.iter().position(|word| word == name) else { return Ok(None) };
        self.0.remove(at);
        self.0.remove(at).map(Some).ok_or_else(|| format!("`{name}` needs a value"))
    }

    /// The rest of the line, which is a duration and may have spaces.
    pub(super) fn duration(&mut self) -> Result<Duration, String> {
        parse_duration(&self.rest())
    }

    pub(super) fn rest(&mut self) -> String {
        Vec::from(std::mem::take(&mut self.0)).join(" ")
    }

    /// The rest of the line, which is `KEY=VALUE`s.
    pub(super) fn arguments(&mut self) -> Result<Value, String> {
        let argument = |word: String| match word.split_once('=') {
            Some((key, text)) if !key.is_empty() && !key.starts_with('-') => Ok((key.to_owned(), value(text)?)),
            _ => Err(format!("`{word}` is not an argument; write `KEY=VALUE`, with no spaces around `=`")),
        };
        std::mem::take(&mut self.0).into_iter().map(argument).collect::<Result<_, _>>().map(Value::Object)
    }

    pub(super) fn end(&self) -> Result<(), String> {
        self.0.front().map_or(Ok(()), |word| Err(format!("`{word}` does not belong here")))
    }
}

/// A value as TOML writes it, or else a text.
pub(super) fn value(word: &str) -> Result<Value, String> {
    match word.parse::<toml_edit::Value>() {
        Ok(toml_edit::Value::Datetime(_)) => Ok(word.into()),
        Ok(toml_edit::Value::Float(number)) if !number.value().is_finite() => Ok(word.into()),
        Ok(toml) => Value::deserialize(toml.into_deserializer()).map_err(|error| error.to_string()),
        Err(error) if word.starts_with(['[', '{', '\'', '"']) => {
            Err(format!("`{word}` is not a value: {}", error.message().trim()))
        }
        Err(_) => Ok(word.into()),
    }
}

/// A value as a word that spells it.
pub(super) fn spell(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Null => "none".to_owned(),
        other => toml(other).map_or_else(|_| other.to_string(), |toml| toml.to_string()),
    }
}

pub(super) fn toml(value: &Value) -> Result<toml_edit::Value, String> {
    serde::Serialize::serialize(value, toml_edit::ser::ValueSerializer::new()).map_err(|error| error.to_string())
}

impl FromIterator<String> for Words {
    fn from_iter<I: IntoIterator<Item = String>>(words: I) -> Self {
        Self(words.into_iter().collect())
    }
}
