//! One step of an order, by contract net: a call for offers, the award, the way to the dock, the work.

use imc_sdk::prelude::*;
use imc_sdk::{Bid, Tender};
use std_kit::transport::Transport;

use crate::order::{Order, refuse_change};
use crate::recipe::{Carrier, Recipe, Step};
use crate::{PROVIDERS, Params, Shop, Timer};

/// How soon a step that got no offer or no route asks again.
const RETRY: Span = Span::millis(250);

#[data]
pub(crate) struct Attempt {
    pub(crate) name: String,
    pub(crate) stage: Stage,
    /// How long it has waited for an offer or a route.
    waited: Span,
    /// The providers that have failed at it, and why.
    failed: Table<String>,
    /// The later step until whose end it keeps its provider.
    keeps: Option<usize>,
}

#[data]
pub(crate) enum Stage {
    Waiting,
    /// Until it is time to ask again.
    Paused,
    Tendering(Call, Tender),
    /// It has a provider, and waits for the steps before it.
    Booked(Call, Bid),
    /// The conveyors bring the carrier to the provider.
    Fetching(Call, Bid, Job),
    Working(Job),
    Done,
    /// Its conditions did not hold.
    Skipped,
    /// The order was given up first.
    Dropped,
}

impl Attempt {
    pub(crate) fn new(step: &Step) -> Self {
        let name = step.name().to_owned();
        Self { name, stage: Stage::Waiting, waited: Span::ZERO, failed: Table::default(), keeps: None }
    }

    pub(crate) fn is_under_way(&self) -> bool {
        matches!(self.stage, Stage::Fetching(..) | Stage::Working(_))
    }

    pub(crate) fn has_begun(&self) -> bool {
        matches!(self.stage, Stage::Working(_) | Stage::Done)
    }

    pub(crate) fn has_ended(&self) -> bool {
        matches!(self.stage, Stage::Done | Stage::Skipped | Stage::Dropped)
    }

    fn is_booked(&self) -> bool {
        !matches!(self.stage, Stage::Waiting | Stage::Paused | Stage::Tendering(..))
    }

    /// Cancels the way to the dock, and the work too if `work` is set.
    pub(crate) fn call_off(&self, cx: &Context, work: bool) {
        match &self.stage {
            Stage::Fetching(.., job) => cx.cancel(job),
            Stage::Working(job) if work => cx.cancel(job),
            _ => {}
        }
    }
}

fn dock(bid: &Bid) -> Option<&str> {
    bid.offer.detail["dock"].as_str()
}

impl Order {
    fn holder(&self, at: usize) -> String {
        format!("{}/{at}", self.number)
    }

    fn step_timer(&self, step: usize) -> Timer {
        Timer::Step { order: self.number, step }
    }

    /// Lets go of a step's offers and of its provider. One that has not ended waits again.
    pub(crate) fn withdraw(&mut self, cx: &Context, shop: &mut Shop, at: usize) {
        cx.cancel_timer(&self.step_timer(at));
        shop.providers.release(&self.holder(at));
        let attempt = &mut self.attempts[at];
        match &mut attempt.stage {
            Stage::Tendering(_, tender) => tender.release(cx),
            Stage::Booked(_, bid) | Stage::Fetching(_, bid, _) => cx.release(&bid.job),
            _ => {}
        }
        if !attempt.has_ended() {
            attempt.stage = Stage::Waiting;
        }
    }

    pub(crate) fn free_providers(&self, shop: &mut Shop) {
        for (at, attempt) in self.attempts.iter().enumerate() {
            if attempt.keeps.is_some_and(|until| self.attempts[until].has_ended()) {
                shop.providers.release(&self.holder(at));
            }
        }
    }

