//! Looking for symptoms within a legal world: time-outs, broken rules and wrong amounts.

use imc_sdk::prelude::*;
use std_petri::inputs;

use crate::case::rounded;
use crate::params::{Params, Rule, TIME_OUT};
use crate::worlds::Worlds;

/// A symptom's name, and what was seen.
pub(crate) type Symptom = (String, String);

/// Its timers.
#[data]
pub enum Timer {
    /// A symptom has lasted for as long as it may.
    Symptom {
        /// Which one.
        name: String,
    },
}

fn timer(symptom: &str) -> Timer {
    Timer::Symptom { name: symptom.to_owned() }
}

/// An amount so far.
#[data]
#[derive(Default)]
struct Count {
    /// The meter's last reading.
    reading: Option<f64>,
    sum: f64,
}

/// The supervisor's stay in one world.
#[data]
#[derive(Default)]
pub(crate) struct Watch {
    pub(crate) world: usize,
    /// What the supervisor's jobs had reported when it last entered a world.
    pub(crate) values: Table<f64>,
    /// The amounts that are counted here, and have not been found wrong.
    counts: Table<Count>,
}

impl Watch {
    /// Goes to another world.
    pub(crate) fn enter(&mut self, cx: &Cx<Params>, worlds: &Worlds, world: usize) {
        let here = cx.params.amounts().filter(|(_, amount)| worlds.find(&amount.world) == Ok(world));
        (self.world, self.counts) = (world, here.map(|(name, _)| (name, Count::default())).collect());
        cx.cancel_timer(&timer(TIME_OUT));
    }

    pub(crate) fn value(&self, cx: &Context, text: &str) -> Option<f64> {
        inputs::evaluate(cx, &self.values, text)
    }

    /// Keeps a timer running for each symptom that `matters` and is on its way.
    pub(crate) fn time(&self, cx: &Cx<Params>, worlds: &Worlds, matters: &dyn Fn(&str) -> bool) {
        let limit = self.limit(cx, worlds).filter(|_| matters(TIME_OUT));
        cx.timeout_while(limit.is_some(), &timer(TIME_OUT), limit.unwrap_or_default());
        for (name, rule) in cx.params.rules() {
            // The grace begins anew after a stop, as the plant needs it again to get going.
            let applies = matters(name) && cx.may_move() && self.is_under(rule, worlds);
            cx.timeout_while(applies && self.value(cx, &rule.expect) == Some(0.0), &timer(name), rule.grace);
        }
    }

    /// What it means that a timer ran out.
    pub(crate) fn expired(&self, cx: &Cx<Params>, worlds: &Worlds, Timer::Symptom { name }: Timer) -> Option<Symptom> {
        let text = match cx.params.rules().find(|(rule, _)| *rule == name) {
            Some((_, rule)) => format!("expected {}", rule.expect),
            None => format!("nothing happened for {}", self.limit(cx, worlds)?),
        };
        Some((name, text))
    }

    /// Reads the meters, and finds an amount that is too large or, if the world has `ended`, too small.
    pub(crate) fn count(&mut self, cx: &Cx<Params>, ended: bool) -> Option<Symptom> {
        for (name, amount) in cx.params.amounts() {
            let (reading, expected) = (self.value(cx, &amount.meter), self.value(cx, &amount.expect));
            let Some(count) = self.counts.get_mut(name) else { continue };
            if let Some(reading) = reading {
                count.sum += (reading - count.reading.replace(reading).unwrap_or(reading)).max(0.0);
            }
            let sum = count.sum;
            // Meters count in decimal steps, whose sum may pass a limit by a rounding error alone.
            let limit = amount.tolerance + 1e-9;
            if let Some(expected) =
                expected.filter(|expected| sum - expected > limit || ended && expected - sum > limit)
            {
                self.counts.remove(name);
                return Some((name.to_owned(), format!("measured {}, expected {}", rounded(sum), rounded(expected))));
            }
        }
        None
    }

    fn limit(&self, cx: &Cx<Params>, worlds: &Worlds) -> Option<Span> {
        cx.params.timeouts().find(|(world, _)| worlds.find(world) == Ok(self.world)).map(|(_, limit)| *limit)
    }

    fn is_under(&self, rule: &Rule, worlds: &Worlds) -> bool {
        let lists = |list: &Vec<String>| list.iter().any(|world| worlds.find(world) == Ok(self.world));
        rule.only.as_ref().is_none_or(lists) && !rule.except.as_ref().is_some_and(lists)
    }
}
