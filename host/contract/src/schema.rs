//! The types of parameters and arguments, and the check of values against them.

use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::{Name, choices, closest, parse_duration};

/// A parameter, an argument, or a field of either.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Field {
    /// Its name.
    pub name: Name,
    /// What it means.
    #[serde(default)]
    pub doc: String,
    /// Its type, which in JSON stands beside the other keys.
    #[serde(flatten)]
    pub kind: Type,
    /// Its engineering unit.
    #[serde(default)]
    pub unit: Option<String>,
    /// Its value when left out, as a person would write it: `"2s"` for a duration.
    #[serde(default)]
    pub default: Option<Value>,
    /// Whether it may be left out although it has no default.
    #[serde(default)]
    pub optional: bool,
}

/// The type of a [`Field`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "kebab-case")]
#[allow(missing_docs, reason = "each variant's line covers its fields")]
pub enum Type {
    /// `true` or `false`.
    Bool,
    /// A whole number within inclusive bounds.
    Integer { min: Option<i64>, max: Option<i64> },
    /// A number within inclusive bounds.
    Real { min: Option<f64>, max: Option<f64> },
    /// A string.
    Text,
    /// Written with a unit; the component gets whole microseconds.
    Duration,
    /// One of some words.
    Choice { of: Vec<String> },
    /// Any number of items.
    List { items: Box<Type> },
    /// A table with keys of the writer's choosing.
    Map { values: Box<Type> },
    /// A table with these fields.
    Record { fields: Vec<Field> },
    /// Anything; the component checks it.
    Any,
}

/// Where values come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// A typed document: `"3"` is no number.
    Document,
    /// A command line or a form, where any value may arrive as text.
    Typed,
}

/// A value that does not fit its type.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mismatch {
    /// The keys and list positions that lead to it. For a missing field, they lead to its table.
    pub path: Vec<String>,
    /// Whether the last key of the path is at fault, and not its value.
    pub unknown_key: bool,
    /// What is wrong, naming the value.
    pub problem: String,
    /// What would be right.
    pub help: String,
}

impl fmt::Display for Mismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}; {}", self.problem, self.help)
    }
}

/// Checks a table against `fields`, and returns it as a component gets it: with defaults filled in
/// and durations in microseconds. `null` counts as an empty table. Every mismatch is reported.
pub fn check_fields(fields: &[Field], given: &Value, source: Source) -> Result<Value, Vec<Mismatch>> {
    let mut checker = Checker { source, path: Vec::new(), mismatches: Vec::new() };
    let checked = match given {
        Value::Object(table) => checker.record(fields, table),
        Value::Null => checker.record(fields, &Map::new()),
        other => checker.reject(format!("{other} is not a table"), "give names with values".to_owned()),
    };
    if checker.mismatches.is_empty() { Ok(checked) } else { Err(checker.mismatches) }
}

struct Checker {
    source: Source,
    path: Vec<String>,
    mismatches: Vec<Mismatch>,
}

impl Checker {
    fn reject(&mut self, problem: String, help: String) -> Value {
        self.mismatches.push(Mismatch { path: self.path.clone(), unknown_key: false, problem, help });
        Value::Null
    }

    fn dotted(&self, key: &str) -> String {
        self.path.iter().map(String::as_str).chain([key]).collect::<Vec<_>>().join(".")
    }

    fn inside(&mut self, key: &str, kind: &Type, given: &Value) -> Value {
        let name = self.dotted(key);
        self.path.push(key.to_owned());
        let checked =
            self.value(kind, given).unwrap_or_else(|help| self.reject(format!("`{name}` cannot be {given}"), help));
        self.path.pop();
        checked
    }

