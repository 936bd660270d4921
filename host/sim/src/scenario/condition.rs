//! Conditions on paths.

use imc_contract::parse_duration;
use serde_json::Value;

use super::path::{Path, World};
use super::words::{Words, value};

const OPERATORS: [(&str, Operator); 9] = [
    ("==", Operator::Equal),
    ("=", Operator::Equal),
    ("!=", Operator::Unequal),
    ("<", Operator::Less),
    ("<=", Operator::AtMost),
    (">", Operator::Greater),
    (">=", Operator::AtLeast),
    ("contains", Operator::Contains),
    ("lacks", Operator::Lacks),
];

/// Alternatives, in each of which every comparison must hold.
#[derive(Clone, Debug)]
pub(super) struct Condition(Vec<Vec<Comparison>>);

#[derive(Clone, Debug)]
struct Comparison {
    path: Path,
    operator: Operator,
    wanted: Term,
    tolerance: f64,
}

#[derive(Clone, Copy, Debug)]
enum Operator {
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    Contains,
    Lacks,
}

#[derive(Clone, Debug)]
enum Term {
    Value(Value),
    Path(Path),
}

impl Condition {
    /// Reads as much of the line as is a condition. `known` are the names that `let` has given.
    pub(super) fn parse(words: &mut Words, known: &[String]) -> Result<Self, String> {
        let (mut alternatives, mut all) = (Vec::new(), Vec::new());
        loop {
            all.push(Comparison::parse(words, known)?);
            if !words.accept("and") {
                alternatives.push(std::mem::take(&mut all));
                if !words.accept("or") {
                    return Ok(Self(alternatives));
                }
            }
        }
    }

    pub(super) fn holds(&self, world: &World<'_>) -> bool {
        self.0.iter().any(|all| all.iter().all(|comparison| comparison.holds(world)))
    }

    /// What the paths of the comparisons that do not hold lead to.
    pub(super) fn explain(&self, world: &World<'_>) -> String {
        let failed = self.0.iter().flatten().filter(|comparison| !comparison.holds(world));
        let paths =
            failed.flat_map(|it| [Some(&it.path), if let Term::Path(path) = &it.wanted { Some(path) } else { None }]);
        paths.flatten().map(|path| world.describe(path)).collect::<Vec<_>>().join("; ")
    }
}

impl Comparison {
    fn parse(words: &mut Words, known: &[String]) -> Result<Self, String> {
        let path = words.next("a condition")?;
        let operator = words.optional().and_then(|word| OPERATORS.iter().find(|(spelling, _)| *spelling == word));
        let Some((_, operator)) = operator else {
            return Err(format!(
                "`{path}` needs one of ==, !=, <, <=, >, >=, contains or lacks after it, between spaces"
            ));
        };
        let word = words.next("the value to compare with")?;
        let wanted = match word.strip_prefix('@') {
            Some(path) => Term::Path(Path::parse(path, known)?),
            None if word == "none" => Term::Value(Value::Null),
            None => Term::Value(value(&word)?),
        };
        let orders = matches!(operator, Operator::Less | Operator::AtMost | Operator::Greater | Operator::AtLeast);
        if orders && matches!(&wanted, Term::Value(value) if number(value).is_none()) {
            return Err(format!("`{word}` is neither a number nor a duration"));
        }
        let mut tolerance = 0.0;
        if words.accept("+-") || words.accept("±") {
            let word = words.next("the tolerance")?;
            let found = number(&value(&word)?).filter(|tolerance| *tolerance >= 0.0 && !orders);
            tolerance = found.ok_or("a tolerance is a positive number, and goes with ==, !=, contains or lacks")?;
        }
        Ok(Self { path: Path::parse(&path, known)?, operator: *operator, wanted, tolerance })
    }

    fn holds(&self, world: &World<'_>) -> bool {
        let wanted = match &self.wanted {
            Term::Value(value) => value.clone(),
            Term::Path(path) => match world.value(path) {
                Value::Null => return false,
                value => value,
            },
        };
        world.values(&self.path).iter().all(|found| self.compare(found, &wanted))
    }

    fn compare(&self, found: &Value, wanted: &Value) -> bool {
        let order = || found.as_f64()?.partial_cmp(&number(wanted)?);
        match self.operator {
            Operator::Equal => self.matches(found, wanted),
            Operator::Unequal => !found.is_null() && !self.matches(found, wanted),
            Operator::Less => order().is_some_and(|order| order.is_lt()),
            Operator::AtMost => order().is_some_and(|order| order.is_le()),
            Operator::Greater => order().is_some_and(|order| order.is_gt()),
            Operator::AtLeast => order().is_some_and(|order| order.is_ge()),
            Operator::Contains => self.contains(found, wanted) == Some(true),
            Operator::Lacks => self.contains(found, wanted) == Some(false),
        }
    }

    fn matches(&self, found: &Value, wanted: &Value) -> bool {
        match (found, wanted) {
            (Value::Number(_), _) => found.as_f64().zip(number(wanted)).is_some_and(|(found, wanted)| {
                // 0.1 + 0.2 is 0.3 to whoever writes a scenario.
                (found - wanted).abs() <= self.tolerance + wanted.abs() * 1e-12
            }),
            (Value::Bool(bit), Value::String(word)) => word == if *bit { "on" } else { "off" },
            (Value::String(text), Value::Number(number)) => *text == number.to_string(),
            (Value::Array(found), Value::Array(wanted)) => {
                found.len() == wanted.len()
                    && found.iter().zip(wanted).all(|(found, wanted)| self.matches(found, wanted))
            }
            (Value::Object(found), Value::Object(wanted)) if !wanted.is_empty() => {
                wanted.iter().all(|(key, wanted)| found.get(key).is_some_and(|found| self.matches(found, wanted)))
            }
            _ => found == wanted,
        }
    }

    /// None for a value that has no parts.
    fn contains(&self, found: &Value, wanted: &Value) -> Option<bool> {
        match found {
            Value::String(text) => Some(text.contains(&super::words::spell(wanted))),
            Value::Array(items) => Some(items.iter().any(|item| self.matches(item, wanted))),
            Value::Object(table) => Some(table.contains_key(&super::words::spell(wanted))),
            _ => None,
        }
    }
}

/// A number, or a duration in seconds.
fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| Some(parse_duration(value.as_str()?).ok()?.as_secs_f64()))
}
