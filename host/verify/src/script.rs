//! The orders and the actions of a search, read from the words of a command line.

use imc_contract::{Event, Field, Json, Message, Name, OPERATOR, Source, Task, check_fields, choices};
use serde_json::Value;

use crate::machine::Machine;
use crate::steps::Id;

/// A world has a bit for each.
pub(crate) const MOST_ORDERS: usize = 64;

#[derive(Default)]
pub(crate) struct Script {
    pub(crate) orders: Vec<Cue>,
    pub(crate) actions: Vec<Cue>,
}

/// An event from outside.
#[derive(Clone)]
pub(crate) struct Cue {
    pub(crate) text: String,
    pub(crate) actor: usize,
    pub(crate) event: Id,
}

impl Machine<'_> {
    pub(crate) fn load_script(&mut self, orders: &[String], actions: &[String]) -> Result<(), String> {
        if orders.len() > MOST_ORDERS {
            return Err(format!("there are {} orders, and the limit is {MOST_ORDERS}", orders.len()));
        }
        self.script = Script::default();
        for (number, text) in (1..).zip(orders) {
            let (actor, skill, args) = self.read(text, false).map_err(|why| format!("the order `{text}`: {why}"))?;
            let message = Message::Operate { job: format!("{number}").into(), task: Task { skill, args, priority: 0 } };
            let event = self.stepper.event_id(Event::Message { from: OPERATOR.into(), message });
            self.script.orders.push(Cue { text: text.clone(), actor, event });
        }
        for text in actions {
            let (actor, command, args) = self.read(text, true).map_err(|why| format!("the action `{text}`: {why}"))?;
            let event = self.stepper.event_id(Event::Command { command, args });
            self.script.actions.push(Cue { text: text.clone(), actor, event });
        }
        Ok(())
    }

    /// Reads `WHO WHAT [KEY=VALUE]...`, for a model or for a controller.
    fn read(&self, text: &str, is_model: bool) -> Result<(usize, Name, Json), String> {
        let (who, what) = if is_model { ("model", "command") } else { ("component", "skill") };
        let mut words = text.split_whitespace();
        let (Some(name), Some(verb)) = (words.next(), words.next()) else {
            return Err(format!("write the {who}, the {what}, and any KEY=VALUE, all in one pair of quotes"));
        };
        let actors = self.rig.actors.iter().enumerate().filter(|(_, actor)| actor.is_model == is_model);
        let Some((at, actor)) = actors.clone().find(|(_, actor)| actor.name == name) else {
            return Err(format!(
                "there is no {who} `{name}`; the choices are: {}",
                choices(actors.map(|(_, actor)| &actor.name))
            ));
        };
        let verbs: Vec<(&Name, &Vec<Field>)> = match actor.description.model.as_ref().filter(|_| is_model) {
            Some(model) => model.commands.iter().map(|command| (&command.name, &command.args)).collect(),
            None => self.stepper.skills[&at].iter().map(|skill| (&skill.name, &skill.args)).collect(),
        };
        let Some((verb, fields)) = verbs.iter().find(|(known, _)| *known == verb) else {
            return Err(format!(
                "`{name}` has no {what} `{verb}`; it has: {}",
                choices(verbs.iter().map(|(known, _)| known))
            ));
        };
        let pairs = words.map(|word| word.split_once('=').ok_or(format!("`{word}` is not KEY=VALUE")));
        let args = check_fields(fields, &pairs.collect::<Result<Value, _>>()?, Source::Typed)
            .map_err(|mismatches| Vec::from_iter(mismatches.iter().map(ToString::to_string)).join("\n"))?;
        Ok((at, (*verb).clone(), args.into()))
    }
}
