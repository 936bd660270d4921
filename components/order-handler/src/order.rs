//! One order, from its rehearsal to its end, with changes, reworks and failures on the way.

use imc_sdk::prelude::*;
use std_kit::transport::{Dispatch, Docked};

use crate::knowledge::Knowledge;
use crate::line::{Line, quarantine};
use crate::recipe::{Carrier, Recipe};
use crate::step::{Attempt, Stage};
use crate::{Params, Shop};

#[data]
pub(crate) struct Order {
    pub(crate) number: u64,
    pub(crate) job: Job,
    pub(crate) priority: i32,
    pub(crate) product: String,
    pub(crate) known: Knowledge,
    /// One for each step.
    pub(crate) attempts: Vec<Attempt>,
    pub(crate) rehearsal: Option<Rehearsal>,
    /// The product's carrier, while that is on the line.
    pub(crate) carrier: Option<String>,
    /// Where the carrier is held, or is about to be loaded.
    pub(crate) held: Option<Docked>,
    /// The arguments with which to begin again, once nothing is under way.
    pub(crate) again: Option<Value>,
    pub(crate) reworks: u32,
    pub(crate) failed_checks: u8,
    /// Whether a provider has been given work.
    pub(crate) begun: bool,
    /// Whether a provider has failed in mid-work, so that the facts may be wrong.
    pub(crate) doubtful: bool,
    pub(crate) failure: Option<Failure>,
}

/// A pass through the steps in which offers stand for results, and nothing moves.
#[data]
pub(crate) struct Rehearsal {
    /// The true facts.
    facts: Table<Value>,
    /// The section that the product would be on.
    pub(crate) section: Option<String>,
}

pub(crate) fn refuse_change(cx: &Context, job: &Job, why: &str) {
    cx.raise("change", &format!("order {} goes on unchanged: {why}", job.id));
}

impl Order {
    pub(crate) fn new(number: u64, request: Request<Call>, carrier: Option<String>, line: &mut Line) -> Self {
        let Request { job, skill: Call { name: product, args }, priority } = request;
        let facts = carrier.as_ref().and_then(|pallet| line.leftovers.remove(pallet)).unwrap_or_default();
        Self {
            number,
            job,
            priority,
            product,
            known: Knowledge { args: args.clone(), facts, results: Table::default() },
            attempts: Vec::new(),
            rehearsal: None,
            carrier,
            held: None,
            again: Some(args),
            reworks: 0,
            failed_checks: 0,
            begun: false,
            doubtful: false,
            failure: None,
        }
    }

    /// The arguments that the client gave last.
    pub(crate) fn wanted(&self) -> &Value {
        self.again.as_ref().unwrap_or(&self.known.args)
    }

    /// Takes the order as far as it goes now. Returns its outcome once it has ended.
    pub(crate) fn advance(&mut self, cx: &Cx<Params>, shop: &mut Shop) -> Option<Outcome> {
        let Some(recipe) = self.recipe(cx) else { return self.abandon(cx, shop) };
        loop {
            if self.again.is_some() && self.attempts.iter().any(Attempt::is_under_way) {
                return None;
            }
            if let Some(args) = self.again.take() {
                self.end_rehearsal();
                self.known.args = args;
                self.reworks += u32::from(self.begun);
                self.rewind(cx, shop, recipe);
                let section = self.section(&shop.line).map(str::to_owned);
                self.rehearsal = Some(Rehearsal { facts: self.known.facts.clone(), section });
            }
            let had_failed = self.failure.is_some();
            (0..recipe.steps.len()).for_each(|at| self.advance_step(cx, shop, recipe, at));
            if self.failure.is_some() && !had_failed {
                // An `always` step that this pass has already looked at may be due now.
                continue;
            }
            if !self.attempts.iter().all(Attempt::has_ended) {
                return None;
            }
            if !self.end_rehearsal() {
                return Some(self.close(cx, shop, recipe.carrier == Carrier::Pallet));
            }
            self.rewind(cx, shop, recipe);
        }
    }

    /// Whether the steps are still those that the order began with. Their arguments and conditions may change.
    fn follows(&self, recipe: &Recipe) -> bool {
        self.attempts.is_empty()
            || self.attempts.iter().map(|it| it.name.as_str()).eq(recipe.steps.iter().map(|it| it.name()))
    }

