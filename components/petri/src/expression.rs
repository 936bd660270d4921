//! Conditions and sums over named values, such as `code.done and level - 5 > code.value`.
//!
//! Everything is a number, with true as 1. A value that is not known makes the result unknown,
//! unless the other side of an `and` or an `or` settles it.

use imc_sdk::Value;

/// How deep brackets and `not` may nest.
const DEEPEST: usize = 32;
const UNKNOWN: f64 = f64::NAN;

/// The operators that stand between two values, loosest first. `not` binds between `and` and the comparisons.
const LEVELS: [&[&str]; 5] = [&["or"], &["and"], &["==", "!=", "<=", ">=", "<", ">"], &["+", "-"], &["*", "/"]];
const COMPARISON: usize = 2;

/// The value of `text`, if that is known. `lookup` gives those of the names.
pub(crate) fn value(text: &str, lookup: &dyn Fn(&str) -> Option<f64>) -> Option<f64> {
    evaluate(text, &|name| Ok(lookup(name).unwrap_or(UNKNOWN))).ok().filter(|value| value.is_finite())
}

/// Says what is wrong with `text`. It may use `names`, where one that ends in `.*` stands for any with that beginning.
pub fn check(text: &str, names: &[String]) -> Result<(), String> {
    let known = |name: &str| {
        let fits = |known: &String| known.strip_suffix('*').map_or(known == name, |stem| name.starts_with(stem));
        if names.iter().any(fits) { Ok(UNKNOWN) } else { Err(format!("`{name}` is none of: {}", names.join(", "))) }
    };
    evaluate(text, &known).map(drop).map_err(|why| format!("in `{text}`: {why}"))
}

fn evaluate(text: &str, lookup: &dyn Fn(&str) -> Result<f64, String>) -> Result<f64, String> {
    let mut reader = Reader { rest: text, lookup, depth: 0 };
    let value = reader.level(0)?;
    match reader.peek() {
        "" => Ok(value),
        token => Err(format!("`{token}` is out of place; the operators are: and or not == != < <= > >= + - * /")),
    }
}

struct Reader<'a> {
    rest: &'a str,
    lookup: &'a dyn Fn(&str) -> Result<f64, String>,
    depth: usize,
}

impl<'a> Reader<'a> {
    /// The next token, which is empty at the end.
    fn peek(&mut self) -> &'a str {
        self.rest = self.rest.trim_start();
        let Some(first) = self.rest.chars().next() else { return "" };
        // A name may hold a hyphen, so a minus after a name needs a space.
        let in_word =
            |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '.' || c == '-' && !first.is_ascii_digit();
        let length = if first != '-' && in_word(first) {
            self.rest.find(|c| !in_word(c)).unwrap_or(self.rest.len())
        } else if "=!<>".contains(first) && self.rest[1..].starts_with('=') {
            2
        } else {
            first.len_utf8()
        };
        &self.rest[..length]
    }

    fn take(&mut self) -> &'a str {
        let token = self.peek();
        self.rest = &self.rest[token.len()..];
        token
    }

    fn nested(&mut self, level: usize) -> Result<f64, String> {
        self.depth += 1;
        let value = if self.depth > DEEPEST { Err("it nests too deeply".to_owned()) } else { self.level(level) };
        self.depth -= 1;
        value
    }

    fn level(&mut self, level: usize) -> Result<f64, String> {
        let Some(operators) = LEVELS.get(level) else { return self.term() };
        if level == COMPARISON && matches!(self.peek(), "not" | "!") {
            self.take();
            return Ok(apply("==", self.nested(level)?, 0.0));
        }
        let mut left = self.level(level + 1)?;
        while operators.contains(&self.peek()) {
            left = apply(self.take(), left, self.level(level + 1)?);
            if level == COMPARISON && operators.contains(&self.peek()) {
                return Err("join two comparisons with `and`".to_owned());
            }
        }
        Ok(left)
    }

    fn term(&mut self) -> Result<f64, String> {
        match self.take() {
            "" => Err("it ends where a value is needed".to_owned()),
            "true" => Ok(1.0),
            "false" => Ok(0.0),
            "-" => Ok(-self.nested(LEVELS.len())?),
            "(" => {
                let value = self.nested(0)?;
                if self.take() == ")" { Ok(value) } else { Err("a `(` is not closed".to_owned()) }
            }
            token => match token.parse::<Value>().ok().and_then(|json| json.as_f64()) {
                Some(number) => Ok(number),
                None if token.starts_with(|c: char| c.is_ascii_alphanumeric()) => (self.lookup)(token),
                None => Err(format!("`{token}` is no number and no name")),
            },
        }
    }
}

fn apply(operator: &str, left: f64, right: f64) -> f64 {
    let is_true = |value: f64| !value.is_nan() && value != 0.0;
    match operator {
        "or" if is_true(left) || is_true(right) => 1.0,
        "and" if left == 0.0 || right == 0.0 => 0.0,
        _ if left.is_nan() || right.is_nan() => UNKNOWN,
        "or" => 0.0,
        "and" => 1.0,
        "==" => f64::from(left == right),
        "!=" => f64::from(left != right),
        "<=" => f64::from(left <= right),
        ">=" => f64::from(left >= right),
        "<" => f64::from(left < right),
        ">" => f64::from(left > right),
        "+" => left + right,
        "-" => left - right,
        "*" => left * right,
        _ => left / right,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn operators_bind_as_usual_and_an_unknown_value_spreads() {
        let lookup = |name: &str| (name == "tank-1.level").then_some(4.0);
        let cases = [
            ("1 + 2*3-0.5", Some(6.5)),
            ("-(tank-1.level - 10) / 2", Some(3.0)),
            ("8 / 2 / 2", Some(2.0)),
            ("not tank-1.level < 4 and true", Some(1.0)),
            ("true or false and false", Some(1.0)),
            ("tank-1.level>=4 and !(1!=1)", Some(1.0)),
            ("not bad", None),
            ("bad != 1", None),
            ("bad or true", Some(1.0)),
            ("bad and false", Some(0.0)),
            ("bad and true", None),
            ("1 / 0", None),
        ];
        for (text, expected) in cases {
            assert_eq!(value(text, &lookup), expected, "{text}");
        }
    }

    #[test]
    fn a_mistake_is_named() {
        let names = ["sensor", "code.*"].map(str::to_owned);
        assert_eq!(check("sensor and code.value > 1", &names), Ok(()));
        let deep = "(".repeat(1000);
        let cases = [
            ("sensr", "in `sensr`: `sensr` is none of: sensor, code.*"),
            ("true or code", "`code` is none of"),
            ("sensor = 1", "`=` is out of place"),
            ("sensor && sensor", "`&` is out of place"),
            ("sensor > 1,5", "`,` is out of place"),
            ("1 < sensor < 2", "join two comparisons"),
            ("(sensor", "not closed"),
            ("sensor ≥", "`≥` is out of place"),
            ("", "ends where a value is needed"),
            (&deep, "too deeply"),
        ];
        for (text, expected) in cases {
            let error = check(text, &names).unwrap_err();
            assert!(error.contains(expected), "{error}");
        }
    }
}
