//! `std/colour-camera`: tells the colour of what stands at a dock.

mod model;
#[cfg(test)]
mod tests;
mod vision;

use imc_sdk::prelude::*;
use vision::{Colour, Region};

ports! {
    /// A picture, as a binary PPM (`P6`) with 8 bits a channel. A `feed` device takes it from an outside program.
    input FRAME: Vec<u8>;
    /// On while a picture is wanted. It can also switch a lamp.
    #[imc(optional)]
    output TRIGGER: bool;
    /// The conveyor section that has its dock. Only its model needs it.
    #[imc(optional)]
    link CONVEYOR;
}

/// What the machine file sets.
#[schema]
pub struct Params {
    /// The colours to tell apart. If there are none, it knows `red` and `blue`.
    #[imc(default = {})]
    colours: Table<Colour>,
    /// The part of the picture to look at. It is sampled down to at most 64 by 64 pixels.
    #[imc(default = {})]
    region: Region,
    /// How often a colour's pixels are eroded, which removes specks.
    #[imc(max = 8, default = 1)]
    erode: u8,
    /// How often they are then dilated.
    #[imc(max = 8, default = 1)]
    dilate: u8,
    /// The fewest pixels of a colour that count. With fewer of every colour, the answer is `unknown`.
    #[imc(min = 1, max = 4096, default = 20)]
    pixels: u16,
    /// The conveyor dock that it looks at.
    dock: Option<String>,
    /// How long it waits for a picture before the check fails.
    #[imc(default = "5s")]
    timeout: Span,
}

/// What it can be asked to do.
#[schema]
pub enum Skill {
    /// Looks at the next picture. Returns `colour`, and the `pixels` of each.
    Inspect {
        /// The colour that is hoped for. An offer gives it as the likely result.
        expect: Option<String>,
    },
}

/// The camera's timer.
#[data]
pub enum Timer {
    /// No picture has come.
    Frame,
}

/// The saved state.
#[data]
#[derive(Default)]
pub struct Camera {
    jobs: Vec<Job>,
    /// The latest result.
    seen: Option<Value>,
}

impl Camera {
    fn answer(&mut self, cx: &Context, result: Result<Value, String>) {
        match &result {
            Ok(_) => cx.clear("picture"),
            Err(why) => cx.raise("picture", why),
        }
        self.seen = result.clone().ok();
        // A camera moves nothing, so the product is as it was.
        self.jobs.drain(..).for_each(|job| cx.finish(&job, result.clone().map_err(Failure::infeasible)));
    }
}

/// A camera that finds which of some colours fills most of a region.
///
/// It converts the region to HSV, applies each colour's thresholds, erodes and dilates what passes,
/// and counts the pixels. Only a picture that arrives after the request is used.
#[component(name = "std/colour-camera", picture = "picture.svg", model = model::Scene)]
impl Component for Camera {
    type Params = Params;
    type Skill = Skill;
    type Timer = Timer;

    fn check(cx: &Cx<Params>) -> Result<(), String> {
        vision::check(&cx.params)
    }

    fn schedule(&mut self, cx: &Cx<Params>, Request { job, skill: Skill::Inspect { expect }, .. }: Request<Skill>) {
        let detail = json!({ "dock": cx.params.dock, "colour": expect });
        cx.report(&job, cx.in_service().map(|()| Offer { detail, ..Offer::taking(cx.params.timeout) }));
    }

    fn operate(&mut self, cx: &Cx<Params>, request: Request<Skill>) {
        match cx.in_service() {
            Ok(()) => self.jobs.push(request.job),
            Err(why) => cx.fail(&request.job, Failure::infeasible(why)),
        }
    }

    fn cancel(&mut self, cx: &Cx<Params>, job: Job) {
        self.jobs.retain(|open| *open != job);
        cx.fail(&job, Failure::cancelled());
    }

    fn input(&mut self, cx: &Cx<Params>, _: &str) {
        if let Some(frame) = cx.get(FRAME).filter(|frame| !self.jobs.is_empty() && !frame.is_empty()) {
            self.answer(cx, vision::inspect(&cx.params, &frame).map_err(|why| format!("{} got {why}", cx.name())));
        }
    }

    fn timer(&mut self, cx: &Cx<Params>, _: Timer) {
        self.answer(cx, Err(format!("{} got no picture within {}", cx.name(), cx.params.timeout)));
    }

    fn acknowledged(&mut self, cx: &Cx<Params>, alarm: &str) {
        cx.clear(alarm);
    }

    fn update(&mut self, cx: &Cx<Params>) {
        cx.timeout_while(!self.jobs.is_empty(), &Timer::Frame, cx.params.timeout);
        cx.set(TRIGGER, !self.jobs.is_empty());
    }

    fn status(&self, _: &Cx<Params>) -> Value {
        json!({ "looking": !self.jobs.is_empty(), "seen": self.seen })
    }
}

export!(Camera);