    pub(crate) fn advance_step(&mut self, cx: &Cx<Params>, shop: &mut Shop, recipe: &Recipe, at: usize) {
        let step = &recipe.steps[at];
        if self.attempts[at].stage == Stage::Waiting && self.may_tender(cx, recipe, at) {
            self.tender(cx, shop, step, at);
        }
        if matches!(&self.attempts[at].stage, Stage::Tendering(_, tender) if tender.is_closed()) {
            self.choose(cx, shop, recipe, at);
        }
        if let Stage::Booked(call, bid) = &self.attempts[at].stage
            && self.is_due(recipe, at)
        {
            let (call, bid) = (call.clone(), bid.clone());
            if call == self.known.call(step) && self.known.unmet(&step.when).is_none() {
                return self.award(cx, shop, recipe, at, call, bid);
            }
            // The order has changed, or an earlier step went to its second choice.
            self.withdraw(cx, shop, at);
            self.advance_step(cx, shop, recipe, at);
        }
    }

    fn is_due(&self, recipe: &Recipe, at: usize) -> bool {
        if self.rehearsal.is_some() || recipe.carrier != Carrier::None {
            return self.attempts[..at].iter().all(Attempt::has_ended);
        }
        recipe.after(at).iter().all(|before| self.attempts[*before].has_ended())
    }

    fn may_tender(&self, cx: &Context, recipe: &Recipe, at: usize) -> bool {
        let early = recipe.booked(at).filter(|_| self.rehearsal.is_none() && recipe.carrier == Carrier::None);
        let early = early.is_some_and(|steps| steps.iter().all(|before| self.attempts[*before].is_booked()))
            && self.known.unmet(&recipe.steps[at].when).is_none();
        // Providers are kept in the order of the steps, so no step holds one that a step before it needs.
        let keeps = |at: usize| recipe.steps[at].until.is_some();
        let in_turn = !keeps(at) || (0..at).all(|before| !keeps(before) || self.attempts[before].is_booked());
        cx.may_move() && in_turn && (early || self.is_due(recipe, at))
    }

    fn tender(&mut self, cx: &Cx<Params>, shop: &mut Shop, step: &Step, at: usize) {
        if self.known.unmet(&step.when).is_some() {
            return self.attempts[at].stage = Stage::Skipped;
        }
        let (call, failed) = (self.known.call(step), &self.attempts[at].failed);
        let mut providers = cx.providers(PROVIDERS, &call.name);
        providers.retain(|provider| !failed.contains(provider));
        if providers.is_empty() && !failed.is_empty() {
            let reasons = failed.values().cloned().collect::<Vec<_>>().join("; ");
            return self.fail_step(cx, shop, at, format!("`{}` failed: {reasons}", step.name()));
        }
        if step.until.is_some() && self.rehearsal.is_none() && !providers.is_empty() {
            providers.retain(|provider| shop.providers.holder(provider).is_none());
            if providers.is_empty() && failed.is_empty() {
                return;
            }
        }
        let tender = Tender::call(cx, &providers, &call, self.priority, &self.step_timer(at), cx.params.deadline);
        self.attempts[at].stage = Stage::Tendering(call, tender);
    }

