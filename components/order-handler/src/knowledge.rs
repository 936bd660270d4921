//! What is known of a product, and the values and conditions of its recipe in that light.

use std::cmp::Ordering;

use imc_sdk::prelude::*;

use crate::recipe::{Step, split};

/// What a fact reads as until a step sets it.
const NONE: &str = "none";

/// What a step's result reads as while there is none.
const UNKNOWN: &str = "unknown";

/// What is known of one product.
#[data]
#[derive(Default)]
pub(crate) struct Knowledge {
    pub(crate) args: Value,
    pub(crate) facts: Table<Value>,
    /// By step: what its provider offered, then what it returned, and its name as `provider`.
    pub(crate) results: Table<Value>,
}

impl Knowledge {
    fn look_up(&self, name: &str) -> Value {
        let (found, otherwise) = match name.split_once('.') {
            Some((step, key)) => (self.results.get(step).and_then(|result| result.get(key)), UNKNOWN),
            None => (self.args.get(name).or_else(|| self.facts.get(name)), NONE),
        };
        found.cloned().unwrap_or_else(|| otherwise.into())
    }

    fn resolve(&self, value: &Value) -> Value {
        value.as_str().and_then(|text| text.strip_prefix('$')).map_or_else(|| value.clone(), |name| self.look_up(name))
    }

    fn word(&self, word: &str) -> String {
        match self.resolve(&word.into()) {
            Value::String(text) => text,
            other => other.to_string(),
        }
    }

    /// The first of `conditions` that does not hold. Numbers compare as numbers, and all else as text.
    pub(crate) fn unmet<'a>(&self, conditions: &'a [String]) -> Option<&'a String> {
        let holds = |condition: &str| {
            let (left, holds, right) = split(condition)?;
            let (left, right) = (self.word(left), self.word(right));
            let number = |text: &str| text.parse::<f64>().ok();
            let order = number(&left).zip(number(&right)).and_then(|(left, right)| left.partial_cmp(&right));
            Some(match order.unwrap_or_else(|| left.cmp(&right)) {
                Ordering::Less => holds[0],
                Ordering::Equal => holds[1],
                Ordering::Greater => holds[2],
            })
        };
        conditions.iter().find(|condition| holds(condition) != Some(true))
    }

    /// What to ask a provider for.
    pub(crate) fn call(&self, step: &Step) -> Call {
        let mut args = json!({});
        step.args.iter().for_each(|(name, value)| args[name] = self.resolve(value));
        Call { name: self.word(&step.skill), args }
    }

    /// Takes note of what a step's provider has offered or returned.
    pub(crate) fn learn(&mut self, step: &Step, provider: &str, result: &Value) {
        let known = self.results.entry(step.name());
        *known = crate::overlay(known, result);
        known["provider"] = provider.into();
    }

    /// Sets the facts of a step that is done. Each is worked out from the facts as they were before.
    pub(crate) fn conclude(&mut self, step: &Step) {
        let before = self.clone();
        for (name, value) in step.sets.iter() {
            self.facts.insert(name, before.resolve(value));
        }
        self.facts.retain(|_, value| *value != NONE);
    }
}
