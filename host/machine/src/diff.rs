//! What tells two definitions apart, in the words of the machine file.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use imc_contract::{Field, Name, Type, format_duration};
use indexmap::IndexMap;
use serde::Serialize;
use serde_json::{Value, json};

use crate::{Binding, Component, Condition, Definition, Device, Interlock, Location, Point};

/// One entry that was added or removed, or one setting that changed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Difference {
    /// What happened to it.
    pub change: Change,
    /// The entry, such as `components.h1` or `timing`.
    pub entry: String,
    /// For a change, the setting within the entry, such as `params.stroke`.
    pub key: Option<String>,
    /// The setting as it was, if it was set.
    pub old: Option<String>,
    /// The setting as it is to be, if it is set.
    pub new: Option<String>,
}

/// The kinds of [`Difference`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Change {
    /// Only the new definition has the entry.
    Add,
    /// Only the old one has it.
    Remove,
    /// Both have it.
    Change,
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [key, old, new] = [&self.key, &self.old, &self.new].map(|text| text.as_deref().unwrap_or("not set"));
        match self.change {
            Change::Add => write!(f, "+ {}", self.entry),
            Change::Remove => write!(f, "- {}", self.entry),
            Change::Change => write!(f, "~ {}: {key} {old} -> {new}", self.entry),
        }
    }
}

/// Every difference between two definitions. The order of a file's entries is none, unless it changes who votes.
pub fn diff(old: &Definition, new: &Definition) -> Vec<Difference> {
    let (before, after) = (outline(old), outline(new));
    let whole = |change, entry: &String| Difference { change, entry: entry.clone(), key: None, old: None, new: None };
    let mut differences: Vec<_> =
        before.keys().filter(|entry| !after.contains_key(*entry)).map(|entry| whole(Change::Remove, entry)).collect();
    for (entry, new) in &after {
        let Some(old) = before.get(entry) else {
            differences.push(whole(Change::Add, entry));
            continue;
        };
        for key in old.keys().chain(new.keys().filter(|key| !old.contains_key(*key))) {
            let (old, new) = (old.get(key).cloned(), new.get(key).cloned());
            if old != new {
                differences.push(Difference { key: Some(key.clone()), old, new, ..whole(Change::Change, entry) });
            }
        }
    }
    differences
}

/// Each entry of a definition, with its settings as text under dotted keys.
fn outline(definition: &Definition) -> IndexMap<String, BTreeMap<String, String>> {
    let Definition { name, durability, insecure, timing, nodes, devices, safety, interlocks, invariants, .. } =
        definition;
    let mut entries = IndexMap::new();
    let mut add = |entry: String, settings: Value| flatten("", &settings, entries.entry(entry).or_default());
    add("machine".into(), json!({ "name": name, "durability": durability, "insecure": insecure }));
    add("timing".into(), json!(timing));
    add("trust".into(), json!(definition.trust));
    let voters = definition.voters();
    for (name, node) in nodes {
        let votes = voters.contains(&name);
        add(
            format!("nodes.{name}"),
            json!({ "address": node.address, "http": node.http, "role": node.role, "votes": votes }),
        );
    }
    for (name, device) in devices {
        add(format!("io.{name}"), device_settings(device));
    }
    for (name, input) in safety {
        add(
            format!("safety.inputs.{name}"),
            json!({ "signal": signal(definition, &input.signal), "guards": input.guards }),
        );
    }
    for (name, interlock) in interlocks {
        let settings = match interlock {
            Interlock::NeverBoth([a, b]) => json!({ "never-both": [a.point, b.point] }),
            Interlock::OnlyWhile { output, conditions } => {
                json!({ "output": output.point, "only-while": terms(conditions) })
            }
        };
        add(format!("interlocks.{name}"), settings);
    }
    for (name, conditions) in invariants {
        add(format!("invariants.{name}"), json!({ "never": terms(conditions) }));
    }
    for (table, components) in [("components", &definition.components), ("plant", &definition.plant)] {
        for (name, component) in components {
            add(format!("{table}.{name}"), component_settings(definition, component));
        }
    }
    entries
}

