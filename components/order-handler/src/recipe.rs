//! Recipes as the machine file gives them.

use imc_sdk::prelude::*;

/// How to make one product.
#[schema]
pub(crate) struct Recipe {
    /// What the product is.
    #[imc(default = "")]
    doc: String,
    /// What an order may say.
    #[imc(default = {})]
    args: Table<Argument>,
    /// What the product travels on: nothing, a pallet that stays on the line, or a new carrier that its first step loads.
    #[imc(default = "none")]
    pub(crate) carrier: Carrier,
    /// The dock at which products begin. An order takes the free pallet that is nearest to it.
    pub(crate) from: Option<String>,
    /// How often failed checks may send the product through the steps again. Above 0, so does a change of the order.
    #[imc(default = 0)]
    pub(crate) reworks: u8,
    /// The steps. On a carrier they are done one at a time.
    pub(crate) steps: Vec<Step>,
}

/// What a product travels on.
#[schema]
pub(crate) enum Carrier {
    /// Nothing.
    None,
    /// A pallet that stays on the line.
    Pallet,
    /// A carrier of its own.
    New,
}

/// One argument of an order.
#[schema]
pub(crate) struct Argument {
    /// What it means.
    #[imc(default = "")]
    doc: String,
    /// The words that it may be.
    of: Option<Vec<String>>,
    /// Its value if the order leaves it out.
    default: Option<Value>,
}

/// One step. `$NAME` is an argument of the order or a fact about the product, and `$STEP.KEY` a part of a step's result.
#[schema]
pub(crate) struct Step {
    /// Its name, if that is not its skill's.
    name: Option<String>,
    /// The skill to ask for.
    pub(crate) skill: String,
    /// The skill's arguments.
    #[imc(default = {})]
    pub(crate) args: Table<Value>,
    /// The earlier steps that must have ended. By default, the one before.
    after: Option<Vec<String>>,
    /// Offers are called for as soon as these earlier steps have a provider. The work still waits for `after`.
    booked: Option<Vec<String>>,
    /// Conditions such as `$colour != none`. Unless all hold, the step is skipped.
    #[imc(default = [])]
    pub(crate) when: Vec<String>,
    /// The facts about the product once the step is done.
    #[imc(default = {})]
    pub(crate) sets: Table<Value>,
    /// Conditions that must hold once it is done. If one does not, the product is reworked.
    #[imc(default = [])]
    pub(crate) check: Vec<String>,
    /// A later step. Until that has ended, this step's provider gets no other step that has an `until`.
    pub(crate) until: Option<String>,
    /// Whether the step takes the carrier off the line.
    #[imc(default = false)]
    pub(crate) removes: bool,
    /// Whether the step is also done for an order that has failed or was cancelled after it began.
    #[imc(default = false)]
    pub(crate) always: bool,
}

impl Recipe {
    pub(crate) fn check(&self, conveyors: bool) -> Result<(), String> {
        if self.carrier != Carrier::None && !conveyors {
            return Err("it has a carrier, so `links.conveyors` must be set".to_owned());
        }
        for (name, argument) in self.args.iter() {
            argument.default.iter().try_for_each(|default| argument.check(name, default))?;
        }
        let check = |(at, step): (usize, &Step)| {
            self.check_step(at, step).map_err(|why| format!("step `{}`: {why}", step.name()))
        };
        self.steps.iter().enumerate().try_for_each(check)
    }

    fn check_step(&self, at: usize, step: &Step) -> Result<(), String> {
        if self.position(step.name()) != Some(at) {
            return Err("an earlier step has the same name; give one a `name`".to_owned());
        }
        let mut earlier = step.after.iter().chain(&step.booked).flatten();
        if let Some(name) = earlier.find(|name| self.position(name).is_none_or(|other| other >= at)) {
            return Err(format!("`{name}` is no earlier step"));
        }
        if let Some(name) = step.until.as_ref().filter(|name| self.position(name).is_none_or(|other| other <= at)) {
            return Err(format!("`{name}` is no later step"));
        }
        if let Some(condition) = step.when.iter().chain(&step.check).find(|condition| split(condition).is_none()) {
            return Err(format!(
                "`{condition}` is no condition; write two values with one of == != < <= > >= between them"
            ));
        }
        let known = |name: &&str| match name.split_once('.') {
            Some((other, _)) => self.position(other).is_some_and(|other| other <= at),
            None => self.args.contains(name) || self.steps.iter().any(|other| other.sets.contains(name)),
        };
        match step.references().into_iter().find(|name| !known(name)) {
            Some(name) => {
                Err(format!("`${name}` is no argument, no fact that a step sets, and no result of a step so far"))
            }
            None => Ok(()),
        }
    }