    /// Takes the cheapest offer whose dock can be reached and whose provider is not kept by another step.
    fn choose(&mut self, cx: &Cx<Params>, shop: &mut Shop, recipe: &Recipe, at: usize) {
        let Stage::Tendering(call, mut tender) = std::mem::replace(&mut self.attempts[at].stage, Stage::Waiting) else {
            return;
        };
        cx.cancel_timer(&self.step_timer(at));
        let (step, mut why) = (&recipe.steps[at], tender.refusals());
        let keeps = step.until.as_ref().and_then(|until| recipe.position(until)).filter(|_| self.rehearsal.is_none());
        let from = self.rehearsal.as_ref().map_or(self.section(&shop.line), |rehearsal| rehearsal.section.as_deref());
        let from = from.map(str::to_owned);
        while let Some(bid) = tender.next_best() {
            let dock = dock(&bid).filter(|_| recipe.carrier != Carrier::None);
            if let Some(dock) = dock.filter(|dock| !shop.line.reaches(from.as_deref(), dock)) {
                why = format!("no route leads to the dock `{dock}` of {}", bid.job.peer);
            } else if keeps.is_some() && !shop.providers.reserve(&self.holder(at), std::slice::from_ref(&bid.job.peer))
            {
                why = format!("{} is taken", bid.job.peer);
            } else {
                tender.release(cx);
                self.known.results.remove(step.name());
                self.known.learn(step, &bid.job.peer, &bid.offer.detail);
                self.attempts[at].keeps = keeps;
                self.attempts[at].stage = Stage::Booked(call, bid);
                return;
            }
            cx.release(&bid.job);
        }
        let missing = format!("nothing offers the skill `{}`", call.name);
        self.pause(cx, shop, at, if why.is_empty() { missing } else { format!("{missing}: {why}") });
    }

    fn award(&mut self, cx: &Cx<Params>, shop: &mut Shop, recipe: &Recipe, at: usize, call: Call, bid: Bid) {
        let dock = dock(&bid).filter(|_| recipe.carrier != Carrier::None);
        if let Some(rehearsal) = &mut self.rehearsal {
            let section = dock.and_then(|dock| shop.line.section_of_dock(dock)).map(str::to_owned);
            rehearsal.section = section.or(rehearsal.section.take());
            cx.release(&bid.job);
            self.known.conclude(&recipe.steps[at]);
            return self.attempts[at].stage = Stage::Done;
        }
        let Some(dock) = dock.filter(|dock| self.held.as_ref().is_none_or(|held| held.dock != *dock)) else {
            cx.operate_job(&bid.job, &call, self.priority);
            self.begun = true;
            self.tell(cx, at, "working", &bid.job.peer, &Value::Null);
            return self.attempts[at].stage = Stage::Working(bid.job);
        };
        let (section, skill) = match self.carrier.clone() {
            Some(carrier) => {
                (self.section(&shop.line), Transport::Carry { to: dock.to_owned(), carrier: Some(carrier), hold: true })
            }
            None => (
                shop.line.section_of_dock(dock),
                Transport::Place { at: dock.to_owned(), carrier: self.new_carrier(cx) },
            ),
        };
        let Some(fetch) = section.map(|section| cx.new_job(section)) else {
            return self.pause(cx, shop, at, format!("its carrier cannot be brought to the dock `{dock}`"));
        };
        // A carrier that is carried on is no longer held; a place booked for a new one must be given back.
        self.held.take_if(|_| self.carrier.is_some());
        self.let_go(cx);
        cx.operate_job(&fetch, &skill, self.priority);
        self.tell(cx, at, "moving", &bid.job.peer, &Value::Null);
        self.attempts[at].stage = Stage::Fetching(call, bid, fetch);
    }

    fn new_carrier(&self, cx: &Context) -> String {
        format!("{}#{}", cx.name(), self.number)
    }

    fn tell(&self, cx: &Context, at: usize, stage: &str, provider: &str, detail: &Value) {
        let step = &self.attempts[at].name;
        cx.progress(&self.job, json!({ "step": step, "stage": stage, "provider": provider, "detail": detail }));
    }

    /// Waits and asks again, within patience. A rehearsal has none.
    fn pause(&mut self, cx: &Cx<Params>, shop: &mut Shop, at: usize, why: String) {
        self.withdraw(cx, shop, at);
        self.let_go(cx);
        let waited = self.attempts[at].waited;
        if self.rehearsal.is_some() || waited >= cx.params.patience {
            return self.fail_step(cx, shop, at, why);
        }
        if waited == Span::ZERO {
            self.tell(cx, at, "waiting", "", &why.into());
        }
        (self.attempts[at].stage, self.attempts[at].waited) = (Stage::Paused, waited + RETRY);
        cx.set_timeout(&self.step_timer(at), RETRY);
    }

