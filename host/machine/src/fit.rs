//! Whether a package fits what the machine says of a component: at load, and again for a swap.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use imc_contract::{Description, Direction, Field, Json, Name, Source, check_fields, choices, closest};
use serde_json::Value;

use crate::point::noun;
use crate::report::suggest;
use crate::{Component, Definition, Package, Use};

/// One way in which a package does not fit.
pub(crate) struct Misfit {
    /// The keys that lead to it from the component's table.
    pub(crate) path: Vec<String>,
    /// Whether the last key is at fault, and not its value.
    pub(crate) at_key: bool,
    pub(crate) problem: String,
    pub(crate) help: String,
}

/// Holds one component against one description, and collects what does not fit.
pub(crate) struct Fit<'a> {
    name: &'a str,
    description: &'a Description,
    pub(crate) misfits: Vec<Misfit>,
}

impl<'a> Fit<'a> {
    pub(crate) fn new(name: &'a str, description: &'a Description) -> Self {
        Self { name, description, misfits: Vec::new() }
    }

    fn add(&mut self, path: &[&str], at_key: bool, problem: String, help: String) {
        self.misfits.push(Misfit { path: path.iter().map(|key| (*key).to_owned()).collect(), at_key, problem, help });
    }

    /// The parameters as the component gets them.
    pub(crate) fn params(&mut self, given: &Value) -> Option<Value> {
        self.fields("params", "parameter", &self.description.params, given)
    }

    /// The model's parameters as the model gets them, unless there is no model or it is left out.
    pub(crate) fn model(&mut self, given: &Value) -> Option<Value> {
        match (&self.description.model, given) {
            (_, Value::Bool(false)) | (None, Value::Null) => None,
            (Some(model), Value::Bool(true)) => self.fields("model", "model parameter", &model.params, &Value::Null),
            (Some(model), _) => self.fields("model", "model parameter", &model.params, given),
            (None, _) => {
                let help = format!("{} comes without one; remove this", self.description.title());
                self.add(&["model"], true, format!("`{}` has no model", self.name), help);
                None
            }
        }
    }

    fn fields(&mut self, key: &str, noun: &str, fields: &[Field], given: &Value) -> Option<Value> {
        let mismatches = match check_fields(fields, given, Source::Document) {
            Ok(checked) => return Some(checked),
            Err(mismatches) => mismatches,
        };
        for mismatch in mismatches {
            let (problem, help) = match mismatch.path.as_slice() {
                [unknown] if mismatch.unknown_key => {
                    self.unknown(noun, unknown, fields.iter().map(|field| &field.name))
                }
                _ => (format!("in the {noun}s of `{}`, {}", self.name, mismatch.problem), mismatch.help),
            };
            let path: Vec<&str> = [key].into_iter().chain(mismatch.path.iter().map(String::as_str)).collect();
            self.add(&path, mismatch.unknown_key, problem, help);
        }
        None
    }

    fn unknown<T: AsRef<str>>(
        &self,
        noun: &str,
        typed: &str,
        valid: impl Iterator<Item = T> + Clone,
    ) -> (String, String) {
        let help = suggest(typed, &format!("{} has", self.description.title()), valid);
        (format!("`{}` has no {noun} `{typed}`", self.name), help)
    }

    /// Checks the links that are set. `describe` gives a peer's description, if skills are to be asked of it.
    pub(crate) fn links<'d>(
        &mut self,
        links: &BTreeMap<Name, Vec<Name>>,
        describe: impl Fn(&Name) -> Option<&'d Description>,
    ) {
        let specs = &self.description.links;
        let mut misspelt = Vec::new();
        for (link, peers) in links {
            let path = ["links", link];
            let Some(spec) = specs.iter().find(|spec| spec.name == *link) else {
                misspelt.extend(closest(link, specs.iter().map(|spec| &spec.name)));
                let (problem, help) = self.unknown("link", link, specs.iter().map(|spec| &spec.name));
                self.add(&path, true, problem, help);
                continue;
            };
            if peers.len() > 1 && !spec.many {
                let problem = format!("the link `{link}` of `{}` takes one component", self.name);
                self.add(&path, false, problem, format!("choose one of: {}", choices(peers)));
            }
            for (peer, far) in peers.iter().filter_map(|peer| Some((peer, describe(peer)?))) {
                let skills = || far.skills.iter().map(|skill| &skill.name);
                if let Some(missing) = spec.skills.iter().find(|needed| !skills().any(|skill| skill == *needed)) {
                    let problem = format!("`{peer}` lacks the skill `{missing}`, which `{}.{link}` needs", self.name);
                    self.add(&path, false, problem, format!("{} has: {}", far.title(), choices(skills())));
                }
            }
        }
        for spec in specs.iter().filter(|spec| !spec.optional && !links.contains_key(&spec.name)) {
            if !misspelt.contains(&&spec.name) {
                let problem = format!("the link `{}` of `{}` is not set", spec.name, self.name);
                self.add(&[], true, problem, format!("add: links.{} = \"COMPONENT\"", spec.name));
            }
        }
    }

    /// Checks that each bound signal is declared, and that each one needed under `params` is bound.
    pub(crate) fn signals(&mut self, bound: &[&str], params: &Value) {
        let specs = &self.description.signals;
        let spelling =
            |spec: &imc_contract::SignalSpec| format!("{}{}", spec.name, if spec.many { ".NAME" } else { "" });
        let mut meant = BTreeSet::new();
        for signal in bound {
            let family = signal.split('.').next().unwrap_or_default();
            meant.extend(closest(family, specs.iter().map(|spec| &spec.name)));
            if self.description.signal(signal).is_none() {
                let (problem, help) = self.unknown("signal", signal, specs.iter().map(spelling));
                let path: Vec<&str> = ["signals"].into_iter().chain(signal.split('.')).collect();
                self.add(&path, true, problem, help);
            }
        }
        for spec in specs.iter().filter(|spec| spec.is_required(params) && !meant.contains(&spec.name)) {
            let problem = format!("the signal `{}` of `{}` is not bound", spec.name, self.name);
            self.add(&[], true, problem, format!("add: signals.{} = \"ADDRESS\"", spelling(spec)));
        }
    }
}

