//! Orders: jobs whose client is the operator.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use imc_contract::{Event, Failure, Field, Json, Message, Name, OPERATOR, Source, Task, check_fields, choices};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::slot::INBOX;
use super::{Image, clipped, push_bounded};
use crate::{Accepted, Answer, Happening, Order, OrderState, Refusal, RefusalKind};

/// Finished orders that are remembered, and so the span over which an id is known again.
const FINISHED: usize = 2000;
/// Open orders of one component.
const OPEN: usize = 1000;
/// Bytes of an order's arguments, progress or outcome.
const JSON_BYTES: usize = 16 << 10;
const ID_BYTES: usize = 128;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Orders {
    pub(super) all: BTreeMap<Name, Arc<Order>>,
    finished: VecDeque<Name>,
    /// The number of each component's open orders.
    open: BTreeMap<Name, usize>,
}

/// Whether JSON is short enough, and shallow enough to be read again from inside a larger document.
pub(super) fn is_fit_to_keep(json: &Json, longest: usize) -> bool {
    fn within(value: &Value, depth: usize) -> bool {
        match value {
            Value::Array(items) => depth > 0 && items.iter().all(|item| within(item, depth - 1)),
            Value::Object(table) => depth > 0 && table.values().all(|item| within(item, depth - 1)),
            _ => true,
        }
    }
    json.as_str().len() <= longest && json.read().is_ok_and(|value| within(&value, 32))
}

/// Checks an operator's arguments, and returns them as the component gets them.
pub(super) fn check_args(what: &str, fields: &[Field], args: &Json) -> Result<Json, Refusal> {
    if !is_fit_to_keep(args, JSON_BYTES) {
        let text = format!("the arguments of `{what}` are over {JSON_BYTES} bytes, or nest too deeply");
        return Err(RefusalKind::Invalid.because(text));
    }
    check_fields(fields, &args.to_value(), Source::Typed).map(Json::from).map_err(|mismatches| {
        let all: Vec<String> = mismatches.iter().map(ToString::to_string).collect();
        RefusalKind::Invalid.because(format!("`{what}`: {}", all.join(". ")))
    })
}

impl Image {
    pub(super) fn place_order(&mut self, by: &Name, id: &Name, component: &Name, task: Task) -> Answer {
        if self.orders.all.contains_key(id) {
            return Accepted::saying(format!("order {id} was placed before"));
        }
        if id.is_empty() || id.len() > ID_BYTES || id.chars().any(char::is_control) {
            let text = format!("an order's id takes 1 to {ID_BYTES} bytes, and no control characters");
            return Err(RefusalKind::Invalid.because(text));
        }
        let slot = self.working_slot(component)?;
        let args = self.check_task(component, &task.skill, &task.args)?;
        // A component keeps its queue in its state, and must be refused orders well before that is full.
        let room = self.definition.components.get(component).map_or(0, |config| config.limits.state) / 2;
        let open = self.orders.open.get(component).copied().unwrap_or(0);
        let crowded = slot.state.as_ref().is_some_and(|state| state.bytes.len() as u64 > room);
        if open >= OPEN || slot.inbox.len() >= INBOX / 2 || (open > 0 && crowded) {
            let text = format!("`{component}` has {open} open orders, and no room for more until some end");
            return Err(RefusalKind::Full.because(text));
        }
        self.totals.orders += 1;
        self.orders.open.insert(component.clone(), open + 1);
        let order = Arc::new(Order {
            id: id.clone(),
            component: component.clone(),
            skill: task.skill.clone(),
            args: task.args.clone(),
            priority: task.priority,
            state: OrderState::Accepted,
            reason: None,
            progress: Json::default(),
            outcome: Json::default(),
            by: by.clone(),
            number: self.totals.orders,
            placed: self.time,
            ended: None,
        });
        self.orders.all.insert(id.clone(), order.clone());
        self.record(Happening::Order { order });
        self.tell_as_operator(component, Message::Operate { job: id.clone(), task: Task { args, ..task } });
        Accepted::saying(format!("order {id} is placed"))
    }

    pub(super) fn change_order(&mut self, id: &Name, changes: &Json) -> Answer {
        let order = self.open_order(id)?;
        let given = match (order.args.to_value(), changes.to_value()) {
            (Value::Object(old), Value::Object(new)) => Value::Object(old.into_iter().chain(new).collect()).into(),
            _ => changes.clone(),
        };
        let args = self.check_task(&order.component, &order.skill, &given)?;
        let order = Arc::new(Order { args: given, ..Order::clone(&order) });
        self.tell_as_operator(&order.component, Message::Change { job: id.clone(), args });
        self.orders.all.insert(id.clone(), order.clone());
        self.record(Happening::Order { order });
        Accepted::saying(format!("order {id} is changed"))
    }