    /// The recipe, unless it has changed under the order.
    pub(crate) fn recipe<'a>(&self, cx: &'a Cx<Params>) -> Option<&'a Recipe> {
        cx.params.recipes.get(&self.product).filter(|recipe| self.follows(recipe))
    }

    /// Ends an order whose recipe has lost or gained steps, once the work under way is over.
    fn abandon(&mut self, cx: &Cx<Params>, shop: &mut Shop) -> Option<Outcome> {
        self.abort(cx, shop, Failure::failed(format!("the steps of `{}` were changed", self.product)));
        self.doubtful = self.begun;
        (!self.attempts.iter().any(Attempt::is_under_way)).then(|| self.close(cx, shop, true))
    }

    fn end_rehearsal(&mut self) -> bool {
        self.rehearsal.take().map(|rehearsal| self.known.facts = rehearsal.facts).is_some()
    }

    fn rewind(&mut self, cx: &Context, shop: &mut Shop, recipe: &Recipe) {
        (0..self.attempts.len()).for_each(|at| self.withdraw(cx, shop, at));
        self.known.results = Table::default();
        self.attempts = recipe.steps.iter().map(Attempt::new).collect();
    }

    pub(crate) fn section<'a>(&'a self, line: &'a Line) -> Option<&'a str> {
        let held = self.held.as_ref().map(|held| held.section.as_str());
        held.or_else(|| line.section_of_carrier(self.carrier.as_ref()?))
    }

    /// Lets the conveyors move the carrier out of the way, or frees the place that was booked for it.
    pub(crate) fn let_go(&mut self, cx: &Context) {
        if let Some(held) = self.held.take() {
            cx.note(&held.section, if self.carrier.is_some() { &Dispatch::Park } else { &Dispatch::Remove });
        }
    }

    fn close(&mut self, cx: &Context, shop: &mut Shop, pallet: bool) -> Outcome {
        (0..self.attempts.len()).for_each(|at| self.withdraw(cx, shop, at));
        self.let_go(cx);
        // A cancellation that came too late to leave any step out has changed nothing.
        let whole = self.begun && self.attempts.iter().all(|attempt| attempt.stage != Stage::Dropped);
        let failure = self.failure.take().filter(|failure| !whole || failure.kind != FailureKind::Cancelled);
        match &self.carrier {
            Some(carrier) if failure.is_some() && (self.doubtful || !pallet) => {
                let text = format!("{carrier} holds what is left of order {}; clear it, then acknowledge", self.job.id);
                cx.raise(&quarantine(carrier), &text);
            }
            Some(carrier) if failure.is_some() && !self.known.facts.is_empty() => {
                shop.line.leftovers.insert(carrier, self.known.facts.clone());
            }
            _ => {}
        }
        failure.map_or_else(
            || Ok(json!({ "product": self.product, "args": self.known.args, "reworks": self.reworks })),
            Err,
        )
    }

    /// Gives the order up. Steps marked `always` are still done if there is a product to do them on.
    pub(crate) fn abort(&mut self, cx: &Cx<Params>, shop: &mut Shop, failure: Failure) {
        if self.failure.is_some() {
            return;
        }
        let untouched = !self.begun && failure.kind != FailureKind::Cancelled;
        self.failure = Some(if untouched { Failure::infeasible(failure.reason) } else { failure });
        let rehearsing = self.end_rehearsal();
        let unfinished = self.again.take().is_some();
        let recipe = self.recipe(cx);
        let has_product =
            self.begun && recipe.is_some_and(|recipe| recipe.carrier == Carrier::None || self.carrier.is_some());
        for at in 0..self.attempts.len() {
            let always = has_product && recipe.is_some_and(|recipe| recipe.steps[at].always);
            if always && !rehearsing {
                continue;
            }
            self.attempts[at].call_off(cx, true);
            if !self.attempts[at].is_under_way() && (rehearsing || unfinished || !self.attempts[at].has_ended()) {
                self.withdraw(cx, shop, at);
                self.attempts[at].stage = if always { Stage::Waiting } else { Stage::Dropped };
            }
        }
    }

    /// Begins again with `args`. Work under way runs to its end, but for the last step, after which it would be too late.
    pub(crate) fn rework(&mut self, cx: &Context, shop: &mut Shop, args: Value) {
        self.again = Some(args);
        for at in 0..self.attempts.len() {
            self.attempts[at].call_off(cx, at + 1 == self.attempts.len());
            if !self.attempts[at].is_under_way() {
                self.withdraw(cx, shop, at);
            }
        }
    }

    pub(crate) fn change(&mut self, cx: &Cx<Params>, shop: &mut Shop, args: Value) -> Result<(), String> {
        let recipe = self.recipe(cx).filter(|_| self.failure.is_none()).ok_or("it is being given up")?;
        if args == *self.wanted() {
            return Ok(());
        }
        if recipe.reworks > 0 || !self.begun {
            self.rework(cx, shop, args);
            return Ok(());
        }
        // With no rework, only the steps after the last that has begun can follow the change.
        let next = self.attempts.iter().rposition(Attempt::has_begun).map_or(0, |last| last + 1);
        let differs = |name: &&str| args.get(name) != self.known.args.get(name);
        if let Some(step) = recipe.steps[..next].iter().find(|step| step.references().iter().any(differs)) {
            return Err(format!("it is past the step `{}`", step.name()));
        }
        self.known.args = args;
        for at in next..self.attempts.len() {
            if !self.attempts[at].is_under_way() {
                self.withdraw(cx, shop, at);
                self.attempts[at].stage = Stage::Waiting;
            }
        }
        Ok(())
    }

    pub(crate) fn status(&self) -> Value {
        let busy = self.attempts.iter().filter(|attempt| attempt.is_under_way()).map(|attempt| attempt.name.as_str());
        let step = busy.collect::<Vec<_>>().join(", ");
        json!({ "id": self.job.id, "product": self.product, "step": step, "carrier": self.carrier })
    }
}
