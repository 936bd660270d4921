//! `std/picker`: the sequence of a pick-and-place manipulator.

mod model;
mod survey;
#[cfg(test)]
mod tests;

use imc_sdk::prelude::*;
use std_kit::manipulator::{GripSkill, LineSkill};
use survey::{Route, Survey};

ports! {
    /// The first cylinder of the horizontal line.
    #[imc(skills = ["extend", "arrange", "retract"])]
    link HORIZONTAL;
    /// The first cylinder of the vertical line.
    #[imc(skills = ["extend", "arrange", "retract"])]
    link VERTICAL;
    /// What holds the part.
    #[imc(skills = ["grip", "release"])]
    link GRIPPER;
}

/// What it can be asked to do.
#[schema]
pub enum Skill {
    /// Takes a part from a tray and puts it on the slide at (0, 0).
    Pick(Tray),
}

/// Where a part lies.
#[schema]
#[derive(Copy)]
pub struct Tray {
    /// The tray's distance from the slide, in the unit of the strokes.
    #[imc(max = 1_000_000)]
    x: u32,
    /// Its depth below the slide.
    #[imc(max = 1_000_000)]
    y: u32,
}

/// The sequence, in order. The horizontal line moves only right after the vertical one has been retracted.
#[data]
#[derive(Copy, PartialOrd)]
enum Phase {
    Plan,
    /// Retracts the vertical line, wherever a jog or a fault has left it.
    Clear,
    Out,
    Down,
    Grip,
    Up,
    Back,
    Release,
}

/// The order that is being worked on.
#[data]
struct Pick {
    job: Job,
    tray: Tray,
    phase: Phase,
    survey: Option<Survey>,
    route: Route,
    /// What has been asked for this phase.
    step: Option<Job>,
    moved: bool,
    /// Whether this order's part has been gripped. From then on it is delivered, whatever the client says.
    picked: bool,
    /// Whether the order has changed or a device may have been jogged, so that the sequence must begin again.
    disturbed: bool,
    failure: Option<Failure>,
}

/// The saved state.
#[data]
#[derive(Default)]
pub struct Picker {
    /// Requests for offers.
    enquiries: Vec<(Job, Survey)>,
    waiting: Queue<Tray>,
    current: Option<Pick>,
    /// Whether a part is on the gripper. One that a failed order left there goes to the slide first.
    holding: bool,
    picks: u64,
}

impl Pick {
    fn new(Request { job, skill: tray, .. }: Request<Tray>) -> Self {
        let (route, phase) = (Route::default(), Phase::Plan);
        Self {
            job,
            tray,
            phase,
            survey: None,
            route,
            step: None,
            moved: false,
            picked: false,
            disturbed: false,
            failure: None,
        }
    }

    /// Stops what is under way. `update` then decides how to go on.
    fn interrupt(&mut self, cx: &Context) {
        self.step.iter().for_each(|step| cx.cancel(step));
        self.survey.take().into_iter().for_each(|survey| survey.abandon(cx));
    }

    fn begin_phase(&mut self, cx: &Context) {
        if std::mem::take(&mut self.disturbed) {
            self.phase = if self.picked { Phase::Up } else { Phase::Plan };
        }
        if self.failure.is_some() && self.phase <= Phase::Grip {
            self.phase = Phase::Up;
        }
        let peer = |link| cx.peer(link).unwrap_or_default();
        self.step = Some(match self.phase {
            Phase::Plan => return self.survey = Some(Survey::begin(cx, self.tray)),
            Phase::Clear | Phase::Up => cx.operate(peer(VERTICAL), &LineSkill::Retract),
            Phase::Out => cx.operate(peer(HORIZONTAL), &LineSkill::Arrange(self.route.horizontal.clone())),
            Phase::Down => cx.operate(peer(VERTICAL), &LineSkill::Arrange(self.route.vertical.clone())),
            Phase::Grip => cx.operate(peer(GRIPPER), &GripSkill::Grip),
            Phase::Back => cx.operate(peer(HORIZONTAL), &LineSkill::Retract),
            Phase::Release => cx.operate(peer(GRIPPER), &GripSkill::Release),
        });
        self.moved = true;
        cx.progress(&self.job, json!({ "phase": self.phase }));
    }
}

impl Picker {
    /// Ends the current order: as done if it has not failed.
    fn end(&mut self, cx: &Context) {
        let Some(Pick { job, tray, route, failure, .. }) = self.current.take() else { return };
        self.picks += u64::from(failure.is_none());
        let result = json!({ "x": tray.x, "y": tray.y, "cylinders": route.cylinders() });
        cx.finish(&job, failure.map_or(Ok(result), Err));
    }
}

/// The sequence of a manipulator that carries parts from trays to a slide, on two lines of cylinders.
///
/// Both lines plan first: if either cannot reach, the order is infeasible and nothing moves. Orders
/// queue by priority. One that is cancelled or changed before the grip returns or turns; after the
/// grip it is delivered. After manual mode the vertical line is retracted before anything else moves.
#[component(name = "std/picker", picture = "picture.svg", model = model::Frame)]
impl Component for Picker {
    type Skill = Skill;

