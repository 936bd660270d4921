//! `std/order-handler`: makes products by recipes, from whatever stations and conveyors it is linked to.

mod knowledge;
mod line;
mod order;
mod recipe;
mod step;
#[cfg(test)]
mod tests;

use imc_sdk::Reservations;
use imc_sdk::prelude::*;
use line::Line;
use order::Order;
use recipe::{Carrier, Recipe};
use std_kit::transport::Dispatch;

ports! {
    /// The components that may be asked to do a step.
    #[imc(many)]
    link PROVIDERS;
    /// Every section of the conveyor network, if products travel.
    #[imc(many, optional, skills = ["carry", "place"])]
    link CONVEYORS;
}

/// What the machine file sets.
#[schema]
pub struct Params {
    /// The products. Each is a skill of this component.
    recipes: Table<Recipe>,
    /// How many orders are worked on at once. The rest wait, by priority and then by arrival.
    /// Products with new carriers also leave two conveyor sections free.
    #[imc(min = 1, max = 64, default = 4)]
    at_once: u8,
    /// How long providers have to make an offer.
    #[imc(default = "1s")]
    deadline: Span,
    /// How long an order that has begun waits for an offer, a route or a pallet before it fails.
    #[imc(default = "60s")]
    patience: Span,
}

/// The handler's timers.
#[data]
pub enum Timer {
    /// Offers are due, or it is time to ask again.
    Step {
        /// The order's number.
        order: u64,
        /// The step's place in the recipe.
        step: usize,
    },
    /// No pallet has come free.
    Pallet,
}

/// What orders share.
#[data]
#[derive(Default)]
struct Shop {
    line: Line,
    /// The providers that a step keeps `until` another is done.
    providers: Reservations,
}

/// The saved state.
#[data]
#[derive(Default)]
pub struct OrderHandler {
    waiting: Queue<Call>,
    /// By priority, then by arrival.
    active: Vec<Order>,
    shop: Shop,
    admitted: u64,
    made: u64,
    reworks: u64,
}

impl OrderHandler {
    /// Begins the next order if there is room and a carrier for it. Tells whether one waits for a pallet.
    fn admit(&mut self, cx: &Cx<Params>) -> bool {
        while self.active.len() < cx.params.at_once.into() && cx.may_move() {
            let Some(next) = self.waiting.iter().next() else { break };
            let carrier = match cx.params.recipes.get(&next.skill.name) {
                Some(recipe) if recipe.carrier == Carrier::Pallet => {
                    let taken = |pallet: &str| self.active.iter().any(|order| order.carrier.as_deref() == Some(pallet));
                    let Some(pallet) = self.shop.line.free_pallet(cx, recipe.from.as_deref(), &taken) else {
                        return true;
                    };
                    Some(pallet)
                }
                // Carriers need room to pass each other.
                Some(recipe) if recipe.carrier == Carrier::New && self.active.len() >= self.shop.line.room() => break,
                _ => None,
            };
            let Some(request) = self.waiting.pop() else { break };
            self.admitted += 1;
            let at = self.active.iter().take_while(|ahead| ahead.priority >= request.priority).count();
            self.active.insert(at, Order::new(self.admitted, request, carrier, &mut self.shop.line));
        }
        false
    }

    /// Takes every order as far as it goes now. Tells whether one has ended.
    fn advance(&mut self, cx: &Cx<Params>) -> bool {
        let before = self.active.len();
        self.active.iter().for_each(|order| order.free_providers(&mut self.shop));
        self.active.retain_mut(|order| {
            let Some(outcome) = order.advance(cx, &mut self.shop) else { return true };
            self.made += u64::from(outcome.is_ok());
            self.reworks += u64::from(order.reworks);
            cx.finish(&order.job, outcome);
            false
        });
        self.active.len() < before
    }
}

/// The arguments of an order for `call`, with their defaults; or why there can be no such order.
fn understand(cx: &Cx<Params>, call: &Call) -> Result<Call, String> {
    let products = || cx.params.recipes.keys().collect::<Vec<_>>().join(", ");
    let recipe = cx.params.recipes.get(&call.name);
    let recipe =
        recipe.ok_or_else(|| format!("there is no product `{}`; the choices are: {}", call.name, products()))?;
    recipe.complete(&call.args).map(|args| Call::new(&call.name, args))
}

/// `args`, with those of `changes` in their place.
fn overlay(args: &Value, changes: &Value) -> Value {
    let members = |table: &Value| table.as_object().cloned().unwrap_or_default();
    let mut all = members(args);
    all.extend(members(changes));
    all.into()
}

