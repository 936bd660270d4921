//! Typed reading of the tree. A method that returns none has reported why.

use std::ops::RangeInclusive;
use std::time::Duration;

use imc_contract::{Name, closest, format_duration, parse_duration};
use serde_json::Value;

use crate::report::{Problems, suggest};
use crate::tree::{Entries, Item, Kind, Place};

/// Short enough for a file name, and for one label of a name in a certificate.
const LONGEST_NAME: usize = 63;

/// For what is done again and again. Anything shorter would keep a core busy.
pub(crate) const SHORTEST_PERIOD: Duration = Duration::from_micros(100);

/// A position in the tree.
#[derive(Clone, Copy)]
pub(crate) struct At<'a> {
    /// The key that led here.
    pub(crate) key: &'a str,
    pub(crate) item: &'a Item,
    pub(crate) problems: &'a Problems,
}

impl<'a> At<'a> {
    pub(crate) fn root(item: &'a Item, problems: &'a Problems) -> Self {
        Self { key: "the file", item, problems }
    }

    /// Reports a problem with the value.
    pub(crate) fn error(self, message: impl Into<String>, help: impl Into<String>) {
        self.problems.add(&self.item.place, message, help);
    }

    /// Reports a problem with the key.
    pub(crate) fn key_error(self, message: impl Into<String>, help: impl Into<String>) {
        self.problems.add(&self.item.key, message, help);
    }

    /// Reports a problem with the value, for which there is then no result.
    pub(crate) fn fail<T>(self, message: impl Into<String>, help: impl Into<String>) -> Option<T> {
        self.error(message, help);
        None
    }

    /// Reports that the value is not what the key takes.
    pub(crate) fn takes<T>(self, wanted: &str) -> Option<T> {
        self.cannot_be(format!("it takes {wanted}"))
    }

    fn cannot_be<T>(self, help: String) -> Option<T> {
        match &self.item.kind {
            Kind::Broken => None,
            kind => self.fail(format!("`{}` cannot be {}", self.key, kind.describe()), help),
        }
    }

    /// Whether this is a table. Reports nothing.
    pub(crate) fn is_table(self) -> bool {
        matches!(self.item.kind, Kind::Table(_))
    }

