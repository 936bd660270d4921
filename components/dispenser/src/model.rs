//! The actuator, and what its stroke does to the item at the dock.

use imc_sdk::prelude::*;
use std_kit::transport::{Handling, Item};
use std_kit::travel::Travel;

use crate::{Action, DONE, EXHAUSTED, Params, RUN};

type Cx = imc_sdk::Cx<Params, Settings>;

/// How many of the items that a store has taken its status lists.
const REMEMBERED: usize = 16;

#[schema]
pub struct Settings {
    /// How long a stroke takes.
    #[imc(default = "300ms")]
    stroke: Span,
    /// How long `done` stays on after the actuator is switched off.
    #[imc(default = "60ms")]
    back: Span,
}

#[schema]
pub enum Fault {
    /// The actuator does not move.
    Stuck,
    /// It has run out of material, or of room.
    Exhausted,
}

#[data]
pub enum Timer {
    Stroke,
    Back,
}

#[data]
#[derive(Default)]
pub struct Tool {
    /// For each dock that it has heard of: who has it, and what stands there.
    docks: Table<(String, Option<Item>)>,
    travel: Travel,
    strokes: u64,
    taken: Vec<Value>,
}

fn dock(cx: &Cx) -> &str {
    cx.params.dock.as_deref().unwrap_or(cx.name())
}

fn running(cx: &Cx) -> Option<&str> {
    cx.members(RUN).find(|kind| cx.is_on(RUN.at(kind)))
}

impl Tool {
    fn strike(&mut self, cx: &Cx, kind: &str) {
        self.strokes += 1;
        let (skill, dock) = (&cx.params.skill, dock(cx).to_owned());
        let Some((base, item)) = self.docks.get(&dock).cloned() else { return };
        let note = match (cx.params.action, item) {
            (Action::Load, _) => {
                let item = Item { id: format!("{}#{}", cx.name(), self.strokes), contents: json!({ skill: kind }) };
                Handling::Load { dock, item }
            }
            (Action::Add, Some(Item { id, contents })) => {
                let mut contents = contents.as_object().cloned().unwrap_or_default();
                if contents.insert(skill.clone(), kind.into()).is_some() {
                    cx.raise("doubled", &format!("{id} got `{skill}` twice"));
                }
                Handling::Alter { dock, contents: contents.into() }
            }
            (Action::Take, Some(item)) => {
                self.taken.drain(..self.taken.len().saturating_sub(REMEMBERED - 1));
                self.taken.push(item.contents);
                Handling::Unload { dock }
            }
            (_, None) => return,
        };
        cx.note(&base, &note);
    }
}

#[model]
impl Model for Tool {
    type Params = Params;
    type Settings = Settings;
    type Fault = Fault;
    type Timer = Timer;
    type Note = Handling;

    fn note(&mut self, _: &Cx, peer: &str, note: Handling) {
        if let Handling::Dock { dock, item } = note {
            self.docks.insert(&dock, (peer.to_owned(), item));
        }
    }

    fn timer(&mut self, cx: &Cx, timer: Timer) {
        match timer {
            Timer::Stroke => {
                self.travel.arrive(cx.settings.stroke);
                self.strike(cx, running(cx).unwrap_or_default());
            }
            Timer::Back => self.travel = Travel::default(),
        }
    }

    fn update(&mut self, cx: &Cx) {
        let pushed = running(cx).is_some() && !cx.has(&Fault::Stuck);
        self.travel.push(cx, pushed.then_some(true), cx.settings.stroke, &Timer::Stroke);
        let bare = self.docks.get(dock(cx)).is_some_and(|(_, item)| item.is_none());
        if self.travel.is_moving() && bare && cx.params.action != Action::Load {
            cx.raise("spill", &format!("{} worked with nothing standing still under it", cx.name()));
        }
        let done = self.travel.end() == Some(true);
        cx.timeout_while(done && !pushed, &Timer::Back, cx.settings.back);
        cx.set(DONE, done);
        cx.set(EXHAUSTED, cx.has(&Fault::Exhausted));
    }

    fn status(&self, _: &Cx) -> Value {
        json!({ "working": self.travel.is_moving(), "strokes": self.strokes, "taken": self.taken, "last": self.taken.last() })
    }
}
