//! The people at the machine: they order, start it again, and change it, whatever else is going on.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use imc_contract::Name;
use imc_machine::{Definition, Node, Role};
use imc_replica::{Change, Command, OrderState, RefusalKind};
use imc_sim::Ticket;

use super::Hunt;

/// The node that an apply adds, and another removes.
const SPARE: &str = "spare";

#[derive(Default)]
pub(super) struct Operator {
    pub(super) orders: Vec<Placed>,
    start: Option<Ticket>,
    /// Commands that can be told apart in the history, by their number.
    pub(super) tokens: Vec<Ticket>,
    /// Every definition that was asked for, and whether only in shadow.
    pub(super) changes: BTreeMap<Ticket, (Arc<Definition>, bool)>,
    had_spare: bool,
}

pub(super) struct Placed {
    pub(super) id: Name,
    command: Command,
    pub(super) expected: OrderState,
    /// The request that is waiting for its answer.
    asking: Option<Ticket>,
    accepted: bool,
    ended: bool,
}

impl Operator {
    pub(super) fn open(&self) -> usize {
        self.orders.iter().filter(|order| !order.ended).count()
    }
}

impl Hunt<'_> {
    /// Gives a command to any node that runs, well connected or not.
    pub(super) fn tell(&mut self, command: Command) -> Option<Ticket> {
        let mut nodes = self.members();
        nodes.retain(|node| self.cluster.is_running(node) && !self.cluster.is_frozen(node));
        let node = self.pick(&nodes)?;
        self.cluster.remark(format!("{node} is told: {command}"));
        self.cluster.submit(&node, command).ok()
    }

    /// One glance at the machine.
    pub(super) fn operate(&mut self, more_orders: bool) -> Result<(), String> {
        if self.operator.start.is_none_or(|ticket| self.cluster.answer(ticket).is_some() || self.rng.u32(..20) == 0)
            && self
                .cluster
                .status()
                .is_some_and(|it| it.ready && (!it.state.is_started() || it.components.values().any(|it| it.held)))
            && self.rng.bool()
        {
            self.operator.start = self.tell(Command::Start { manual: false });
        }
        if more_orders && self.operator.open() < self.subject.work.at_once.unwrap_or(1) {
            self.place_order();
        }
        (0..self.operator.orders.len()).try_for_each(|at| self.follow_order(at))
    }

    fn place_order(&mut self) {
        let (jobs, number) = (&self.subject.work.orders, self.operator.orders.len());
        let Some(job) = jobs.get(number % jobs.len().max(1)).cloned() else { return };
        let (id, expected) = (Name::from(format!("o{number}")), job.expect.unwrap_or(OrderState::Done));
        let command =
            Command::Order { id: id.clone(), component: job.component, skill: job.skill, args: job.args, priority: 0 };
        self.operator.orders.push(Placed { id, command, expected, asking: None, accepted: false, ended: false });
    }

    /// Asks until an order is accepted, as a client does that has had no answer.
    fn follow_order(&mut self, at: usize) -> Result<(), String> {
        let order = &mut self.operator.orders[at];
        if order.accepted {
            let ended =
                || self.cluster.image().and_then(|image| image.order(&order.id)).is_some_and(|it| !it.state.is_open());
            order.ended = order.ended || ended();
            return Ok(());
        }
        match order.asking.map(|ticket| self.cluster.answer(ticket)) {
            Some(Some(Ok(_))) => order.accepted = true,
            Some(Some(Err(refusal))) if matches!(refusal.kind, RefusalKind::Invalid | RefusalKind::Full) => {
                return Err(format!("the order {} is refused: {refusal}", order.id));
            }
            Some(None) if self.rng.u32(..10) > 0 => {}
            _ => {
                let command = order.command.clone();
                self.operator.orders[at].asking = self.tell(command);
            }
        }
        Ok(())
    }

    /// A command that does nothing, and must be in the history at most once.
    pub(super) fn give_token(&mut self) {
        let alarm = Some(format!("token-{}", self.operator.tokens.len()).into());
        let ticket = self.tell(Command::Acknowledge { alarm });
        self.operator.tokens.extend(ticket);
    }

    pub(super) fn move_component(&mut self) -> Option<Ticket> {
        let components = &self.subject.definition.components;
        let (component, config) = components.get_index(self.rng.usize(..components.len().max(1)))?;
        let node = self.pick(&config.nodes)?;
        self.tell(Command::Move { component: component.clone(), node })
    }

    pub(super) fn swap(&mut self) -> Option<Ticket> {
        let (component, uses, package) = self.pick(&self.subject.swaps)?;
        let definition = self.cluster.image()?.definition().with_package(&component, &uses, package).ok()?;
        let shadow = self.rng.u32(..5) == 0;
        self.change(definition, shadow)
    }

    pub(super) fn roll_back(&mut self) -> Option<Ticket> {
        let mut components = self.cluster.status()?.components;
        components.retain(|_, it| it.shadow.is_some() || it.previous.is_some());
        let component = self.pick(&components.into_keys().collect::<Vec<_>>())?;
        self.tell(Command::Rollback { component, when_idle: false })
    }

    /// Gives several components a new instance or another first choice, all in one change.
    pub(super) fn apply(&mut self) -> Option<Ticket> {
        let mut definition = Definition::clone(self.cluster.image()?.definition());
        for component in definition.components.values_mut() {
            match self.rng.u32(..5) {
                0 => Arc::make_mut(component).limits.effects += 1,
                1 => Arc::make_mut(component).nodes.rotate_left(1),
                _ => {}
            }
        }
        self.change(definition, false)
    }

    /// Adds a witness to the machine, or removes it again.
    pub(super) fn change_nodes(&mut self) -> Option<Ticket> {
        // A machine that has committed nothing would be founded on the new file, with no change.
        self.cluster.notes().next()?;
        let mut definition = Definition::clone(self.cluster.image()?.definition());
        if definition.nodes.shift_remove(SPARE).is_none() {
            if std::mem::replace(&mut self.operator.had_spare, true) {
                return None;
            }
            definition
                .nodes
                .insert(SPARE.into(), Node { address: "127.0.0.1:7000".to_owned(), http: None, role: Role::Witness });
            self.cluster.set_file(Arc::new(definition.clone()));
        }
        self.change(definition, false)
    }

    fn change(&mut self, definition: Definition, shadow: bool) -> Option<Ticket> {
        let (base, definition) = (self.cluster.image()?.revision(), Arc::new(definition));
        let probation = Duration::from_millis([0, 300, 1000][self.rng.usize(..3)]);
        let when_idle = !shadow && self.rng.u32(..5) == 0;
        let ticket =
            self.tell(Command::Change(Change { base, definition: definition.clone(), when_idle, probation, shadow }))?;
        self.operator.changes.insert(ticket, (definition, shadow));
        Some(ticket)
    }
}