    fn fail_step(&mut self, cx: &Cx<Params>, shop: &mut Shop, at: usize, why: String) {
        self.abort(cx, shop, Failure::failed(why));
        self.attempts[at].stage = Stage::Dropped;
    }

    pub(crate) fn timer(&mut self, cx: &Context, at: usize) {
        match self.attempts.get_mut(at).map(|attempt| &mut attempt.stage) {
            Some(Stage::Tendering(_, tender)) => tender.close(cx),
            Some(stage @ Stage::Paused) => *stage = Stage::Waiting,
            _ => {}
        }
    }

    pub(crate) fn reported(&mut self, job: &Job, answer: &Result<Offer, String>) {
        for attempt in &mut self.attempts {
            if let Stage::Tendering(_, tender) = &mut attempt.stage {
                tender.report(job, answer);
            }
        }
    }

    fn step_of(&self, job: &Job) -> Option<usize> {
        self.attempts
            .iter()
            .position(|it| matches!(&it.stage, Stage::Fetching(.., own) | Stage::Working(own) if own == job))
    }

    pub(crate) fn progressed(&self, cx: &Context, job: &Job, detail: &Value) {
        self.step_of(job).into_iter().for_each(|at| self.tell(cx, at, "working", &job.peer, detail));
    }

    pub(crate) fn finished(&mut self, cx: &Cx<Params>, shop: &mut Shop, job: &Job, outcome: &Outcome) {
        let Some(at) = self.step_of(job) else { return };
        let recipe = self.recipe(cx);
        let dropped = recipe.is_none_or(|recipe| self.failure.is_some() && !(recipe.steps[at].always && self.begun));
        match (self.attempts[at].stage.clone(), outcome, recipe) {
            (Stage::Fetching(call, bid, _), Ok(docked), _) => {
                self.held = decode(docked).ok();
                self.attempts[at].stage = Stage::Booked(call, bid);
            }
            (Stage::Fetching(..), Err(failure), _) if !dropped && self.again.is_none() => {
                self.pause(cx, shop, at, failure.reason.clone());
            }
            (Stage::Working(_), Ok(result), Some(recipe)) => return self.complete(cx, shop, recipe, at, job, result),
            (Stage::Working(_), Err(failure), _) => {
                self.doubtful |= failure.kind == FailureKind::Failed;
                self.attempts[at].failed.insert(&job.peer, failure.reason.clone());
                self.withdraw(cx, shop, at);
            }
            _ => self.withdraw(cx, shop, at),
        }
        if dropped {
            self.withdraw(cx, shop, at);
            self.attempts[at].stage = Stage::Dropped;
        }
    }

    fn complete(&mut self, cx: &Cx<Params>, shop: &mut Shop, recipe: &Recipe, at: usize, job: &Job, result: &Value) {
        let step = &recipe.steps[at];
        self.attempts[at].stage = Stage::Done;
        self.known.learn(step, &job.peer, result);
        self.known.conclude(step);
        if step.removes {
            self.carrier = None;
            self.let_go(cx);
        } else if self.held.is_some() && self.carrier.is_none() {
            self.carrier = Some(self.new_carrier(cx));
        }
        match self.known.unmet(&step.check) {
            Some(_) if self.again.is_some() || self.failure.is_some() => self.attempts[at].stage = Stage::Dropped,
            Some(_) if self.failed_checks < recipe.reworks => {
                self.failed_checks += 1;
                self.rework(cx, shop, self.known.args.clone());
            }
            Some(condition) => {
                self.fail_step(cx, shop, at, format!("after `{}`, `{condition}` does not hold", step.name()))
            }
            None if self.attempts.iter().all(Attempt::has_ended) && self.again.take().is_some() => {
                refuse_change(cx, &self.job, "its last step was done");
            }
            None => {}
        }
    }
}