fn flatten(path: &str, value: &Value, settings: &mut BTreeMap<String, String>) {
    let text = match value {
        Value::Null => return,
        Value::Object(table) => match serde_json::from_value(value.clone()) {
            Ok(duration) => format_duration(duration),
            Err(_) if table.is_empty() && path.contains('.') => value.to_string(),
            Err(_) => {
                let dot = if path.is_empty() { "" } else { "." };
                return table.iter().for_each(|(key, inner)| flatten(&format!("{path}{dot}{key}"), inner, settings));
            }
        },
        other => other.to_string(),
    };
    settings.insert(path.to_owned(), text);
}

/// A device's points are shown with the signals that are bound to them.
fn device_settings(device: &Device) -> Value {
    let mut settings =
        json!({ "poll": device.poll, "timeout": device.timeout, "refresh": device.refresh, "nodes": device.nodes });
    for (driver, details) in json!(device.driver).as_object().into_iter().flatten() {
        settings["driver"] = driver.as_str().into();
        for (key, detail) in details.as_object().into_iter().flatten() {
            // The file does not nest the settings of Modbus and of the serial line.
            match detail.as_object() {
                Some(inner) => inner.iter().for_each(|(key, detail)| settings[file_key(key)] = detail.clone()),
                None => settings[file_key(key)] = detail.clone(),
            }
        }
    }
    settings
}

fn file_key(field: &str) -> String {
    if field == "path" { "address".into() } else { field.replace('_', "-") }
}

fn component_settings(definition: &Definition, component: &Component) -> Value {
    let package = definition.packages.get(&component.package);
    let description = package.map(|package| &package.description);
    let model = description.and_then(|description| description.model.as_ref());
    let title = package.map(|package| format!("{} ({})", package.description.title(), &package.digest.hex()[..12]));
    let signals: BTreeMap<&Name, Value> =
        component.signals.iter().map(|(name, binding)| (name, signal(definition, binding))).collect();
    json!({
        "use": component.uses,
        "package": title,
        "origin": package.map(|package| &package.origin),
        "nodes": component.nodes,
        "params": description.map(|description| readable_fields(&component.params.to_value(), &description.params)),
        "model": component.model.as_ref().zip(model).map(|(given, model)| readable_fields(&given.to_value(), &model.params)),
        "simulated": component.model.is_some(),
        "links": component.links,
        "signals": signals,
        "folders": component.folders,
        "limits": component.limits,
        "layout": component.layout,
    })
}

/// Checked parameters, with each duration turned back from microseconds.
fn readable(checked: &Value, kind: &Type) -> Value {
    match (kind, checked) {
        (Type::Duration, Value::Number(micros)) => {
            format_duration(Duration::from_micros(micros.as_u64().unwrap_or_default())).into()
        }
        (Type::List { items }, Value::Array(list)) => list.iter().map(|item| readable(item, items)).collect(),
        (Type::Map { values }, Value::Object(table)) => {
            table.iter().map(|(key, value)| (key, readable(value, values))).collect()
        }
        (Type::Record { fields }, _) => readable_fields(checked, fields),
        _ => checked.clone(),
    }
}

fn readable_fields(checked: &Value, fields: &[Field]) -> Value {
    fields.iter().map(|field| (field.name.as_str(), readable(&checked[field.name.as_str()], &field.kind))).collect()
}

fn signal(definition: &Definition, binding: &Binding) -> Value {
    let device = definition.devices.get(&binding.device);
    let point = device.and_then(|device| device.points(binding.direction).get(&binding.point));
    let Some(Point { location, kind, scale, offset, invert, debounce, safe, safe_overridden }) = point else {
        return json!({ "at": binding.point });
    };
    let mut settings = json!({
        "at": binding.point,
        "type": kind,
        "scale": scale,
        "offset": offset,
        "invert": *invert != binding.flip,
        "debounce": debounce,
        "safe": format!("{safe}{}", if *safe_overridden { "" } else { " (the vendor's)" }),
    });
    if let Location::Modbus { format, order, .. } = location {
        settings["type"] = json!(format);
        settings["word-order"] = json!(order);
    }
    settings
}

fn terms(conditions: &[Condition]) -> Vec<String> {
    let term =
        |Condition { signal, is }: &Condition| format!("{}{}", if *is == signal.flip { "!" } else { "" }, signal.point);
    conditions.iter().map(term).collect()
}
