//! The net, as the machine file writes it.

use imc_sdk::prelude::*;
use std_petri::{Move, Net, World, expression, inputs};

use crate::{DEVICES, SETPOINT, SWITCH};

/// What the machine file sets.
#[schema]
pub struct Params {
    /// The places by name, with what each does while it holds a token.
    pub(crate) places: Table<Place>,
    /// The places that hold a token at first, with spaces between their names. Names of one character need none.
    pub(crate) start: String,
    /// The transitions. Of those that can fire, the first does.
    pub(crate) transitions: Vec<Transition>,
    /// What is done in every world, unless the supervisor is suspended.
    pub(crate) always: Option<Place>,
}

/// A place.
#[schema]
pub(crate) struct Place {
    /// What it means, for the operator.
    pub(crate) label: Option<String>,
    /// The switches that are on.
    on: Option<Vec<String>>,
    /// The values of setpoints: numbers, or expressions after a `=`.
    set: Option<Table<Value>>,
    /// A job that begins when the token comes, and is cancelled if the token leaves first.
    pub(crate) ask: Option<Ask>,
}

/// A job for a device.
#[schema]
pub(crate) struct Ask {
    /// One of the `devices`.
    pub(crate) device: String,
    /// What it is to do.
    pub(crate) skill: String,
    /// The arguments. A text that begins with `=` is an expression, and is left out while its value is unknown.
    pub(crate) args: Option<Table<Value>>,
    /// Lets expressions read `NAME.done`, `NAME.failed` and `NAME.KEY` for each number in its progress and result.
    pub(crate) name: Option<String>,
}

/// A transition.
#[schema]
pub(crate) struct Transition {
    /// The places whose tokens it takes.
    from: String,
    /// The places that it marks. It waits until they are free.
    to: String,
    /// The guard: an expression over sensors, gauges and jobs.
    pub(crate) when: Option<String>,
    /// How long it must have been able to fire before it does.
    pub(crate) after: Option<Span>,
}

/// The key of [`Params::always`] among the places. No place has it.
pub(crate) const ALWAYS: &str = "";

/// The expression in a value, if it is one.
pub(crate) fn formula(value: &Value) -> Option<&str> {
    value.as_str()?.strip_prefix('=')
}

impl Place {
    pub(crate) fn switches(&self) -> &[String] {
        self.on.as_deref().unwrap_or_default()
    }

    pub(crate) fn setpoint(&self, name: &str) -> Option<&Value> {
        self.set.as_ref()?.get(name)
    }

    fn check(&self, cx: &Context, names: &[String]) -> Result<(), String> {
        if let Some(switch) = self.switches().iter().find(|switch| !cx.is_bound(SWITCH.at(switch))) {
            return Err(format!("`signals.switch.{switch}` is not bound"));
        }
        for (setpoint, value) in self.set.iter().flat_map(Table::iter) {
            if !cx.is_bound(SETPOINT.at(setpoint)) {
                return Err(format!("`signals.setpoint.{setpoint}` is not bound"));
            }
            if !value.is_number() && formula(value).is_none() {
                return Err(format!("`set.{setpoint}` must be a number, or an expression after a `=`"));
            }
        }
        if let Some(ask) = self.ask.as_ref().filter(|ask| !cx.peers(DEVICES).contains(&ask.device)) {
            return Err(format!("`{}` is not in `links.devices`", ask.device));
        }
        let values = self.set.iter().chain(self.ask.iter().flat_map(|ask| &ask.args)).flat_map(Table::values);
        values.filter_map(formula).try_for_each(|text| expression::check(text, names))
    }
}

impl Params {
    /// Every place, and what is always done.
    pub(crate) fn actions(&self) -> impl Iterator<Item = (&str, &Place)> {
        self.places.iter().chain(self.always.iter().map(|always| (ALWAYS, always)))
    }

    /// The names of the jobs that have one.
    pub(crate) fn jobs(&self) -> impl Iterator<Item = &str> {
        self.actions().filter_map(|(_, place)| place.ask.as_ref()?.name.as_deref())
    }

    pub(crate) fn net(&self) -> Result<Net, String> {
        let places: World = self.places.keys().collect();
        let start = World::parse(&self.start, &places).map_err(|why| format!("start: {why}"))?;
        let mut moves = Vec::new();
        for (at, transition) in self.transitions.iter().enumerate() {
            let read = |text| World::parse(text, &places).map_err(|why| in_transition(at, &why));
            moves.push(Move { from: read(&transition.from)?, to: read(&transition.to)? });
        }
        Ok(Net { places, start, moves })
    }

    pub(crate) fn check(&self, cx: &Context) -> Result<(), String> {
        if let Some(name) = self.places.keys().find(|name| name.is_empty() || name.contains([' ', ','])) {
            return Err(format!("`{name}` cannot name a place: use one word"));
        }
        self.net()?;
        let mut names = inputs::names(cx)?;
        for name in self.jobs() {
            let stem = format!("{name}.*");
            if names.contains(&stem) {
                return Err(format!("two jobs are called `{name}`"));
            }
            names.push(stem);
        }
        for (name, place) in self.actions() {
            let key = if name == ALWAYS { "always" } else { "places." };
            place.check(cx, &names).map_err(|why| format!("{key}{name}: {why}"))?;
        }
        let mut guards = self.transitions.iter().enumerate().filter_map(|(at, step)| Some((at, step.when.as_ref()?)));
        guards.try_for_each(|(at, guard)| expression::check(guard, &names).map_err(|why| in_transition(at, &why)))
    }
}

fn in_transition(at: usize, why: &str) -> String {
    format!("transition {}: {why}", at + 1)
}
