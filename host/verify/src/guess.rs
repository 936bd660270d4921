//! Chooses orders when the user gives none.
//!
//! Each skill of each component that no other commands is tried with arguments taken from its
//! declaration and from the machine's parameters. Of those that get done, the one that takes the most moves is chosen.

use std::collections::BTreeSet;

use imc_contract::{Field, Skill, Type};
use serde_json::Value;

use crate::Rule;
use crate::machine::{Allowance, Machine};
use crate::script::MOST_ORDERS;
use crate::world::World;

const MOST_ACTIONS: usize = 8;
const MOST_VALUES: usize = 8;
const MOST_TRIES: usize = 64;
const MOST_MOVES: usize = 20_000;
/// Steps of packages after which a choice has to do, and after which one try ends: a few seconds.
const MOST_RUNS: usize = 10_000;

pub(crate) fn orders(machine: &mut Machine<'_>, start: &World) -> Vec<String> {
    let rig = machine.rig.clone();
    let controllers = &rig.actors[..rig.controllers];
    let (mut numbers, mut all_words) = (BTreeSet::from([1, 2, 3]), Vec::new());
    for actor in controllers {
        let mut words = Vec::new();
        harvest(&actor.setup.params.to_value(), &mut numbers, &mut words);
        all_words.push(words);
    }
    let mut orders = Vec::new();
    for (at, actor) in controllers.iter().enumerate() {
        // Peers that link to each other, such as conveyors, are none of them in command.
        if controllers.iter().any(|client| client.links_to(&actor.name) && !actor.links_to(&client.name)) {
            continue;
        }
        let peers = controllers.iter().map(|peer| peer.name.to_string());
        let words: Vec<String> = all_words[at].iter().cloned().chain(peers).collect();
        for skill in machine.stepper.skills[&at].clone() {
            let tries = candidates(&skill, &numbers, &words)
                .into_iter()
                .map(|args| format!("{} {}{args}", actor.name, skill.name));
            let mut best: Option<(usize, String)> = None;
            for order in tries {
                if machine.stepper.runs() > MOST_RUNS && (best.is_some() || !orders.is_empty()) {
                    break;
                }
                let better =
                    score(machine, start, &order).filter(|score| best.as_ref().is_none_or(|(most, _)| score > most));
                best = better.map(|score| (score, order)).or(best);
            }
            orders.extend(best.map(|(_, order)| order));
        }
    }
    orders.truncate(MOST_ORDERS);
    orders
}

/// For a machine that takes no orders: the models' commands that need no arguments.
pub(crate) fn actions(machine: &Machine<'_>) -> Vec<String> {
    let models = machine.rig.actors.iter().filter(|actor| actor.is_model);
    let commands = models.flat_map(|model| {
        let commands = model.description.model.iter().flat_map(|spec| &spec.commands);
        commands
            .filter(|command| !command.args.iter().any(is_needed))
            .map(|command| format!("{} {}", model.name, command.name))
    });
    commands.take(MOST_ACTIONS).collect()
}

fn is_needed(field: &Field) -> bool {
    field.default.is_none() && !field.optional
}

/// Collects whole numbers, and words with the outermost first.
fn harvest(params: &Value, numbers: &mut BTreeSet<i64>, words: &mut Vec<String>) {
    match params {
        Value::Number(number) => numbers.extend(number.as_i64()),
        Value::String(word) => words.push(word.clone()),
        Value::Array(list) => list.iter().for_each(|item| harvest(item, numbers, words)),
        Value::Object(table) => {
            words.extend(table.keys().cloned());
            table.values().for_each(|item| harvest(item, numbers, words));
        }
        Value::Null | Value::Bool(_) => {}
    }
}

/// Ways to give the arguments that a skill needs, each as ` KEY=VALUE...`.
fn candidates(skill: &Skill, numbers: &BTreeSet<i64>, words: &[String]) -> Vec<String> {
    let values = |field: &Field| -> Vec<String> {
        let within = |min: Option<f64>, max: Option<f64>| {
            let all = numbers
                .iter()
                .map(|number| *number as f64)
                .chain(min.filter(|min| *min > 0.0))
                .chain(max.filter(|max| *max < 3.0));
            let fits = |number: &f64| min.is_none_or(|min| *number >= min) && max.is_none_or(|max| *number <= max);
            all.filter(fits).take(MOST_VALUES).map(|number| number.to_string()).collect()
        };
        match &field.kind {
            Type::Bool => vec!["true".into(), "false".into()],
            Type::Integer { min, max } => within(min.map(|min| min as f64), max.map(|max| max as f64)),
            Type::Real { min, max } => within(*min, *max),
            Type::Duration => vec!["1s".into()],
            Type::Choice { of } => of.clone(),
            Type::Text | Type::Any => words.to_vec(),
            Type::List { .. } | Type::Map { .. } | Type::Record { .. } => Vec::new(),
        }
    };
    skill.args.iter().filter(|field| is_needed(field)).fold(vec![String::new()], |so_far, field| {
        let values = values(field);
        so_far
            .iter()
            .flat_map(|args| values.iter().map(move |value| format!("{args} {}={value}", field.name)))
            .take(MOST_TRIES)
            .collect()
    })
}

/// The moves of one undisturbed run; none if the order is refused. One that goes wrong otherwise scores highest.
fn score(machine: &mut Machine<'_>, start: &World, order: &str) -> Option<usize> {
    machine.load_script(&[order.to_owned()], &[]).ok()?;
    let (mut world, last_run) = (start.clone(), machine.stepper.runs() + MOST_RUNS);
    for count in 0..MOST_MOVES {
        let open = machine.moves(&world, Allowance::default());
        let Some(chosen) = open.first().filter(|_| machine.stepper.runs() < last_run) else { break };
        match machine.apply(&mut world, *chosen) {
            // An order that ends before any time has passed was not taken on.
            Err((Rule::Order, _)) if world.now == 0 => return None,
            Err(_) => break,
            Ok(()) if world.open == 0 && world.placed == 1 => return Some(count),
            Ok(()) => {}
        }
    }
    Some(MOST_MOVES)
}
