//! Expands groups, `each` and overrides, so that the readers see a file with everything written out.

use std::borrow::Cow;
use std::rc::Rc;
use std::sync::Arc;

use imc_contract::Name;
use indexmap::IndexMap;

use crate::components::read_layout;
use crate::flat::{Flat, SECTIONS};
use crate::read::At;
use crate::report::{Problems, suggest};
use crate::template::{Failure, Filled, Variables, fill, fill_text};
use crate::tree::{Entries, Item, Kind, Place, Scope};

const GROUP_KEYS: [&str; 10] =
    ["params", "defaults", "instances", "nodes", "io", "safety", "components", "plant", "interlocks", "invariants"];

/// Values that expansion may make, a long text counting as several. Ten thousand components make about 300,000.
const MOST_VALUES: usize = 1_000_000;
/// The bytes of text that count as one more value.
const TEXT_PER_VALUE: usize = 64;
/// Groups within groups.
const DEEPEST: usize = 8;
/// The copies that one `each` may make.
const MOST_COPIES: usize = 10_000;

pub(crate) fn expand(root: At<'_>) -> Flat {
    let groups = root.entries_of("groups").map(|group| (group.key, Group::read(group))).collect();
    let mut expander =
        Expander { problems: root.problems, groups: &groups, flat: Flat::default(), budget: MOST_VALUES };
    expander.body(root, &Context::default());
    let mut flat = expander.flat;
    let components = flat.section_mut("components");
    for changes in root.entries_of("overrides") {
        let names = components.keys();
        if !components.contains_key(changes.key) {
            let problem = format!("there is no component `{}`", changes.key);
            root.problems.add_with(&changes.item.key, problem, || suggest(changes.key, "the components are", names));
        } else if let Some(each) = changes.get("each") {
            root.problems.add(&each.item.key, "an override cannot have `each`", "write one for each component");
        } else if changes.table().is_some() {
            overlay(&mut components[changes.key], changes.item, 2);
        }
    }
    flat
}

/// Replaces what `changes` sets, keeping the rest of each table down to `depth`.
fn overlay(item: &mut Item, changes: &Item, depth: usize) {
    match (&mut item.kind, &changes.kind) {
        (Kind::Table(entries), Kind::Table(changes)) if depth > 0 => {
            for (key, change) in changes {
                overlay(entries.entry(key.clone()).or_default(), change, depth - 1);
            }
        }
        _ => *item = changes.clone(),
    }
}

struct Group<'a> {
    body: At<'a>,
    /// Each parameter, with its default if it has one.
    params: IndexMap<&'a str, Option<&'a Item>>,
}

impl<'a> Group<'a> {
    fn read(body: At<'a>) -> Self {
        body.keys("a group", &GROUP_KEYS);
        let mut params = IndexMap::new();
        for param in body.get("params").into_iter().flat_map(At::items) {
            if let Some(name) = param.text("a list of names; those with a default go under `defaults`") {
                check_variable(name, &param.item.place, body.problems);
                params.insert(name, None);
            }
        }
        for default in body.entries_of("defaults") {
            check_variable(default.key, &default.item.key, body.problems);
            params.insert(default.key, Some(default.item));
        }
        Self { body, params }
    }
}

fn check_variable(name: &str, place: &Place, problems: &Problems) {
    let is_word = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    if name == "self" {
        problems.add(place, "`self` cannot be the name of a variable", "it stands for the name of the instance");
    } else if !is_word || !name.starts_with(|c: char| c.is_ascii_alphabetic()) {
        let help = "use a letter, then letters, digits and `_`: in an expression `-` is a minus";
        problems.add(place, format!("`{name}` cannot be the name of a variable"), help);
    }
}

/// What holds for the text being copied.
#[derive(Clone, Default)]
struct Context {
    /// None outside any group or `each`, where `${` means nothing.
    scope: Option<Arc<Scope>>,
    variables: Variables,
    /// The groups being expanded, outermost first.
    within: Vec<Name>,
}

impl Context {
    fn place(&self, written: &Place) -> Place {
        Place { span: written.span.clone(), scope: self.scope.clone() }
    }

    fn scope(&self) -> Scope {
        self.scope.as_deref().cloned().unwrap_or_default()
    }
}

struct Expander<'a> {
    problems: &'a Problems,
    groups: &'a IndexMap<&'a str, Group<'a>>,
    flat: Flat,
    budget: usize,
}