impl Definition {
    /// This machine with another package behind one component, or every reason why that does not fit.
    ///
    /// Safe values become the new vendor's, except those that the machine file chose.
    pub fn with_package(&self, component: &Name, uses: &Use, package: Package) -> Result<Self, Vec<String>> {
        let Some(old) = self.components.get(component) else {
            let help = suggest(component, "the components are", self.components.keys());
            return Err(vec![format!("there is no component `{component}`; {help}")]);
        };
        let description = package.description.clone();
        let mut fit = Fit::new(component, &description);
        let params = fit.params(&old.given.to_value());
        // The model does not run on a real machine, and so must not stand in the way of a swap.
        let model = Fit::new(component, &description).model(&old.given_model.to_value());
        let params = params.unwrap_or_else(|| old.params.to_value());
        fit.links(&old.links, |peer| Some(&**self.description(self.components.get(peer)?)?));
        fit.signals(&old.signals.keys().map(Name::as_str).collect::<Vec<_>>(), &params);
        let mut problems: Vec<String> =
            fit.misfits.iter().map(|misfit| format!("{}; {}", misfit.problem, misfit.help)).collect();
        problems.extend(self.lost_skills(component, old, &description));

        let mut next = self.clone();
        problems.extend(next.rebind(component, old, &description, &params));
        if !problems.is_empty() {
            return Err(problems);
        }
        let (uses, params, model) = (uses.to_string(), params.into(), model.map(Json::from));
        next.components[component] =
            Component { uses, package: package.digest, params, model, ..(**old).clone() }.into();
        next.packages.insert(package.digest, package);
        let used: BTreeSet<_> = next.components.values().chain(next.plant.values()).map(|user| user.package).collect();
        next.packages.retain(|digest, _| used.contains(digest));
        Ok(next)
    }

    /// The skills that others may ask of `component` and `new` lacks. A link that names none may ask for any.
    fn lost_skills(&self, component: &Name, old: &Component, new: &Description) -> Vec<String> {
        let offered = self.description(old).into_iter().flat_map(|old| &old.skills).map(|skill| &skill.name);
        let lost = offered.filter(|name| new.skills.iter().all(|skill| skill.name != **name));
        let asks = |client: &Component, skill: &Name| {
            self.description(client).into_iter().flat_map(|client| &client.links).any(|link| {
                client.links.get(&link.name).is_some_and(|peers| peers.contains(component))
                    && (link.skills.is_empty() || link.skills.contains(skill))
            })
        };
        lost.filter_map(|skill| {
            let (client, _) = self.components.iter().find(|(_, client)| asks(client, skill))?;
            Some(format!("{} lacks the skill `{skill}`, which `{client}` asks of `{component}`", new.title()))
        })
        .collect()
    }

    /// Takes over the new vendor's safe values, and tells which signals no longer suit their points.
    fn rebind(&mut self, component: &Name, old: &Component, new: &Description, params: &Value) -> Vec<String> {
        let mut problems = Vec::new();
        for (signal, binding) in &old.signals {
            let Some(spec) = new.signal(signal) else { continue };
            let clash = |theirs: &str, ours: &str| {
                format!("`{component}.{signal}` is {theirs} in {}, but `{}` is {ours}", new.title(), binding.point)
            };
            let way = |direction| if direction == Direction::Input { "an input" } else { "an output" };
            if spec.direction != binding.direction {
                problems.push(clash(way(spec.direction), way(binding.direction)));
            } else if let Some(kind) = spec.kind.filter(|kind| *kind != binding.kind) {
                problems.push(clash(noun(kind), noun(binding.kind)));
            } else if binding.direction == Direction::Output
                && let Some(device) = self.devices.get_mut(&binding.device)
                && device
                    .outputs
                    .get(&binding.point)
                    .is_some_and(|point| !point.safe_overridden && point.safe != spec.safe_for(params))
            {
                let point = &mut Arc::make_mut(device).outputs[&binding.point];
                point.safe = spec.safe_for(params);
                let help = point.unreachable_safe_value();
                problems.extend(help.map(|help| format!("`{}` cannot hold its safe value; {help}", binding.point)));
            }
        }
        problems.extend(self.interlocks.iter().filter_map(|(name, interlock)| {
            interlock.safe_values_clash(name, |binding| self.devices.get(&binding.device)?.outputs.get(&binding.point))
        }));
        problems
    }
}