    pub(crate) fn position(&self, name: &str) -> Option<usize> {
        self.steps.iter().position(|step| step.name() == name)
    }

    /// The steps that must have ended before the one at `at` is awarded.
    pub(crate) fn after(&self, at: usize) -> Vec<usize> {
        match &self.steps[at].after {
            Some(names) => names.iter().filter_map(|name| self.position(name)).collect(),
            None => at.checked_sub(1).into_iter().collect(),
        }
    }

    /// The steps whose booking is enough to call for offers for the one at `at`.
    pub(crate) fn booked(&self, at: usize) -> Option<Vec<usize>> {
        Some(self.steps[at].booked.as_ref()?.iter().filter_map(|name| self.position(name)).collect())
    }

    /// The recipe as a skill, in the description's form.
    pub(crate) fn skill(&self, name: &str) -> Value {
        let field = |(name, argument): (&str, &Argument)| {
            let kind = match argument {
                Argument { of: Some(_), .. } => "choice",
                Argument { default: Some(Value::Bool(_)), .. } => "bool",
                Argument { default: Some(Value::Number(_)), .. } => "real",
                _ => "any",
            };
            json!({ "name": name, "doc": argument.doc, "type": kind, "of": argument.of, "default": argument.default })
        };
        json!({ "name": name, "doc": self.doc, "args": self.args.iter().map(field).collect::<Value>() })
    }

    /// Checks an order's arguments, and fills in the defaults.
    pub(crate) fn complete(&self, given: &Value) -> Result<Value, String> {
        if let Some(stray) = given.as_object().and_then(|given| given.keys().find(|name| !self.args.contains(name))) {
            return Err(format!(
                "`{stray}` is unknown; the choices are: {}",
                self.args.keys().collect::<Vec<_>>().join(", ")
            ));
        }
        let mut args = json!({});
        for (name, argument) in self.args.iter() {
            let value = given.get(name).or(argument.default.as_ref()).ok_or_else(|| format!("`{name}` is missing"))?;
            argument.check(name, value)?;
            args[name] = value.clone();
        }
        Ok(args)
    }
}

impl Argument {
    fn check(&self, name: &str, value: &Value) -> Result<(), String> {
        match &self.of {
            Some(of) if !of.iter().any(|word| value == word) => {
                Err(format!("`{name}` cannot be {value}; the choices are: {}", of.join(", ")))
            }
            _ => Ok(()),
        }
    }
}

impl Step {
    pub(crate) fn name(&self) -> &str {
        self.name.as_ref().unwrap_or(&self.skill)
    }

    /// Every `$NAME` in it.
    pub(crate) fn references(&self) -> Vec<&str> {
        let conditions = self.when.iter().chain(&self.check).flat_map(|condition| condition.split_whitespace());
        let values = self.args.values().chain(self.sets.values()).filter_map(Value::as_str);
        conditions.chain(values).chain([self.skill.as_str()]).filter_map(|word| word.strip_prefix('$')).collect()
    }
}

/// The operands of a condition, and for which of less, equal and greater it holds.
pub(crate) fn split(condition: &str) -> Option<(&str, [bool; 3], &str)> {
    let [left, operator, right] = condition.split_whitespace().collect::<Vec<_>>()[..] else { return None };
    let holds =
        [["<", "<=", "!="], ["==", "<=", ">="], [">", ">=", "!="]].map(|operators| operators.contains(&operator));
    holds.contains(&true).then_some((left, holds, right))
}
