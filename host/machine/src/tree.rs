//! A TOML document as plain values, each of which knows where it was written.

use std::ops::Range;
use std::sync::Arc;

use imc_contract::Name;
use indexmap::IndexMap;

use crate::Layout;

/// The entries of a table, in the file's order.
pub(crate) type Entries = IndexMap<Name, Item>;

/// Where something was written, and for which copy if the text is used many times.
#[derive(Clone, Debug, Default)]
pub(crate) struct Place {
    pub(crate) span: Range<usize>,
    pub(crate) scope: Option<Arc<Scope>>,
}

/// One instance of a group, or one round of an `each`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Scope {
    /// Tells this copy from the others in a message.
    pub(crate) label: String,
    /// What the names in each enclosing instance begin with, innermost first: `f1-r2-`, `f1-`.
    pub(crate) prefixes: Vec<String>,
    /// The frame that layouts in it are relative to.
    pub(crate) frame: Option<Layout>,
}

/// A value with its key. In a list, the two places are the same.
#[derive(Clone, Debug, Default)]
pub(crate) struct Item {
    pub(crate) key: Place,
    pub(crate) place: Place,
    pub(crate) kind: Kind,
}

#[derive(Clone, Debug, Default)]
pub(crate) enum Kind {
    /// Stands for a value whose problem has been reported.
    #[default]
    Broken,
    Bool(bool),
    Integer(i64),
    Real(f64),
    Text(String),
    List(Vec<Item>),
    Table(Entries),
}

impl Place {
    pub(crate) fn of(span: Option<Range<usize>>) -> Self {
        Self { span: span.unwrap_or_default(), scope: None }
    }
}

impl Item {
    pub(crate) fn from_toml(key: Place, item: &toml_edit::Item) -> Self {
        match item {
            toml_edit::Item::Value(value) => Self::from_value(key, value),
            // A table that is not inline has no text of its own to point at, but for its name.
            toml_edit::Item::Table(table) => Self { place: key.clone(), key, kind: Kind::from_table(table) },
            toml_edit::Item::ArrayOfTables(tables) => {
                let item = |table: &toml_edit::Table| {
                    let place = Place::of(table.span());
                    Self { key: place.clone(), place, kind: Kind::from_table(table) }
                };
                Self { place: key.clone(), key, kind: Kind::List(tables.iter().map(item).collect()) }
            }
            toml_edit::Item::None => Self::default(),
        }
    }

    fn from_value(key: Place, value: &toml_edit::Value) -> Self {
        use toml_edit::Value;
        let kind = match value {
            Value::Boolean(bit) => Kind::Bool(*bit.value()),
            Value::Integer(whole) => Kind::Integer(*whole.value()),
            Value::Float(real) => Kind::Real(*real.value()),
            Value::String(text) => Kind::Text(text.value().replace("\r\n", "\n")),
            Value::Datetime(time) => Kind::Text(time.value().to_string()),
            Value::Array(list) => {
                Kind::List(list.iter().map(|one| Self::from_value(Place::of(one.span()), one)).collect())
            }
            Value::InlineTable(table) => Kind::from_table(table),
        };
        Self { place: Place::of(value.span().or_else(|| Some(key.span.clone()))), key, kind }
    }

    /// The entry of a table, or the item of a list if `key` is a position.
    pub(crate) fn child(&self, key: &str) -> Option<&Self> {
        match &self.kind {
            Kind::Table(entries) => entries.get(key),
            Kind::List(items) => items.get(key.parse::<usize>().ok()?),
            _ => None,
        }
    }

    /// The item at the end of `path`, or the last one on the way there.
    pub(crate) fn nearest(&self, path: &[impl AsRef<str>]) -> &Self {
        match path.split_first().and_then(|(key, rest)| Some((self.child(key.as_ref())?, rest))) {
            Some((child, rest)) => child.nearest(rest),
            None => self,
        }
    }

    /// Visits this item and all within it.
    pub(crate) fn walk(&self, visit: &mut impl FnMut(&Self)) {
        visit(self);
        match &self.kind {
            Kind::List(items) => items.iter().for_each(|item| item.walk(visit)),
            Kind::Table(entries) => entries.values().for_each(|item| item.walk(visit)),
            _ => {}
        }
    }
}

impl Kind {
    fn from_table(table: &dyn toml_edit::TableLike) -> Self {
        let place = |key| Place::of(table.key(key).and_then(toml_edit::Key::span));
        Self::Table(table.iter().map(|(key, item)| (key.into(), Item::from_toml(place(key), item))).collect())
    }

    /// The value in a message.
    pub(crate) fn describe(&self) -> String {
        match self {
            Self::Broken => "this".into(),
            Self::Bool(bit) => bit.to_string(),
            Self::Integer(whole) => whole.to_string(),
            Self::Real(real) => format!("{real:?}"),
            Self::Text(text) => format!("{text:?}"),
            Self::List(_) => "a list".into(),
            Self::Table(_) => "a table".into(),
        }
    }
}
