//! A cylinder with a planted bug: it ignores the safety event.

use imc_sdk::prelude::*;
use std_cylinder::{EXTEND, PORTS, Params, RETRACT, Rod, Timer, end};
use std_kit::manipulator::{LineSkill, Plan};

/// The saved state.
#[data]
#[derive(Default)]
pub struct Cylinder {
    /// The job under way, and whether it wants the rod out.
    stroke: Option<(Job, bool)>,
}

/// The last cylinder of a line, which takes no notice when the machine is held.
#[component(name = "planted/cylinder", model = Rod)]
impl Component for Cylinder {
    type Params = Params;
    type Skill = LineSkill;
    type Timer = Timer;

    fn schedule(&mut self, cx: &Cx<Params>, request: Request<LineSkill>) {
        let cylinders = match request.skill {
            LineSkill::Extend(reach) if reach.distance == cx.params.stroke => vec![cx.name().to_owned()],
            LineSkill::Extend(reach) if reach.distance > 0 => {
                return cx.report(&request.job, Err("too far".to_owned()));
            }
            _ => Vec::new(),
        };
        cx.report(&request.job, Ok(Offer { detail: encode(&Plan { cylinders }), ..Offer::default() }));
    }

    fn operate(&mut self, cx: &Cx<Params>, request: Request<LineSkill>) {
        let out = match request.skill {
            LineSkill::Extend(reach) => reach.distance > 0,
            LineSkill::Arrange(plan) => !plan.cylinders.is_empty(),
            LineSkill::Retract => false,
        };
        self.stroke = Some((request.job, out));
        // The bug: this timer runs on while the machine is held and the rod cannot move.
        cx.set_timer(&Timer::Stroke, cx.params.timeout);
    }

    fn timer(&mut self, cx: &Cx<Params>, _: Timer) {
        if let Some((job, _)) = self.stroke.take() {
            cx.fail(&job, Failure::failed(format!("{} did not arrive within {}", cx.name(), cx.params.timeout)));
        }
    }

    fn update(&mut self, cx: &Cx<Params>) {
        if let Some((job, _)) = self.stroke.take_if(|(_, out)| end(cx) == Some(*out)) {
            cx.cancel_timer(&Timer::Stroke);
            cx.done(&job, encode(&Plan::default()));
        }
        let driving = self.stroke.as_ref().map(|(_, out)| *out);
        cx.set(EXTEND, driving == Some(true));
        cx.set(RETRACT, driving == Some(false));
    }
}

export!(Cylinder);
