//! The table. Only the tool that rests over the dock has the item under it.

use imc_sdk::prelude::*;
use std_kit::indexer::Cam;
use std_kit::transport::{Handling, Item};

use crate::{CONVEYOR, LOCKED, POSITION, Params, TOOLS, TURN};

type Cx = imc_sdk::Cx<Params, Settings>;

#[schema]
pub struct Settings {
    /// How long a step takes.
    #[imc(default = "300ms")]
    step: Span,
}

#[schema]
pub enum Fault {
    /// The motor does not start.
    Stuck,
}

#[data]
pub enum Timer {
    Step,
}

#[data]
#[derive(Default)]
pub struct Turret {
    cam: Cam,
    item: Option<Item>,
    /// What each tool was last told is under it.
    told: Table<Option<Item>>,
}

#[model]
impl Model for Turret {
    type Params = Params;
    type Settings = Settings;
    type Fault = Fault;
    type Timer = Timer;
    type Note = Handling;

    fn peer(&mut self, _: &Cx, peer: &str, _: bool) {
        self.told.remove(peer);
    }

    fn note(&mut self, cx: &Cx, _: &str, note: Handling) {
        match (note, cx.peer(CONVEYOR)) {
            (Handling::Dock { dock, item }, _) if dock == cx.params.dock => self.item = item,
            (Handling::Alter { contents, .. }, Some(conveyor)) => {
                cx.note(conveyor, &Handling::Alter { dock: cx.params.dock.clone(), contents });
            }
            _ => {}
        }
    }

    fn update(&mut self, cx: &Cx) {
        let locked = self.cam.run(cx, cx.is_on(TURN) && !cx.has(&Fault::Stuck), &Timer::Step, cx.settings.step);
        let position = self.cam.position(cx.params.count);
        cx.set(POSITION, position.into());
        cx.set(LOCKED, locked);
        for tool in cx.peers(TOOLS) {
            let item = self.item.clone().filter(|_| locked && cx.params.positions.get(tool) == Some(&position));
            if self.told.insert(tool, item.clone()).as_ref() != Some(&item) {
                cx.note(tool, &Handling::Dock { dock: tool.clone(), item });
            }
        }
    }

    fn status(&self, cx: &Cx) -> Value {
        json!({ "position": self.cam.position(cx.params.count), "turning": cx.is_set(&Timer::Step), "steps": self.cam.steps })
    }
}
