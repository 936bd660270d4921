//! Paths: what a scenario can see of the plant and of the machine.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::fmt;

use imc_contract::{MachineTime, Name, choices};
use imc_replica::Status;
use serde::Serialize;
use serde_json::{Value, json};

use super::words::spell;
use crate::{Cluster, unknown};

/// The first words of paths, but for those that `let` adds.
pub(super) const ROOTS: [&str; 20] = [
    "plant",
    "signal",
    "edges",
    "damage",
    "state",
    "reason",
    "leader",
    "revision",
    "order",
    "status",
    "component",
    "node",
    "device",
    "alarms",
    "alarm",
    "totals",
    "change",
    "messages",
    "time",
    "refusal",
];
/// The roots that are followed by a name.
const NAMED: [&str; 9] = ["plant", "signal", "edges", "order", "status", "component", "node", "device", "alarm"];
pub(super) const MESSAGES: [&str; 11] =
    ["schedule", "offer", "infeasible", "release", "operate", "change", "cancel", "progress", "done", "failed", "note"];

/// Words with dots between them, of which there is at least one.
#[derive(Clone, Debug)]
pub(super) struct Path(Vec<String>);

impl Path {
    pub(super) fn parse(text: &str, known: &[String]) -> Result<Self, String> {
        let parts: Vec<String> = text.split('.').map(str::to_owned).collect();
        match (parts[0].as_str(), parts.get(1)) {
            (root, _) if !ROOTS.contains(&root) && !known.contains(&parts[0]) => {
                let all = ROOTS.into_iter().chain(known.iter().map(String::as_str));
                Err(format!("no path begins with `{root}`; they begin with: {}", choices(all)))
            }
            (root, None) if NAMED.contains(&root) => Err(format!("`{root}` needs a name after it: `{root}.NAME`")),
            ("messages", Some(kind)) if !MESSAGES.contains(&kind.as_str()) => {
                Err(unknown("kind of message", kind, MESSAGES))
            }
            _ => Ok(Self(parts)),
        }
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.join("."))
    }
}

/// What a run remembers.
#[derive(Default)]
pub(super) struct Memory {
    /// When the first step began, and how many messages of each kind had been sent by then.
    pub(super) began: MachineTime,
    pub(super) messages: BTreeMap<&'static str, u64>,
    pub(super) last_order: Option<Name>,
    /// The values of `let`, and `refusal`.
    pub(super) values: BTreeMap<String, Value>,
}

/// A cluster at one instant.
pub(super) struct World<'a> {
    cluster: &'a Cluster,
    memory: &'a Memory,
    status: OnceCell<Option<Status>>,
}

impl<'a> World<'a> {
    pub(super) fn new(cluster: &'a Cluster, memory: &'a Memory) -> Self {
        Self { cluster, memory, status: OnceCell::new() }
    }

    /// Every value that a path leads to: at least one, with `null` where it leads nowhere.
    pub(super) fn values(&self, path: &Path) -> Vec<Value> {
        let (starts, rest) = self.start(&path.0);
        let values =
            rest.iter().fold(starts, |values, key| values.into_iter().flat_map(|it| descend(it, key)).collect());
        if values.is_empty() { vec![Value::Null] } else { values }
    }

    /// The value of a path, or the list of them if it has a `*`.
    pub(super) fn value(&self, path: &Path) -> Value {
        let mut values = self.values(path);
        let many = path.0.iter().any(|part| part.contains('*')) && values != [Value::Null];
        if many { values.into() } else { values.swap_remove(0) }
    }

    /// A path's value in words. For one that leads nowhere, what there is instead.
    pub(super) fn describe(&self, path: &Path) -> String {
        let value = self.value(path);
        if !value.is_null() {
            return format!("{path} is {}", spell(&value));
        }
        let mut shorter = (1..path.0.len()).rev().map(|length| Path(path.0[..length].to_vec()));
        match shorter.find(|shorter| !self.value(shorter).is_null()) {
            Some(shorter) => format!("{path} is none, where {shorter} is {}", self.value(&shorter)),
            None if NAMED.contains(&path.0[0].as_str()) => {
                format!("{path} is none; `{}` has: {}", path.0[0], choices(self.names(&path.0[0])))
            }
            None => format!("{path} is none"),
        }
    }

    fn status(&self) -> Option<&Status> {
        self.status.get_or_init(|| self.cluster.status()).as_ref()
    }

