//! A scenario file: its keys, and the cases that `each` makes of a scenario. No I/O.

use std::collections::BTreeMap;

use imc_machine::{Document, Report};
use serde::Deserialize;
use serde_json::{Map, Value};

use super::step::Step;
use super::words::spell;
use crate::unknown;

/// The newest format that this release reads.
const FORMAT: u32 = 1;
/// The cases that one `each` may make.
const MOST_CASES: usize = 10_000;

#[derive(Deserialize)]
struct Head {
    format: Option<u32>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    #[serde(rename = "format")]
    _format: Option<u32>,
    machine: Option<String>,
    #[serde(default)]
    variants: BTreeMap<String, Map<String, Value>>,
    scenario: Vec<Scenario>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Scenario {
    name: String,
    steps: Vec<String>,
    start: Option<bool>,
    #[serde(default)]
    each: BTreeMap<String, Value>,
    runs: Option<std::num::NonZeroU32>,
    #[serde(default)]
    damage: Vec<String>,
    variant: Option<String>,
}

pub(super) struct File {
    pub(super) document: Document,
    pub(super) machine: Option<String>,
    pub(super) variants: BTreeMap<String, Map<String, Value>>,
    pub(super) scripts: Vec<Script>,
}

/// A scenario with one combination of its values.
#[derive(Clone)]
pub(super) struct Script {
    /// The scenario's place in the file.
    pub(super) number: usize,
    pub(super) name: String,
    pub(super) steps: Vec<String>,
    pub(super) start: bool,
    pub(super) runs: u32,
    pub(super) damage: Vec<String>,
    pub(super) variant: Option<String>,
}

/// The keys that lead from a scenario to what is wrong, and what that is.
type Problem = (Vec<String>, String);

impl File {
    /// Reads a file, and reports every scenario that is wrong.
    pub(super) fn parse(path: &str, bytes: &[u8]) -> Result<Self, Report> {
        let document = Document::parse(path, bytes)?;
        if let Some(format) = document.read::<Head>()?.format.filter(|format| *format > FORMAT) {
            let problem = format!("this file has format {format}, and this imc reads up to {FORMAT}");
            return Err(document.error(&["format"], &problem, "upgrade imc"));
        }
        let Keys { machine, variants, scenario, .. } = document.read()?;
        let mut file = Self { document, machine, variants, scripts: Vec::new() };
        let mut reports = Vec::new();
        for (number, scenario) in scenario.iter().enumerate() {
            match file.expand(number, scenario) {
                Ok(scripts) => file.scripts.extend(scripts),
                Err(problems) => {
                    reports.extend(problems.iter().map(|(keys, problem)| file.error(number, keys, problem)))
                }
            }
        }
        if reports.is_empty() { Ok(file) } else { Err(reports.into_iter().collect()) }
    }

    /// A report on something in a scenario. What follows a `;` in the problem is the help.
    pub(super) fn error(&self, scenario: usize, keys: &[String], problem: &str) -> Report {
        let (problem, help) = problem.split_once("; ").unwrap_or((problem, ""));
        self.document.error(&[&["scenario".to_owned(), scenario.to_string()], keys].concat(), problem, help)
    }

    fn expand(&self, number: usize, scenario: &Scenario) -> Result<Vec<Script>, Vec<Problem>> {
        let at = |key: &str| {
            let key = key.to_owned();
            move |problem| vec![(vec![key], problem)]
        };
        if scenario.steps.is_empty() {
            return Err(at("steps")("this scenario has no steps".to_owned()));
        }
        let script = |values: Map<String, Value>| {
            let variant =
                scenario.variant.as_ref().map(|name| fill(name, &values)).transpose().map_err(at("variant"))?;
            if let Some(name) = variant.as_ref().filter(|name| !self.variants.contains_key(*name)) {
                return Err(at("variant")(unknown("variant", name, self.variants.keys())));
            }
            let damage = scenario.damage.iter().map(|text| fill(text, &values)).collect::<Result<_, _>>();
            let named = values.iter().map(|(name, value)| format!("{name}={}", spell(value))).collect::<Vec<_>>();
            Ok(Script {
                number,
                name: if named.is_empty() {
                    scenario.name.clone()
                } else {
                    format!("{} ({})", scenario.name, named.join(", "))
                },
                steps: steps(&scenario.steps, &values)?,
                start: scenario.start.unwrap_or(true),
                runs: scenario.runs.map_or(1, u32::from),
                damage: damage.map_err(at("damage"))?,
                variant,
            })
        };
        combinations(&scenario.each).map_err(|problem| vec![problem])?.into_iter().map(script).collect()
    }
}

/// The lines with their values filled in, once each is known to be a step.
fn steps(lines: &[String], values: &Map<String, Value>) -> Result<Vec<String>, Vec<Problem>> {
    let (mut steps, mut known, mut problems) = (Vec::new(), Vec::new(), Vec::new());
    for (at, line) in lines.iter().enumerate() {
        match fill(line, values).and_then(|line| Ok((rehearse(&line, &known)?, line))) {
            Ok((step, line)) => {
                known.extend(if let Step::Let(name, _) = step { Some(name) } else { None });
                steps.push(line);
            }
            Err(problem) => problems.push((vec!["steps".to_owned(), at.to_string()], problem)),
        }
    }
    if problems.is_empty() { Ok(steps) } else { Err(problems) }
}

/// Reads a step before there is a machine to give `@PATH` a value.
pub(super) fn rehearse(line: &str, known: &[String]) -> Result<Step, String> {
    Step::parse(line, known, &|_| Ok("0".to_owned()))
}

fn combinations(each: &BTreeMap<String, Value>) -> Result<Vec<Map<String, Value>>, Problem> {
    let mut all = vec![Map::new()];
    for (name, given) in each {
        let problem = |text: String| (vec!["each".to_owned(), name.clone()], text);
        let range = |text: &str| {
            let (first, last) = text.split_once("..")?;
            let range = first.trim().parse::<i64>().ok()?..=last.trim().parse().ok()?;
            Some(range.take(MOST_CASES + 1).map(Value::from).collect())
        };
        let values: Vec<Value> = given.as_array().cloned().or_else(|| range(given.as_str()?)).unwrap_or_default();
        if values.is_empty() {
            return Err(problem(format!("`{name}` has no values; give a list, or a range such as \"1..6\"")));
        }
        if all.len() * values.len() > MOST_CASES {
            return Err(problem(format!("this makes more than {MOST_CASES} cases")));
        }
        let with = |before: Map<_, _>| {
            values.iter().map(move |value| before.clone().into_iter().chain([(name.clone(), value.clone())]).collect())
        };
        all = all.into_iter().flat_map(with).collect();
    }
    Ok(all)
}

/// Replaces each `${NAME}` and `${NAME.KEY}`.
fn fill(text: &str, values: &Map<String, Value>) -> Result<String, String> {
    let mut parts = text.split("${");
    let mut filled = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let (name, rest) = part.split_once('}').ok_or("`${` is not closed")?;
        let mut keys = name.trim().split('.');
        let value = keys.next().and_then(|first| keys.try_fold(values.get(first)?, |value, key| value.get(key)));
        filled += &spell(value.ok_or_else(|| unknown("value in `each` for", name, values.keys()))?);
        filled += rest;
    }
    Ok(filled)
}