/// Makes products by recipes that are configuration: steps by skill, with dependencies and conditions.
///
/// Each step goes to the provider that offers it at least cost, and to another if that one fails.
/// Before an order uses any material it is rehearsed, with offers alone: one that cannot be made is
/// infeasible, and names the skill that is missing. If an offer names a `dock`, the conveyors bring the
/// product there first. Several orders run at once. A product is reworked when its order changes or a
/// check fails, if its recipe allows that.
#[component(name = "std/order-handler", picture = "picture.svg")]
impl Component for OrderHandler {
    type Params = Params;
    type Skill = Call;
    type Timer = Timer;
    type Note = Dispatch;

    fn check(cx: &Cx<Params>) -> Result<(), String> {
        let conveyors = !cx.peers(CONVEYORS).is_empty();
        let check =
            |(name, recipe): (&str, &Recipe)| recipe.check(conveyors).map_err(|why| format!("recipe `{name}`: {why}"));
        cx.params.recipes.iter().try_for_each(check)
    }

    fn skills(cx: &Cx<Params>) -> Option<Value> {
        Some(cx.params.recipes.iter().map(|(name, recipe)| recipe.skill(name)).collect())
    }

    fn peer(&mut self, cx: &Cx<Params>, peer: &str, available: bool) {
        self.shop.line.peer(cx, peer, available);
    }

    fn note(&mut self, _: &Cx<Params>, peer: &str, note: Dispatch) {
        if let Dispatch::Report(report) = note {
            self.shop.line.hear(peer, report);
        }
    }

    fn schedule(&mut self, cx: &Cx<Params>, request: Request<Call>) {
        let cost = (self.waiting.len() + self.active.len()) as f64;
        let offer = cx.in_service().and(understand(cx, &request.skill)).map(|_| Offer { cost, ..Offer::default() });
        cx.report(&request.job, offer);
    }

    fn operate(&mut self, cx: &Cx<Params>, request: Request<Call>) {
        match cx.in_service().and(understand(cx, &request.skill)) {
            Ok(call) => self.waiting.push(request.with(call)),
            Err(why) => cx.fail(&request.job, Failure::infeasible(why)),
        }
    }

    fn change(&mut self, cx: &Cx<Params>, job: Job, change: Call) {
        let changed = |args: &Value| understand(cx, &Call::new(&change.name, overlay(args, &change.args)));
        let result = if let Some(waiting) = self.waiting.skill_mut(&job) {
            changed(&waiting.args).map(|call| *waiting = call)
        } else if let Some(order) = self.active.iter_mut().find(|order| order.job == job) {
            changed(order.wanted()).and_then(|call| order.change(cx, &mut self.shop, call.args))
        } else {
            Ok(())
        };
        result.unwrap_or_else(|why| order::refuse_change(cx, &job, &why));
    }

    fn cancel(&mut self, cx: &Cx<Params>, job: Job) {
        self.waiting.cancel(cx, &job);
        if let Some(order) = self.active.iter_mut().find(|order| order.job == job) {
            order.abort(cx, &mut self.shop, Failure::cancelled());
        }
    }

    fn reported(&mut self, _: &Cx<Params>, job: Job, answer: Result<Offer, String>) {
        self.active.iter_mut().for_each(|order| order.reported(&job, &answer));
    }

    fn progressed(&mut self, cx: &Cx<Params>, job: Job, detail: Value) {
        self.active.iter().for_each(|order| order.progressed(cx, &job, &detail));
    }

    fn finished(&mut self, cx: &Cx<Params>, job: Job, outcome: Outcome) {
        self.active.iter_mut().for_each(|order| order.finished(cx, &mut self.shop, &job, &outcome));
    }

    fn timer(&mut self, cx: &Cx<Params>, timer: Timer) {
        match timer {
            Timer::Step { order, step } => {
                self.active.iter_mut().filter(|active| active.number == order).for_each(|order| order.timer(cx, step));
            }
            Timer::Pallet => {
                self.waiting
                    .pop()
                    .iter()
                    .for_each(|next| cx.fail(&next.job, Failure::infeasible("there is no free pallet")));
            }
        }
    }

    fn acknowledged(&mut self, cx: &Cx<Params>, alarm: &str) {
        cx.clear(alarm);
    }

    fn update(&mut self, cx: &Cx<Params>) {
        let mut starved = self.admit(cx);
        while self.advance(cx) {
            starved = self.admit(cx);
        }
        cx.timeout_while(starved && self.active.is_empty(), &Timer::Pallet, cx.params.patience);
    }

    fn status(&self, _: &Cx<Params>) -> Value {
        json!({
            "orders": self.active.iter().map(Order::status).collect::<Value>(),
            "active": self.active.len(),
            "waiting": self.waiting.len(),
            "made": self.made,
            "reworks": self.reworks,
        })
    }
}

export!(OrderHandler);