    /// The values that the first words of a path name, and the words that lead on into them.
    fn start<'p>(&self, parts: &'p [String]) -> (Vec<Value>, &'p [String]) {
        let Some((root, rest)) = parts.split_first() else { return (Vec::new(), parts) };
        if let ("messages", Some((kind, rest))) = (root.as_str(), rest.split_first()) {
            return (vec![json!(self.messages(kind))], rest);
        }
        if !NAMED.contains(&root.as_str()) {
            return (self.single(root).into_iter().collect(), rest);
        }
        // A name may have dots of its own, so the longest one that exists is meant.
        for length in (1..=rest.len()).rev() {
            let pattern = rest[..length].join(".");
            let names = if pattern.contains('*') { self.names(root) } else { vec![pattern.as_str().into()] };
            let found = names.iter().filter(|name| fits(&pattern, name)).filter_map(|name| self.named(root, name));
            let found: Vec<Value> = found.collect();
            if !found.is_empty() {
                return (found, &rest[length..]);
            }
        }
        (Vec::new(), &[])
    }

    fn messages(&self, kind: &str) -> u64 {
        self.cluster.messages(kind) - self.memory.messages.get(kind).unwrap_or(&0)
    }

    fn single(&self, root: &str) -> Option<Value> {
        Some(match root {
            "time" => json!((self.cluster.now() - self.memory.began).as_secs_f64()),
            "messages" => json!(MESSAGES.iter().map(|kind| self.messages(kind)).sum::<u64>()),
            "damage" => super::run::damage(self.cluster).collect(),
            "state" => json!(self.status()?.state),
            "reason" => json!(self.status()?.reason),
            "leader" => json!(self.status()?.leader),
            "change" => json!(self.status()?.change),
            "revision" => json!(self.cluster.image()?.revision()),
            "totals" => json!(self.cluster.image()?.totals()),
            "alarms" => self.cluster.image()?.alarms().iter().filter(|it| it.active).map(|it| json!(it.id)).collect(),
            _ => self.memory.values.get(root)?.clone(),
        })
    }

    fn named(&self, root: &str, name: &str) -> Option<Value> {
        fn json(value: impl Serialize) -> Value {
            json!(value)
        }
        let plant = self.cluster.plant();
        match root {
            "plant" => plant.status(name).map(json),
            "signal" => plant.signal(name).ok().map(json),
            "edges" => plant.edge_count(name).ok().map(json),
            "order" => {
                let last = || self.cluster.image()?.order(self.memory.last_order.as_ref().filter(|_| name == "last")?);
                self.cluster.image()?.order(name).or_else(last).map(json)
            }
            "alarm" => self.cluster.image()?.alarms().iter().find(|alarm| alarm.id == name).map(json),
            "status" => self.status()?.components.get(name).map(|component| json(&component.status)),
            "component" => self.status()?.components.get(name).map(json),
            "node" => self.status()?.nodes.get(name).map(json),
            _ => self.status()?.devices.get(name).map(json),
        }
    }

    fn names(&self, root: &str) -> Vec<Name> {
        match (root, self.cluster.image()) {
            ("plant", _) => self.cluster.plant().models().cloned().collect(),
            ("signal" | "edges", _) => self.cluster.plant().signal_names(),
            (_, None) => Vec::new(),
            ("order", Some(image)) => image.orders().iter().map(|order| order.id.clone()).collect(),
            ("alarm", Some(image)) => image.alarms().into_iter().map(|alarm| alarm.id).collect(),
            ("node", Some(image)) => image.definition().nodes.keys().cloned().collect(),
            ("device", Some(image)) => image.definition().devices.keys().cloned().collect(),
            (_, Some(image)) => image.definition().components.keys().cloned().collect(),
        }
    }
}

fn descend(value: Value, key: &str) -> Vec<Value> {
    match (value, key) {
        (Value::Array(items), "*") => items,
        (Value::Object(table), "*") => table.into_iter().map(|(_, value)| value).collect(),
        (Value::Array(items), "length") => vec![items.len().into()],
        (Value::Array(items), _) => vec![key.parse().ok().and_then(|at| items.into_iter().nth(at)).unwrap_or_default()],
        (Value::Object(mut table), _) => vec![table.remove(key).unwrap_or_default()],
        _ => vec![Value::Null],
    }
}

/// Whether a name fits a pattern in which `*` stands for any characters.
fn fits(pattern: &str, name: &str) -> bool {
    let Some((first, rest)) = pattern.split_once('*') else { return pattern == name };
    let (middle, last) = rest.rsplit_once('*').unwrap_or(("", rest));
    let inner = name.strip_prefix(first).and_then(|name| name.strip_suffix(last));
    inner.and_then(|inner| middle.split('*').try_fold(inner, |left, part| Some(left.split_once(part)?.1))).is_some()
}