    fn record(&mut self, fields: &[Field], table: &Map<String, Value>) -> Value {
        let names = || fields.iter().map(|field| &field.name);
        let mut misspelt = Vec::new();
        for key in table.keys().filter(|key| !names().any(|name| name == key.as_str())) {
            let meant = closest(key, names());
            let guess = meant.map_or_else(String::new, |name| format!("did you mean `{name}`? "));
            misspelt.extend(meant);
            self.mismatches.push(Mismatch {
                path: self.path.iter().chain([key]).cloned().collect(),
                unknown_key: true,
                problem: format!("`{}` is unknown", self.dotted(key)),
                help: format!("{guess}the choices are: {}", choices(names())),
            });
        }
        let mut checked = Map::new();
        for field in fields {
            match table.get(field.name.as_str()).filter(|given| !given.is_null()).or(field.default.as_ref()) {
                Some(given) => {
                    checked.insert(field.name.to_string(), self.inside(&field.name, &field.kind, given));
                }
                None if field.optional || misspelt.contains(&&field.name) => {}
                None => {
                    self.reject(
                        format!("`{}` is missing", self.dotted(&field.name)),
                        format!("it takes {}", field.kind),
                    );
                }
            }
        }
        Value::Object(checked)
    }

    /// An error is the help for a value that is wrong as a whole.
    fn value(&mut self, kind: &Type, given: &Value) -> Result<Value, String> {
        let takes_text = matches!(kind, Type::Text | Type::Duration | Type::Choice { .. });
        let retyped = match given {
            _ if self.source == Source::Document => None,
            Value::String(text) if !takes_text => serde_json::from_str(text).ok(),
            Value::Number(_) | Value::Bool(_) if takes_text => Some(Value::String(given.to_string())),
            _ => None,
        };
        let given = retyped.as_ref().unwrap_or(given);
        let fits = match (kind, given) {
            (Type::Any, _) | (Type::Bool, Value::Bool(_)) | (Type::Text, Value::String(_)) => true,
            (Type::Integer { min, max }, _) => given.as_i64().is_some_and(|whole| within(whole, *min, *max)),
            (Type::Real { min, max }, _) => given.as_f64().is_some_and(|real| within(real, *min, *max)),
            (Type::Choice { of }, Value::String(word)) => of.contains(word),
            (Type::Duration, Value::String(text)) => return Ok((parse_duration(text)?.as_micros() as u64).into()),
            (Type::List { items }, Value::Array(list)) => {
                return Ok(list
                    .iter()
                    .enumerate()
                    .map(|(at, item)| self.inside(&at.to_string(), items, item))
                    .collect());
            }
            (Type::Map { values }, Value::Object(table)) => {
                return Ok(table.iter().map(|(key, item)| (key.clone(), self.inside(key, values, item))).collect());
            }
            (Type::Record { fields }, Value::Object(table)) => return Ok(self.record(fields, table)),
            _ => false,
        };
        if fits { Ok(given.clone()) } else { Err(format!("it takes {kind}")) }
    }
}

fn within<T: PartialOrd>(value: T, min: Option<T>, max: Option<T>) -> bool {
    min.is_none_or(|min| value >= min) && max.is_none_or(|max| value <= max)
}

fn bounded<T: fmt::Display>(f: &mut fmt::Formatter<'_>, noun: &str, min: Option<T>, max: Option<T>) -> fmt::Result {
    match (min, max) {
        (Some(min), Some(max)) => write!(f, "{noun} from {min} to {max}"),
        (Some(min), None) => write!(f, "{noun} of at least {min}"),
        (None, Some(max)) => write!(f, "{noun} of at most {max}"),
        (None, None) => f.write_str(noun),
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool => f.write_str("true or false"),
            Self::Integer { min, max } => bounded(f, "a whole number", *min, *max),
            Self::Real { min, max } => bounded(f, "a number", *min, *max),
            Self::Text => f.write_str("text"),
            Self::Duration => f.write_str("a duration with a unit, such as \"2s\""),
            Self::Choice { of } => write!(f, "one of: {}", choices(of)),
            Self::List { items } => write!(f, "a list, each item {items}"),
            Self::Map { values } => write!(f, "a table, each value {values}"),
            Self::Record { fields } => write!(f, "a table of: {}", choices(fields.iter().map(|field| &field.name))),
            Self::Any => f.write_str("any value"),
        }
    }
}