    pub(crate) fn table(self) -> Option<&'a Entries> {
        match &self.item.kind {
            Kind::Table(entries) => Some(entries),
            _ => self.takes("a table"),
        }
    }

    /// The entries of a table whose keys are the writer's choice.
    pub(crate) fn entries(self) -> impl Iterator<Item = Self> {
        self.table().into_iter().flatten().map(move |(key, item)| Self { key, item, ..self })
    }

    /// The entries of the table under `key`, if there is one.
    pub(crate) fn entries_of(self, key: &'a str) -> impl Iterator<Item = Self> {
        self.get(key).into_iter().flat_map(Self::entries)
    }

    /// Checks that this is a table with no keys but these. `owner` names it in a message.
    pub(crate) fn keys(self, owner: &str, known: &[&str]) -> Self {
        for entry in self.entries().filter(|entry| !known.contains(&entry.key)) {
            let help = suggest(entry.key, "the keys are", known.iter());
            entry.key_error(format!("{owner} has no key `{}`", entry.key), help);
        }
        self
    }

    /// The value under `key`, if there is one. Reports nothing.
    pub(crate) fn get(self, key: &'a str) -> Option<Self> {
        self.item.child(key).map(|item| Self { key, item, ..self })
    }

    /// The value under a key that must be there. A misspelling of it is for [`At::keys`] to report.
    pub(crate) fn need(self, key: &'a str, example: &str) -> Option<Self> {
        if let Kind::Table(entries) = &self.item.kind
            && closest(key, entries.keys()).is_none()
        {
            self.key_error(format!("`{}` has no `{key}`", self.key), format!("add a line such as: {key} = {example}"));
        }
        self.get(key)
    }

    /// The items of a list, and of lists within it. A lone value counts as a list of one.
    pub(crate) fn items(self) -> Vec<Self> {
        match &self.item.kind {
            Kind::List(items) => items.iter().flat_map(|item| Self { item, ..self }.items()).collect(),
            _ => vec![self],
        }
    }

    /// Text without the spaces around it. `wanted` says what it stands for.
    pub(crate) fn text(self, wanted: &str) -> Option<&'a str> {
        match &self.item.kind {
            Kind::Text(text) if !text.trim().is_empty() => Some(text.trim()),
            _ => self.takes(wanted),
        }
    }

    pub(crate) fn flag(self) -> Option<bool> {
        match self.item.kind {
            Kind::Bool(bit) => Some(bit),
            _ => self.takes("true or false, without quotes"),
        }
    }

    pub(crate) fn integer<T: TryFrom<i64>>(self, range: RangeInclusive<i64>) -> Option<T> {
        match self.item.kind {
            Kind::Integer(whole) if range.contains(&whole) => whole.try_into().ok(),
            _ => self.takes(&format!("a whole number from {} to {}", range.start(), range.end())),
        }
    }

    pub(crate) fn real(self) -> Option<f64> {
        match self.item.kind {
            Kind::Integer(whole) => Some(whole as f64),
            Kind::Real(real) if real.is_finite() => Some(real),
            _ => self.takes("a number"),
        }
    }

    /// A duration from `shortest` up to a day.
    pub(crate) fn duration(self, shortest: Duration) -> Option<Duration> {
        const LONGEST: Duration = Duration::from_hours(24);
        match parse_duration(self.text("a duration with a unit, such as \"250ms\"")?) {
            Ok(duration) if (shortest..=LONGEST).contains(&duration) => Some(duration),
            Ok(_) => self.takes(&format!("from {} to {}", format_duration(shortest), format_duration(LONGEST))),
            Err(why) => self.cannot_be(why.split_once("duration: ").map_or(why.as_str(), |(_, help)| help).to_owned()),
        }
    }

    /// One of some words, in any letter case. Messages show the first word for each value.
    pub(crate) fn choice<T: Copy + PartialEq>(self, words: &[(&str, T)]) -> Option<T> {
        let typed = if let Kind::Text(text) = &self.item.kind { text.trim() } else { "" };
        words.iter().find(|(word, _)| word.eq_ignore_ascii_case(typed)).map(|(_, value)| *value).or_else(|| {
            let mut shown = words.to_vec();
            shown.dedup_by_key(|(_, value)| *value);
            self.cannot_be(suggest(typed, "it takes one of", shown.iter().map(|(word, _)| word)))
        })
    }

    /// The value as JSON.
    pub(crate) fn json(self) -> Option<Value> {
        // Collected twice, so that one bad value does not hide the next.
        let all = |values: Vec<Option<Value>>| values.into_iter().collect::<Option<Vec<_>>>();
        Some(match &self.item.kind {
            Kind::Broken => return None,
            Kind::Bool(bit) => (*bit).into(),
            Kind::Integer(whole) => (*whole).into(),
            Kind::Real(_) => self.real()?.into(),
            Kind::Text(text) => text.as_str().into(),
            Kind::List(items) => all(items.iter().map(|item| Self { item, ..self }.json()).collect())?.into(),
            Kind::Table(entries) => {
                entries.keys().map(Name::as_str).zip(all(self.entries().map(Self::json).collect())?).collect()
            }
        })
    }

    /// The key as the name of a `noun`. A bad one is returned too, so that what refers to it is no further error.
    pub(crate) fn name(self, noun: &str) -> Name {
        check_name(self.key, noun, &self.item.key, self.problems);
        self.key.into()
    }

    /// The names in `among` that `reference` means, where this value was written: those of the
    /// innermost instance that has any. `*` stands for any characters, and `?` for one. `except` is never meant.
    pub(crate) fn find(self, reference: &str, among: &'a Entries, except: &str) -> Vec<&'a Name> {
        let prefixes = self.item.place.scope.iter().flat_map(|scope| &scope.prefixes).map(String::as_str);
        let within = |prefix: &str| -> Vec<&Name> {
            let whole = format!("{prefix}{reference}");
            if is_pattern(reference) {
                among.keys().filter(|name| *name != except && glob(whole.as_bytes(), name.as_bytes())).collect()
            } else {
                among
                    .get_key_value(whole.as_str())
                    .map(|(name, _)| name)
                    .filter(|name| *name != except)
                    .into_iter()
                    .collect()
            }
        };
        prefixes.chain([""]).map(within).find(|found| !found.is_empty()).unwrap_or_default()
    }

    /// As [`At::find`], and reports a reference that means nothing.
    pub(crate) fn refer(self, noun: &str, reference: &str, among: &'a Entries, except: &str) -> Vec<&'a Name> {
        let found = self.find(reference, among, except);
        if found.is_empty() {
            let prefix = self.item.place.scope.as_ref().and_then(|scope| scope.prefixes.first());
            let short = |name: &'a Name| prefix.and_then(|prefix| name.strip_prefix(prefix.as_str())).unwrap_or(name);
            self.problems.add_with(&self.item.place, format!("there is no {noun} `{reference}`"), || {
                suggest(reference, &format!("the {noun}s are"), among.keys().filter(|name| *name != except).map(short))
            });
        }
        found
    }

    /// What a name or a list of names refers to, each once, with the item that named it.
    pub(crate) fn references(self, noun: &str, among: &'a Entries, except: &str) -> Vec<(&'a Name, Self)> {
        let mut found = indexmap::IndexMap::new();
        for item in self.items() {
            let Some(reference) = item.text(&format!("the name of a {noun}, or a list of them")) else { continue };
            if reference == except && item.find(reference, among, except).is_empty() {
                item.error(format!("`{except}` cannot link to itself"), format!("name another {noun}"));
                continue;
            }
            for name in item.refer(noun, reference, among, except) {
                found.entry(name).or_insert(item);
            }
        }
        found.into_iter().collect()
    }
}

/// Names end up in zenoh keys, URLs, certificates and file names, so they are kept to what all of those take.
pub(crate) fn check_name(name: &str, noun: &str, place: &Place, problems: &Problems) {
    let help = match name.chars().find(|c| !is_name_char(*c)) {
        Some(c) => format!("it holds {c:?}; use the letters a to z without accents, digits, `-` and `_`"),
        None if !name.starts_with(|c: char| c.is_ascii_alphanumeric()) => {
            "begin it with a letter or a digit".to_owned()
        }
        None if name.len() > LONGEST_NAME => {
            format!("it has {} characters, and the limit is {LONGEST_NAME}", name.len())
        }
        None => return,
    };
    problems.add(place, format!("`{name}` cannot be the name of {noun}"), help);
}

fn is_name_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || matches!(c, '-' | '_')
}

