//! Changes a machine file and leaves the rest of it alone: comments, spacing, line ends and encoding.

use toml_edit::{DocumentMut, Item, Table};

use crate::{MachineFile, Use};

/// The file with another `use` for one component.
///
/// For one that a group or `each` makes, that goes under `[overrides]`, so that its fellows keep theirs.
pub fn set_use(bytes: &[u8], component: &str, uses: &Use) -> Result<Vec<u8>, String> {
    let file = MachineFile::parse("the machine file", bytes).map_err(|report| report.problems()[0].message.clone())?;
    if !file.has_component(component) {
        return Err(format!("the machine file has no component `{component}`"));
    }
    let document = file.document();
    let value = toml_edit::Value::from(uses.to_string());
    let written = |table| {
        document.root.child(table)?.child(component).filter(|entry| entry.child("each").is_none())?.child("use")
    };
    let mut text = document.text.clone();
    if let Some(old) = written("overrides").or(written("components")) {
        text.content.replace_range(old.place.span.clone(), &value.to_string());
    } else {
        let mut toml: DocumentMut = text.content.parse().map_err(|error| format!("{error}"))?;
        let mut table: &mut dyn toml_edit::TableLike = toml.as_table_mut();
        for key in ["overrides", component] {
            let mut new = Table::new();
            new.set_implicit(true);
            // An inline table takes a new table in only through `insert`, which converts it.
            if !table.contains_key(key) {
                table.insert(key, Item::Table(new));
            }
            let inner = table.get_mut(key).and_then(Item::as_table_like_mut);
            table = inner.ok_or_else(|| format!("`{key}` is not a table in the machine file"))?;
        }
        table.insert("use", Item::Value(value));
        let line_end = if text.content.contains("\r\n") { "\r\n" } else { "\n" };
        text.content = toml.to_string().replace("\r\n", "\n").replace('\n', line_end);
    }
    text.encode().ok_or_else(|| format!("the machine file's code page cannot hold `{uses}`; save the file as UTF-8"))
}
