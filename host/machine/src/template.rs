//! `${...}` in the text of a group, or of an entry with `each`.

use std::collections::BTreeMap;
use std::rc::Rc;

use imc_contract::Name;

use crate::report::suggest;
use crate::tree::{Item, Kind};

/// Bounds the recursion of the parser below.
const LONGEST_EXPRESSION: usize = 200;

/// Groups that double a text at each level would otherwise fill the memory.
const LONGEST_TEXT: usize = 1 << 20;

/// What each name stands for.
pub(crate) type Variables = BTreeMap<Name, Rc<Item>>;

/// What a text comes to.
pub(crate) enum Filled<'a> {
    /// It was one variable and nothing else: that value, of whatever type.
    Variable(&'a Item),
    /// A number from one expression, or a text.
    Made(Kind),
}

/// What is wrong, and what would be right. None if a variable is at fault, and was reported.
pub(crate) type Failure = Option<(String, String)>;

fn fail<T>(problem: String, help: &str) -> Result<T, Failure> {
    Err(Some((problem, help.into())))
}

impl Filled<'_> {
    fn kind(&self) -> &Kind {
        match self {
            Self::Variable(item) => &item.kind,
            Self::Made(kind) => kind,
        }
    }
}

/// Replaces each `${...}`. A text that is just one keeps the type of its value.
pub(crate) fn fill<'a>(text: &str, variables: &'a Variables) -> Result<Filled<'a>, Failure> {
    match text.strip_prefix("${").and_then(|rest| rest.split_once('}')) {
        Some((expression, "")) => evaluate(expression, variables),
        _ => fill_text(text, variables).map(|text| Filled::Made(Kind::Text(text))),
    }
}

/// Replaces each `${...}` by its value as text, and `$${` by `${`.
pub(crate) fn fill_text(mut text: &str, variables: &Variables) -> Result<String, Failure> {
    let mut filled = String::new();
    while let Some((before, after)) = text.split_once("${") {
        filled.push_str(before);
        if before.ends_with('$') {
            filled.push('{');
            text = after;
            continue;
        }
        let Some((expression, rest)) = after.split_once('}') else {
            return fail(
                "`${` is never closed".into(),
                "end it with `}`, or write `$${` for the characters themselves",
            );
        };
        match evaluate(expression, variables)?.kind() {
            Kind::Broken => return Err(None),
            Kind::Text(value) => filled.push_str(value),
            whole @ (Kind::List(_) | Kind::Table(_)) => {
                let problem =
                    format!("`{}` is {}, which cannot be part of a text", expression.trim(), whole.describe());
                return fail(problem, "let it be the whole value, with nothing around it");
            }
            other => filled.push_str(&other.describe()),
        }
        if filled.len() > LONGEST_TEXT {
            return fail("this text grows beyond 1 MiB".into(), "shorten the values that go into it");
        }
        text = rest;
    }
    Ok(filled + text)
}

fn evaluate<'a>(expression: &str, variables: &'a Variables) -> Result<Filled<'a>, Failure> {
    if expression.len() > LONGEST_EXPRESSION {
        return fail("this expression is too long".into(), &format!("the limit is {LONGEST_EXPRESSION} characters"));
    }
    let mut parser = Parser { expression, rest: expression, variables };
    let value = parser.chain(0)?;
    if parser.rest.trim().is_empty() { Ok(value) } else { parser.malformed() }
}

struct Parser<'t, 'a> {
    expression: &'t str,
    rest: &'t str,
    variables: &'a Variables,
}

impl<'a> Parser<'_, 'a> {
    fn malformed<T>(&self) -> Result<T, Failure> {
        let help = "it may hold names, numbers, + - * / % and brackets";
        fail(format!("`{}` is not an expression", self.expression), help)
    }

    fn take(&mut self, any_of: &str) -> Option<char> {
        let rest = self.rest.trim_start();
        let next = rest.chars().next().filter(|next| any_of.contains(*next))?;
        self.rest = &rest[1..];
        Some(next)
    }

    /// Operands joined by the operators of one level of precedence.
    fn chain(&mut self, level: usize) -> Result<Filled<'a>, Failure> {
        let Some(operators) = ["+-", "*/%"].get(level) else { return self.operand() };
        let mut left = self.chain(level + 1)?;
        while let Some(operator) = self.take(operators) {
            left = calculate(left.kind(), operator, self.chain(level + 1)?.kind())?;
        }
        Ok(left)
    }

    fn operand(&mut self) -> Result<Filled<'a>, Failure> {
        match self.take("-(") {
            Some('-') => return calculate(&Kind::Integer(0), '-', self.operand()?.kind()),
            Some(_) => {
                let inner = self.chain(0)?;
                return if self.take(")").is_some() { Ok(inner) } else { self.malformed() };
            }
            None => {}
        }
        let rest = self.rest.trim_start();
        let end = rest.find(|c: char| !c.is_ascii_alphanumeric() && !matches!(c, '_' | '.'));
        let (word, rest) = rest.split_at(end.unwrap_or(rest.len()));
        self.rest = rest;
        if word.starts_with(|c: char| c.is_ascii_alphabetic()) {
            return self.variable(word).map(Filled::Variable);
        }
        let number = word.parse().map(Kind::Integer).or_else(|_| word.parse().map(Kind::Real));
        number.map(Filled::Made).or_else(|_| self.malformed())
    }

    /// A variable, or a part of one: `station.dock`.
    fn variable(&self, path: &str) -> Result<&'a Item, Failure> {
        let mut keys = path.split('.');
        let name = keys.next().unwrap_or_default();
        let Some(value) = self.variables.get(name) else {
            return fail(
                format!("there is no variable `{name}`"),
                &suggest(name, "here there are", self.variables.keys()),
            );
        };
        keys.try_fold(&**value, |item, key| match (item.child(key), &item.kind) {
            (Some(child), _) => Ok(child),
            (None, Kind::Broken) => Err(None),
            (None, Kind::Table(entries)) => {
                fail(format!("`{path}` is not set"), &suggest(key, "it has", entries.keys()))
            }
            (None, other) => fail(format!("`{path}` is not set"), &format!("{} has no part `{key}`", other.describe())),
        })
    }
}

fn calculate(left: &Kind, operator: char, right: &Kind) -> Result<Filled<'static>, Failure> {
    let real = |kind: &Kind| match kind {
        Kind::Broken => Err(None),
        Kind::Integer(whole) => Ok(*whole as f64),
        Kind::Real(real) => Ok(*real),
        other => fail(format!("`{operator}` cannot take {}", other.describe()), "it works on numbers"),
    };
    let result = if let (Kind::Integer(a), Kind::Integer(b)) = (left, right) {
        let operation = match operator {
            '+' => i64::checked_add,
            '-' => i64::checked_sub,
            '*' => i64::checked_mul,
            '/' => i64::checked_div_euclid,
            _ => i64::checked_rem_euclid,
        };
        operation(*a, *b).map(Kind::Integer)
    } else {
        let (a, b) = (real(left)?, real(right)?);
        let result = match operator {
            '+' => a + b,
            '-' => a - b,
            '*' => a * b,
            '/' => a / b,
            _ => a.rem_euclid(b),
        };
        result.is_finite().then_some(Kind::Real(result))
    };
    result.map(Filled::Made).ok_or_else(|| {
        let problem = format!("{} {operator} {} has no result", left.describe(), right.describe());
        Some((problem, "it divides by zero, or is too large".into()))
    })
}
