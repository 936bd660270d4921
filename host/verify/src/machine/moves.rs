//! What can happen next in a world, and what is wrong with one in which a run ends.

use imc_contract::format_duration;

use super::{Breach, Machine};
use crate::Rule;
use crate::steps::Id;
use crate::world::World;

/// How many disturbances a run may have.
#[derive(Clone, Copy, Default)]
pub(crate) struct Allowance {
    pub(crate) trips: u8,
    pub(crate) faults: u8,
}

/// One thing that can happen. Actors, guards and faults are positions in the rig.
#[derive(Clone, Copy)]
pub(crate) enum Move {
    /// A controller handles its next event.
    Deliver(u32),
    /// An actor's timer, which is due, fires.
    Fire(u32, Id),
    /// Time passes until the next timer is due.
    Wait,
    Order,
    Act,
    /// The safety input is let go, and the machine started.
    Start,
    Repair(u32),
    Acknowledge(u32, Id),
    Trip(u32),
    Break(u32),
}

impl Move {
    /// Whether it is bad luck, which a machine must not need in order to get on.
    pub(crate) fn is_disturbance(self) -> bool {
        matches!(self, Self::Trip(_) | Self::Break(_))
    }
}

impl Machine<'_> {
    /// As much of an allowance as this machine has a use for.
    pub(crate) fn possible(&self, trips: u8, faults: u8) -> Allowance {
        Allowance {
            trips: if self.rig.guards.is_empty() { 0 } else { trips },
            faults: if self.rig.faults.is_empty() { 0 } else { faults },
        }
    }

    /// The moves that are open, the least eventful first.
    pub(crate) fn moves(&self, world: &World, allowance: Allowance) -> Vec<Move> {
        let mut moves = Vec::new();
        let actors = || (0..).zip(&world.actors);
        moves.extend(actors().filter(|(_, local)| !local.inbox.is_empty()).map(|(actor, _)| Move::Deliver(actor)));
        for (actor, local) in actors() {
            moves.extend(
                local.timers.iter().filter(|(_, due)| *due <= world.now).map(|(timer, _)| Move::Fire(actor, *timer)),
            );
        }
        let is_held = world.tripped.is_some() || world.actors.iter().any(|local| local.held);
        moves.extend((is_held && self.may_start(world)).then_some(Move::Start));
        moves.extend((world.placed < self.script.orders.len()).then_some(Move::Order));
        moves.extend((world.acted < self.script.actions.len()).then_some(Move::Act));
        if world.is_calm() {
            moves.extend(world.actors.iter().any(|local| !local.timers.is_empty()).then_some(Move::Wait));
            // People mend what stands in the way of work: first the device, then its alarms.
            if world.faults > 0 && (world.open != 0 || world.placed < self.script.orders.len()) {
                moves.extend(world.broken.iter().map(|fault| Move::Repair(*fault as u32)));
                for (actor, local) in actors().filter(|_| world.broken.is_empty()) {
                    moves.extend(local.alarms.iter().map(|alarm| Move::Acknowledge(actor, *alarm)));
                }
            }
        }
        if world.trips < allowance.trips && world.tripped.is_none() {
            moves.extend(self.rig.trippable.iter().map(|guard| Move::Trip(*guard as u32)));
        }
        if world.faults < allowance.faults {
            moves.extend(
                (0..self.rig.faults.len())
                    .filter(|fault| !world.broken.contains(fault))
                    .map(|fault| Move::Break(fault as u32)),
            );
        }
        moves
    }

    pub(crate) fn apply(&mut self, world: &mut World, chosen: Move) -> Result<(), Breach> {
        self.tidy();
        let rig = self.rig.clone();
        match chosen {
            Move::Deliver(actor) => self.deliver(world, actor as usize)?,
            Move::Fire(actor, timer) => {
                let actor = actor as usize;
                world.local(actor).timers.retain(|(other, _)| *other != timer);
                if rig.actors[actor].is_model {
                    self.say(|this| format!("in the plant, {}: {}", rig.actors[actor].name, this.stepper.event(timer)));
                }
                self.tell(world, actor, timer);
            }
            Move::Wait => {
                let timers = world.actors.iter().flat_map(|local| &local.timers);
                world.now = timers.map(|(_, due)| *due).min().unwrap_or(world.now);
            }
            Move::Order => {
                let (number, order) = (world.placed + 1, self.script.orders[world.placed].clone());
                (world.open, world.placed) = (world.open | 1 << world.placed, number);
                self.say(|_| format!("order {number} is placed: {}", order.text));
                self.tell(world, order.actor, order.event);
            }
            Move::Act => {
                let action = self.script.actions[world.acted].clone();
                world.acted += 1;
                self.say(|_| format!("in the plant: {}", action.text));
                self.tell(world, action.actor, action.event);
            }
            Move::Start => {
                self.say(|_| "it is safe again, and the machine is started".to_owned());
                self.resume(world);
            }
            Move::Trip(guard) => {
                self.say(|_| {
                    format!("{} trips, and what it guards is told that it is unsafe", rig.guards[guard as usize].name)
                });
                (world.tripped, world.trips, self.stirred) = (Some(guard as usize), world.trips + 1, true);
            }
            Move::Break(fault) => {
                world.faults += 1;
                world.broken.push(fault as usize);
                world.broken.sort_unstable();
                self.set_fault(world, fault as usize, true);
            }
            Move::Repair(fault) => {
                world.broken.retain(|other| *other != fault as usize);
                self.set_fault(world, fault as usize, false);
            }
            Move::Acknowledge(actor, alarm) => {
                world.local(actor as usize).alarms.retain(|other| *other != alarm);
                self.say(|this| {
                    format!("the operator acknowledges {} of {}", this.subject(alarm), rig.actors[actor as usize].name)
                });
                self.tell(world, actor as usize, alarm);
            }
        }
        self.settle(world)
    }

    fn set_fault(&mut self, world: &mut World, fault: usize, active: bool) {
        let (model, name) = self.rig.faults[fault].clone();
        let what = if active { "breaks" } else { "is repaired" };
        self.say(|this| format!("{} {what}: {name}", this.rig.actors[model].name));
        self.tell(world, model, self.fault_events[fault][usize::from(!active)]);
    }

    /// What is wrong with a world in which nothing more happens but for bad luck.
    pub(crate) fn deadlock(&self, world: &World) -> Option<Breach> {
        let held = if self.may_start(world) { "" } else { ", as a safety input keeps the machine held" };
        (world.open != 0)
            .then(|| (Rule::Deadlock, format!("nothing more can happen{held}, and {}", self.open_orders(world))))
    }

    /// What is wrong with a world at the horizon, unless it is waiting for people.
    pub(crate) fn overdue(&self, world: &World) -> Option<Breach> {
        let is_excused = world.faults > 0 || world.trips > 0;
        let horizon = format_duration(self.options.horizon);
        (world.open != 0 && !is_excused).then(|| (Rule::Order, format!("after {horizon}, {}", self.open_orders(world))))
    }

    fn open_orders(&self, world: &World) -> String {
        let open = self.script.orders.iter().enumerate().filter(|(at, _)| world.open & 1 << at != 0);
        let open = Vec::from_iter(open.map(|(_, order)| format!("`{}`", order.text)));
        format!("{} {} still open", open.join(" and "), if open.len() == 1 { "is" } else { "are" })
    }
}
