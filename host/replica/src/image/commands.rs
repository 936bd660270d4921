//! Applying an operator's command once, and remembering the answer.

use std::collections::BTreeSet;

use imc_contract::{Cause, Event, Json, Name, Task, choices, closest};

use super::orders::check_args;
use super::slot::{Gate, INBOX};
use super::{Image, NodeState, Slot, clipped, push_bounded};
use crate::op::CommandId;
use crate::{Accepted, Answer, Command, Happening, Refusal, RefusalKind, State};

/// Answers that are kept: more than can be given while one command is being sent again.
const ANSWERS: usize = 1024;

impl Image {
    pub(super) fn command(&mut self, id: CommandId, by: &Name, stops: u64, command: &Command) -> bool {
        if self.answer(id).is_some() {
            return false;
        }
        let answer = self.obey(by, stops, command);
        let refused = answer.as_ref().err().map(|refusal| clipped(&refusal.text));
        // An order that is placed has a note of its own, which says by whom.
        if refused.is_some() || !matches!(command, Command::Order { .. }) {
            self.record(Happening::Command { by: by.clone(), command: clipped(&command.to_string()), refused });
        }
        push_bounded(&mut self.answers, (id, answer), ANSWERS);
        self.news.answered = true;
        true
    }

    pub(crate) fn answer(&self, id: CommandId) -> Option<&Answer> {
        self.answers.iter().rev().find(|(answered, _)| *answered == id).map(|(_, answer)| answer)
    }

    /// Whether a command would be refused only because the machine is still starting up.
    pub(crate) fn is_too_early(&self, command: &Command) -> bool {
        match command {
            Command::Start { .. } => self.obstacle().is_some_and(|refusal| refusal.kind == RefusalKind::NotReady),
            // Its skills may follow from its parameters.
            Command::Order { component, .. } => self.slots.get(component).is_some_and(|slot| {
                !slot.running && slot.fault.is_none() && (self.is_mustering() || self.nodes.values().all(|it| it.up))
            }),
            _ => false,
        }
    }

    fn obey(&mut self, by: &Name, stops: u64, command: &Command) -> Answer {
        match command {
            Command::Start { manual } => self.start(*manual, stops),
            Command::Stop => self.stop(),
            Command::Order { id, component, skill, args, priority } => {
                let task = Task { skill: skill.clone(), args: args.clone(), priority: *priority };
                self.place_order(by, id, component, task)
            }
            Command::ChangeOrder { id, args } => self.change_order(id, args),
            Command::CancelOrder { id } => self.cancel_order(id),
            Command::Tell { component, command, args } => self.tell_command(component, command, args),
            Command::Acknowledge { alarm } => self.acknowledge(alarm.as_ref()),
            Command::Force { signal, value } => self.force(signal, value),
            Command::Unforce { signal } => self.unforce(signal.as_ref()),
            Command::Enable { component, enabled } => self.enable(component, *enabled),
            Command::Reset { component } => self.reset(component),
            Command::Move { component, node } => self.move_component(component, node),
            Command::Drain { node, undo } => self.drain(node, *undo),
            Command::Change(change) => self.stage(by, change),
            Command::Abandon => self.abandon(by),
            Command::Rollback { component, when_idle } => self.roll_back(by, component, *when_idle),
        }
    }

    fn tell_command(&mut self, component: &Name, command: &Name, args: &Json) -> Answer {
        let slot = self.working_slot(component)?;
        let commands = self.description(component).map_or(&[][..], |description| &description.commands);
        let Some(spec) = commands.iter().find(|spec| spec.name == *command) else {
            let all = choices(commands.iter().map(|spec| &spec.name));
            let text = format!("`{component}` has no command `{command}`; its commands are: {all}");
            return Err(RefusalKind::Invalid.because(text));
        };
        let (command, args) = (command.clone(), check_args(command, &spec.args, args)?);
        let told = format!("`{component}` is told `{command}`");
        if slot.inbox.len() >= INBOX / 2 {
            return Err(RefusalKind::Full.because(format!("`{component}` has too many events waiting")));
        }
        if !spec.jog {
            self.tell(component, Event::Command { command, args });
            return Accepted::saying(told);
        }
        let obstacle = match self.state {
            State::Manual if slot.disabled => Some(format!("`{component}` is disabled")),
            State::Manual if slot.held => Some(format!("a safety input holds `{component}`")),
            State::Manual => None,
            _ => Some("a jog takes manual mode: `imc start --manual`".to_owned()),
        };
        if let Some(obstacle) = obstacle {
            return Err(RefusalKind::Conflict.because(obstacle));
        }
        let jogging = matches!(slot.gate, Gate::Jog { .. });
        if let Some(other) = self.jogged.replace(component.clone()).filter(|other| other != component) {
            self.tell(&other, Event::Unsafe(Cause::Manual));
            self.set_gate(&other, Gate::Closed);
        }
        if let (Some(event), false) = (self.tell(component, Event::Jog { command, args }), jogging) {
            self.set_gate(component, Gate::Jog { event, signals: BTreeSet::new() });
        }
        Accepted::saying(told)
    }

    fn enable(&mut self, component: &Name, enabled: bool) -> Answer {
        if self.slot(component)?.disabled == enabled {
            let slot = self.slots.entry(component.clone()).or_default();
            slot.disabled = !enabled;
            let may_move = enabled && slot.told.is_none();
            let event = self.tell(component, Event::Enabled(enabled));
            self.set_gate(component, event.filter(|_| may_move).map_or(Gate::Closed, Gate::Opening));
            self.settle(component);
        }
        Accepted::saying(format!("`{component}` is {}", if enabled { "enabled" } else { "disabled" }))
    }

    fn reset(&mut self, component: &Name) -> Answer {
        if self.slot(component)?.fault.is_none() {
            return Err(RefusalKind::Conflict.because(format!("`{component}` is not faulted")));
        }
        self.start_afresh(component);
        Accepted::saying(format!("`{component}` starts afresh"))
    }

    pub(super) fn slot(&self, name: &Name) -> Result<&Slot, Refusal> {
        self.slots.get(name).ok_or_else(|| unknown("component", name, self.slots.keys()))
    }

    /// A component that is not faulted.
    pub(super) fn working_slot(&self, name: &Name) -> Result<&Slot, Refusal> {
        let slot = self.slot(name)?;
        match &slot.fault {
            None => Ok(slot),
            Some(why) => {
                Err(RefusalKind::Conflict
                    .because(format!("`{name}` is faulted: {why}; `imc reset {name}` restarts it")))
            }
        }
    }

    pub(super) fn node(&self, name: &Name) -> Result<&NodeState, Refusal> {
        self.nodes.get(name).ok_or_else(|| unknown("node", name, self.nodes.keys()))
    }
}

fn unknown<'a>(noun: &str, name: &str, valid: impl Iterator<Item = &'a Name> + Clone) -> Refusal {
    let guess = closest(name, valid.clone()).map_or_else(String::new, |name| format!("did you mean `{name}`? "));
    let text = format!("there is no {noun} `{}`; {guess}the choices are: {}", clipped(name), choices(valid));
    RefusalKind::Invalid.because(text)
}
