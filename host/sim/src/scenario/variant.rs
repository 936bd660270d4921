//! A machine file with some keys changed.

use serde_json::{Map, Value};
use toml_edit::{DocumentMut, Item, TableLike};

use super::words::toml;

/// A machine file's text, changed by a variant that is written as under `[variants.NAME]`.
pub fn with_variant(machine: &str, variant: &str) -> Result<String, String> {
    apply(machine, &toml_edit::de::from_str(variant).map_err(|error| error.to_string())?)
}

pub(super) fn apply(machine: &str, variant: &Map<String, Value>) -> Result<String, String> {
    let mut document: DocumentMut = machine.parse().map_err(|error: toml_edit::TomlError| error.to_string())?;
    let mut changes = variant.clone();
    let removed: Vec<String> = serde_json::from_value(changes.remove("remove").unwrap_or(Value::Array(Vec::new())))
        .map_err(|_| "`remove` takes a list of keys, such as [\"components.h3\"]")?;
    for key in &removed {
        remove(document.as_table_mut(), key).ok_or_else(|| format!("the machine file has no `{key}` to remove"))?;
    }
    merge(document.as_table_mut(), &changes)?;
    Ok(document.to_string())
}

fn remove(table: &mut dyn TableLike, key: &str) -> Option<Item> {
    table.remove(key).or_else(|| {
        let (first, rest) = key.split_once('.')?;
        remove(table.get_mut(first)?.as_table_like_mut()?, rest)
    })
}

fn merge(table: &mut dyn TableLike, changes: &Map<String, Value>) -> Result<(), String> {
    for (key, value) in changes {
        match (table.get_mut(key).and_then(Item::as_table_like_mut), value) {
            (Some(inner), Value::Object(changes)) => merge(inner, changes)?,
            _ => {
                // A key keeps the spacing of the table header that it may have had.
                if table.get(key).is_some_and(|item| !item.is_value()) {
                    table.remove(key);
                }
                table.insert(key, Item::Value(toml(value)?));
            }
        }
    }
    Ok(())
}
