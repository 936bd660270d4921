//! A picker with a planted bug: it moves sideways with the cup down.

use imc_sdk::prelude::*;
use std_kit::manipulator::{GripSkill, LineSkill, Reach};

ports! {
    /// The first cylinder of the horizontal line.
    link HORIZONTAL;
    /// The first cylinder of the vertical line.
    link VERTICAL;
    /// What holds the part.
    link GRIPPER;
}

/// What it can be asked to do.
#[schema]
pub enum Skill {
    /// Takes a part from a tray to the slide.
    Pick(Tray),
}

/// Where a part lies.
#[schema]
pub struct Tray {
    /// Across.
    x: u32,
    /// Down.
    y: u32,
}

/// The saved state.
#[data]
#[derive(Default)]
pub struct Picker {
    waiting: Queue<Tray>,
    current: Option<Request<Tray>>,
    steps: u32,
}

impl Picker {
    fn next_step(&mut self, cx: &Context) {
        let Some(Request { job, skill: tray, .. }) = &self.current else { return };
        let peer = |link| cx.peer(link).unwrap_or_default();
        let extend = |distance| LineSkill::Extend(Reach { distance, via: Vec::new() });
        self.steps += 1;
        let _asked = match self.steps {
            1 => cx.operate(peer(HORIZONTAL), &extend(tray.x)),
            2 => cx.operate(peer(VERTICAL), &extend(tray.y)),
            3 => cx.operate(peer(GRIPPER), &GripSkill::Grip),
            // The bug: these two are the wrong way round.
            4 => cx.operate(peer(HORIZONTAL), &LineSkill::Retract),
            5 => cx.operate(peer(VERTICAL), &LineSkill::Retract),
            6 => cx.operate(peer(GRIPPER), &GripSkill::Release),
            _ => {
                cx.done(job, json!({}));
                self.current = None;
                return;
            }
        };
    }
}

/// Picks a part, and sweeps the cup home before raising it.
#[component(name = "planted/picker")]
impl Component for Picker {
    type Skill = Skill;

    fn operate(&mut self, _: &Cx, request: Request<Skill>) {
        let Skill::Pick(tray) = request.skill.clone();
        self.waiting.push(request.with(tray));
    }

    fn finished(&mut self, cx: &Cx, _: Job, outcome: Outcome) {
        match self.current.take_if(|_| outcome.is_err()) {
            Some(failed) => cx.finish(&failed.job, outcome),
            None => self.next_step(cx),
        }
    }

    fn update(&mut self, cx: &Cx) {
        if self.current.is_none() {
            (self.current, self.steps) = (self.waiting.pop(), 0);
            self.next_step(cx);
        }
    }
}

export!(Picker);