/// Whether `text` is words of letters, digits, `-` and `_`, with dots between them.
pub(crate) fn is_dotted_name(text: &str) -> bool {
    text.split('.').all(|word| !word.is_empty() && word.chars().all(is_name_char))
}

fn glob(pattern: &[u8], name: &[u8]) -> bool {
    let fits =
        |part: &[u8], text: &[u8]| part.iter().zip(text).all(|(wanted, found)| wanted == found || *wanted == b'?');
    let mut parts = pattern.split(|byte| *byte == b'*');
    let first = parts.next().unwrap_or_default();
    let Some((_, rest)) = name.split_at_checked(first.len()).filter(|(start, _)| fits(first, start)) else {
        return false;
    };
    let Some(last) = parts.next_back() else { return rest.is_empty() };
    let middle = rest.len().checked_sub(last.len()).map(|end| rest.split_at(end)).filter(|(_, end)| fits(last, end));
    let mut parts = parts.filter(|part| !part.is_empty());
    let skip = |rest, part: &[u8]| {
        let at = <[u8]>::windows(rest, part.len()).position(|window| fits(part, window))?;
        Some(&rest[at + part.len()..])
    };
    middle.and_then(|(middle, _)| parts.try_fold(middle, skip)).is_some()
}

/// Whether a reference may stand for several names.
pub(crate) fn is_pattern(reference: &str) -> bool {
    reference.contains(['*', '?'])
}
