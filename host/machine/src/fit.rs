//! Whether a package fits what the machine says of a component: at load, and again for a swap.

use std::collections::{BTreeMap, BTreeSet};

use imc_contract::{Description, Field, Name, SignalSpec, Source, check_fields, choices, closest};
use serde_json::Value;

use crate::report::suggest;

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
        let spelling = |spec: &SignalSpec| format!("{}{}", spec.name, if spec.many { ".NAME" } else { "" });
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