    fn schedule(&mut self, cx: &Cx, Request { job, skill: Skill::Pick(tray), .. }: Request<Skill>) {
        match cx.in_service() {
            Ok(()) => self.enquiries.push((job, Survey::begin(cx, tray))),
            Err(why) => cx.report(&job, Err(why)),
        }
    }

    fn operate(&mut self, cx: &Cx, request: Request<Skill>) {
        let Skill::Pick(tray) = request.skill;
        match cx.in_service() {
            Ok(()) => self.waiting.push(request.with(tray)),
            Err(why) => cx.fail(&request.job, Failure::infeasible(why)),
        }
    }

    fn change(&mut self, cx: &Cx, job: Job, Skill::Pick(tray): Skill) {
        if let Some(waiting) = self.waiting.skill_mut(&job) {
            *waiting = tray;
        } else if let Some(pick) =
            self.current.as_mut().filter(|pick| pick.job == job && !pick.picked && pick.phase != Phase::Grip)
        {
            (pick.tray, pick.disturbed) = (tray, true);
            pick.interrupt(cx);
        }
    }

    fn cancel(&mut self, cx: &Cx, job: Job) {
        self.waiting.cancel(cx, &job);
        if let Some(pick) = self.current.as_mut().filter(|pick| pick.job == job && !pick.picked) {
            pick.failure.get_or_insert(Failure::cancelled());
            if pick.phase <= Phase::Grip {
                pick.interrupt(cx);
            }
        }
    }

    fn reported(&mut self, cx: &Cx, job: Job, answer: Result<Offer, String>) {
        self.enquiries.retain_mut(|(client, survey)| {
            let found = survey.hear(cx, &job, &answer);
            found.map(|found| cx.report(client, found.map(|route| route.offer()))).is_none()
        });
        let Some(pick) = &mut self.current else { return };
        let Some(found) = pick.survey.as_mut().and_then(|survey| survey.hear(cx, &job, &answer)) else { return };
        pick.survey = None;
        match found {
            Ok(route) => (pick.route, pick.phase) = (route, if self.holding { Phase::Up } else { Phase::Clear }),
            Err(why) => pick.failure = Some(if pick.moved { Failure::failed(why) } else { Failure::infeasible(why) }),
        }
    }

    fn finished(&mut self, cx: &Cx, _: Job, outcome: Outcome) {
        let Some(pick) = &mut self.current else { return };
        pick.step = None;
        let interrupted = pick.disturbed || pick.failure.is_some() && pick.phase <= Phase::Grip;
        pick.phase = match (outcome, pick.phase) {
            (Err(failure), _) if failure.kind == FailureKind::Cancelled && interrupted => return,
            (Err(failure), phase) => {
                pick.failure.get_or_insert(Failure::failed(failure.reason));
                self.holding &= phase != Phase::Release;
                if !matches!(phase, Phase::Out | Phase::Down | Phase::Grip) {
                    return self.end(cx);
                }
                Phase::Up
            }
            (Ok(_), Phase::Plan | Phase::Clear) => Phase::Out,
            (Ok(_), Phase::Out) => Phase::Down,
            (Ok(_), Phase::Down) => Phase::Grip,
            (Ok(_), Phase::Grip) => {
                (self.holding, pick.picked, pick.failure) = (true, true, None);
                Phase::Up
            }
            (Ok(_), Phase::Up) => Phase::Back,
            (Ok(_), Phase::Back) if self.holding => Phase::Release,
            (Ok(_), Phase::Back | Phase::Release) => {
                self.holding = false;
                if pick.picked || pick.failure.is_some() {
                    return self.end(cx);
                }
                Phase::Plan
            }
        };
    }

    fn became_unsafe(&mut self, cx: &Cx, cause: Cause) {
        if let Some(pick) = self.current.as_mut().filter(|pick| cause == Cause::Manual && !pick.disturbed) {
            pick.disturbed = true;
            pick.interrupt(cx);
        }
    }

    fn update(&mut self, cx: &Cx) {
        if self.current.as_ref().is_some_and(|pick| pick.failure.is_some() && !pick.moved) {
            self.end(cx);
        }
        if !cx.may_move() {
            return;
        }
        self.current = self.current.take().or_else(|| self.waiting.pop().map(Pick::new));
        if let Some(pick) = self.current.as_mut().filter(|pick| pick.step.is_none() && pick.survey.is_none()) {
            pick.begin_phase(cx);
        }
    }

    fn status(&self, _: &Cx) -> Value {
        json!({
            "phase": self.current.as_ref().map_or(json!("idle"), |pick| json!(pick.phase)),
            "tray": self.current.as_ref().map_or(String::new(), |pick| format!("{}, {}", pick.tray.x, pick.tray.y)),
            "holding": self.holding,
            "waiting": self.waiting.len(),
            "picks": self.picks,
        })
    }
}

export!(Picker);