impl Expander<'_> {
    /// Adds the entries of the file itself, or of one instance of a group.
    fn body(&mut self, body: At<'_>, context: &Context) {
        let problems = self.problems;
        for section in SECTIONS {
            for (name, item, _) in self.copies(body.entries_of(section), context) {
                insert(self.flat.section_mut(section), name, item, problems);
            }
        }
        if let Some(safety) = body.get("safety") {
            for (name, item, _) in self.copies(safety.keys("`safety`", &["inputs"]).entries_of("inputs"), context) {
                insert(&mut self.flat.safety, name, item, problems);
            }
        }
        for (name, item, context) in self.copies(body.entries_of("instances"), context) {
            self.instance(At { key: &name, item: &item, problems }, &context);
        }
    }

    /// Each entry, once for each round of its `each`, under its full name.
    fn copies<'e>(&mut self, entries: impl Iterator<Item = At<'e>>, context: &Context) -> Vec<(Name, Item, Context)> {
        let mut copies = Vec::new();
        for entry in entries {
            let mut written = Cow::Borrowed(entry.item);
            if entry.get("each").is_some()
                && let Kind::Table(entries) = &mut written.to_mut().kind
            {
                entries.shift_remove("each");
            }
            for context in self.rounds(entry, context) {
                let item = self.copy(&written, &context);
                let prefix = context.scope.as_ref().and_then(|scope| scope.prefixes.first()).map_or("", String::as_str);
                if let Some(name) = self.key(entry.key, &item.key, &context).filter(|_| self.budget > 0) {
                    copies.push((format!("{prefix}{name}").into(), item, context));
                }
            }
        }
        copies
    }

    /// A context for every combination of the variables under `each`.
    fn rounds(&mut self, entry: At<'_>, context: &Context) -> Vec<Context> {
        let mut rounds = vec![context.clone()];
        for variable in entry.entries_of("each") {
            check_variable(variable.key, &variable.item.key, self.problems);
            for outer in std::mem::take(&mut rounds) {
                let written = self.copy(variable.item, &outer);
                for (position, value) in values(At { item: &written, ..variable }).into_iter().enumerate() {
                    if rounds.len() == MOST_COPIES {
                        variable.error("`each` makes too many copies", format!("the limit is {MOST_COPIES}"));
                        return Vec::new();
                    }
                    if !self.spend(1 + outer.variables.len(), &written.place) {
                        return Vec::new();
                    }
                    let shown = match &value.kind {
                        Kind::List(_) | Kind::Table(_) => format!("item {}", position + 1),
                        other => other.describe(),
                    };
                    let mut scope = outer.scope();
                    let lead = if scope.label.is_empty() { "the copy with" } else { "," };
                    scope.label = format!("{}{lead} {} = {shown}", scope.label, variable.key);
                    let mut round = Context { scope: Some(scope.into()), ..outer.clone() };
                    round.variables.insert(variable.key.into(), value.into());
                    rounds.push(round);
                }
            }
        }
        rounds
    }

    fn instance(&mut self, instance: At<'_>, outer: &Context) -> Option<()> {
        instance.keys("an instance", &["group", "params", "each", "layout"]);
        let reference = instance.need("group", "\"room\"")?;
        let name = reference.text("the name of a group")?;
        let Some(group) = self.groups.get(name) else {
            let help = suggest(name, "the groups are", self.groups.keys());
            return reference.fail(format!("there is no group `{name}`"), help);
        };
        if outer.within.iter().any(|enclosing| enclosing == name) {
            let help = format!("it is reached through {}", outer.within.join(", "));
            return reference.fail(format!("the group `{name}` contains itself"), help);
        }
        if outer.within.len() == DEEPEST {
            return reference.fail("groups are nested too deeply", format!("the limit is {DEEPEST} levels"));
        }
        let mut scope = outer.scope();
        scope.label = format!("`{}`", instance.key);
        scope.prefixes.insert(0, format!("{}-", instance.key));
        scope.frame = instance.get("layout").and_then(read_layout).or(scope.frame);
        let mut within = outer.within.clone();
        within.push(name.into());
        let mut context = Context { scope: Some(scope.into()), variables: Variables::new(), within };
        let place = Place::of(Some(instance.item.key.span.clone()));
        let own_name = Item { key: place.clone(), place, kind: Kind::Text(instance.key.into()) };
        context.variables.insert("self".into(), own_name.into());
        self.bind(instance, name, group, outer, &mut context);
        self.body(group.body, &context);
        Some(())
    }

    /// Gives each parameter the instance's value, or else a variable of its name, or else its default.
    fn bind(&mut self, instance: At<'_>, name: &str, group: &Group<'_>, outer: &Context, context: &mut Context) {
        for given in instance.entries_of("params").filter(|given| !group.params.contains_key(given.key)) {
            let help = suggest(given.key, "it has", group.params.keys());
            given.key_error(format!("the group `{name}` has no parameter `{}`", given.key), help);
        }
        for (param, default) in &group.params {
            let given = instance.get("params").and_then(|params| params.item.child(param));
            let value = given.cloned().map(Rc::new).or_else(|| outer.variables.get(*param).cloned());
            let value = value.or_else(|| default.map(|default| self.copy(default, context).into()));
            if value.is_none() {
                let help = format!("the group `{name}` has no default for it; add: params.{param} = ...");
                instance.key_error(format!("`{}` does not set `{param}`", instance.key), help);
            }
            context.variables.insert((*param).into(), value.unwrap_or_default());
        }
        self.spend(group.params.len(), &instance.item.key);
    }

    /// Copies an item, filling in its variables.
    fn copy(&mut self, item: &Item, context: &Context) -> Item {
        let mut copy = Item { key: context.place(&item.key), place: context.place(&item.place), kind: Kind::Broken };
        if !self.spend(cost(item), &copy.place) {
            return copy;
        }
        copy.kind = match &item.kind {
            Kind::Text(text) if context.scope.is_some() && text.contains("${") => {
                match fill(text, &context.variables) {
                    Ok(filled) => {
                        // A value keeps its place: its errors point there, and its names mean what they mean there.
                        let value = match filled {
                            Filled::Variable(value) => Item { key: copy.key, ..value.clone() },
                            Filled::Made(kind) => Item { kind, ..copy },
                        };
                        let mut size = 0;
                        value.walk(&mut |part| size += cost(part));
                        self.spend(size, &value.place);
                        return value;
                    }
                    Err(failure) => self.report(failure, &copy.place).unwrap_or_default(),
                }
            }
            Kind::List(items) => Kind::List(items.iter().map(|item| self.copy(item, context)).collect()),
            Kind::Table(entries) => {
                let mut copies = Entries::with_capacity(entries.len());
                for (key, item) in entries {
                    let item = self.copy(item, context);
                    if let Some(key) = self.key(key, &item.key, context) {
                        insert(&mut copies, key, item, self.problems);
                    }
                }
                Kind::Table(copies)
            }
            other => other.clone(),
        };
        copy
    }

    fn key(&mut self, key: &str, place: &Place, context: &Context) -> Option<Name> {
        let filled = if context.scope.is_some() { fill_text(key, &context.variables) } else { Ok(key.into()) };
        let filled = filled.map_or_else(|failure| self.report(failure, place), Some)?;
        self.spend(filled.len() / TEXT_PER_VALUE, place).then(|| filled.into())
    }

    fn report<T>(&self, failure: Failure, place: &Place) -> Option<T> {
        let (problem, help) = failure?;
        self.problems.add(place, problem, help);
        None
    }

    /// Whether there is budget left after this.
    fn spend(&mut self, values: usize, place: &Place) -> bool {
        if (1..=values).contains(&self.budget) {
            let help = format!("with its groups written out, it may hold {MOST_VALUES} values");
            self.problems.add(place, "the machine is too large", help);
        }
        self.budget = self.budget.saturating_sub(values);
        self.budget > 0
    }
}