    pub(super) fn cancel_order(&mut self, id: &Name) -> Answer {
        let order = self.open_order(id)?;
        self.tell_as_operator(&order.component, Message::Cancel { job: id.clone() });
        Accepted::saying(format!("`{}` is asked to cancel order {id}", order.component))
    }

    /// Takes what a component says to the operator.
    pub(super) fn order_report(&mut self, component: &Name, message: &Message) {
        let known = self.orders.all.get(message.heading().1);
        let Some(order) = known.filter(|order| order.component == *component && order.state.is_open()) else { return };
        let kept = |json: &Json| if is_fit_to_keep(json, JSON_BYTES) { json.clone() } else { Json::default() };
        let order = Order::clone(order);
        match message {
            Message::Progress { detail, .. } => {
                let order = Arc::new(Order { state: OrderState::Running, progress: kept(detail), ..order });
                self.orders.all.insert(order.id.clone(), order.clone());
                self.mention(|| Happening::Order { order });
            }
            Message::Done { outcome, .. } => {
                self.end_order(Order { state: OrderState::Done, outcome: kept(outcome), ..order });
            }
            Message::Failed { failure, reason, .. } => {
                let state = match failure {
                    Failure::Infeasible => OrderState::Infeasible,
                    Failure::Failed => OrderState::Failed,
                    Failure::Cancelled => OrderState::Cancelled,
                };
                self.end_order(Order { state, reason: Some(clipped(reason)), ..order });
            }
            _ => {}
        }
    }

    pub(super) fn fail_orders_of(&mut self, component: &Name, why: &str) {
        let theirs = |order: &&Arc<Order>| order.component == *component && order.state.is_open();
        let open: Vec<Order> = self.orders.all.values().filter(theirs).map(|order| Order::clone(order)).collect();
        for order in open {
            self.end_order(Order { state: OrderState::Failed, reason: Some(clipped(why)), ..order });
        }
        self.orders.open.remove(component);
    }

    /// Fails an order if it is open, and has the component drop it if that has not.
    pub(super) fn withdraw_order(&mut self, component: &Name, id: &Name, why: &str) {
        self.order_report(
            component,
            &Message::Failed { job: id.clone(), failure: Failure::Failed, reason: why.into() },
        );
        self.tell_as_operator(component, Message::Cancel { job: id.clone() });
    }

    pub(super) fn has_open_order(&self, component: &Name) -> bool {
        self.orders.open.get(component).is_some_and(|count| *count > 0)
    }

    fn end_order(&mut self, order: Order) {
        match order.state {
            OrderState::Done => self.totals.orders_done += 1,
            _ => self.totals.orders_not_done += 1,
        }
        if let Some(count) = self.orders.open.get_mut(&order.component) {
            *count = count.saturating_sub(1);
        }
        let order = Arc::new(Order { ended: Some(self.time), ..order });
        self.orders.all.insert(order.id.clone(), order.clone());
        if let Some(oldest) = push_bounded(&mut self.orders.finished, order.id.clone(), FINISHED) {
            self.orders.all.remove(&oldest);
        }
        self.record(Happening::Order { order });
    }

    fn open_order(&self, id: &Name) -> Result<Arc<Order>, Refusal> {
        match self.orders.all.get(id) {
            Some(order) if order.state.is_open() => Ok(order.clone()),
            Some(order) => Err(RefusalKind::Conflict.because(format!("order {id} is already {}", order.state))),
            None => Err(RefusalKind::Invalid.because(format!("there is no order `{id}`"))),
        }
    }

    fn check_task(&self, component: &Name, skill: &Name, args: &Json) -> Result<Json, Refusal> {
        let skills = self.skills(component);
        let Some(found) = skills.iter().find(|known| known.name == *skill) else {
            let all = choices(skills.iter().map(|known| &known.name));
            let text = format!("`{component}` has no skill `{skill}`; its skills are: {all}");
            return Err(RefusalKind::Invalid.because(text));
        };
        check_args(skill, &found.args, args)
    }

    fn tell_as_operator(&mut self, component: &Name, message: Message) {
        self.tell(component, Event::Message { from: OPERATOR.into(), message });
    }
}