fn cost(item: &Item) -> usize {
    1 + if let Kind::Text(text) = &item.kind { text.len() / TEXT_PER_VALUE } else { 0 }
}

fn insert(entries: &mut Entries, name: Name, item: Item, problems: &Problems) {
    if entries.contains_key(&name) {
        let help = "rename one; with `each`, put the variable in the name, as in \"room${n}\"";
        problems.add(&item.key, format!("the name `{name}` is used twice"), help);
    } else {
        entries.insert(name, item);
    }
}

/// What one variable of an `each` runs through: a list, or `"FIRST..LAST"`.
fn values(at: At<'_>) -> Vec<Item> {
    let bounds = |text: &str| {
        let (first, last) = text.split_once("..")?;
        Some(first.trim().parse::<i64>().ok()?..=last.trim().parse().ok()?)
    };
    let values = match &at.item.kind {
        Kind::List(items) => Some(items.clone()),
        // A range may be empty by one, so that "1..${count}" can count to none.
        Kind::Text(text) => bounds(text).filter(|range| range.start().saturating_sub(1) <= *range.end()).map(|range| {
            range.take(MOST_COPIES + 1).map(|whole| Item { kind: Kind::Integer(whole), ..at.item.clone() }).collect()
        }),
        _ => None,
    };
    values.or_else(|| at.takes("a list, or a rising range such as \"1..6\"")).unwrap_or_default()
}
