//! Asking both lines and the gripper whether a tray can be served.

use imc_sdk::prelude::*;
use std_kit::manipulator::{GripSkill, LineSkill, Plan, Reach};

use crate::{GRIPPER, HORIZONTAL, Tray, VERTICAL};

/// The way to a tray.
#[data]
#[derive(Default)]
pub(crate) struct Route {
    pub(crate) horizontal: Plan,
    pub(crate) vertical: Plan,
    /// There and back.
    duration: Span,
}

impl Route {
    pub(crate) fn cylinders(&self) -> Vec<String> {
        [self.horizontal.cylinders.as_slice(), &self.vertical.cylinders].concat()
    }

    pub(crate) fn offer(&self) -> Offer {
        Offer { detail: json!({ "cylinders": self.cylinders() }), ..Offer::taking(self.duration) }
    }
}

#[data]
pub(crate) struct Survey {
    tray: Tray,
    /// The horizontal line, the vertical line and the gripper, until each has answered.
    asked: Vec<Option<Job>>,
    route: Route,
}

impl Survey {
    pub(crate) fn begin(cx: &Context, tray: Tray) -> Self {
        let peer = |link| cx.peer(link).unwrap_or_default();
        let reach = |link, distance| cx.schedule(peer(link), &LineSkill::Extend(Reach { distance, via: Vec::new() }));
        let asked = [reach(HORIZONTAL, tray.x), reach(VERTICAL, tray.y), cx.schedule(peer(GRIPPER), &GripSkill::Grip)];
        Self { tray, asked: asked.map(Some).into(), route: Route::default() }
    }

    /// Takes a report. Returns the result once there is one.
    pub(crate) fn hear(
        &mut self,
        cx: &Context,
        job: &Job,
        answer: &Result<Offer, String>,
    ) -> Option<Result<Route, String>> {
        let at = self.asked.iter().position(|asked| asked.as_ref() == Some(job))?;
        self.asked[at] = None;
        let heard = answer.clone().and_then(|offer| {
            self.route.duration = self.route.duration + offer.duration + offer.duration;
            match at {
                0 => self.route.horizontal = decode(&offer.detail)?,
                1 => self.route.vertical = decode(&offer.detail)?,
                _ => {}
            }
            Ok(())
        });
        if let Err(why) = heard {
            self.abandon(cx);
            return Some(Err(match at {
                0 => format!("x = {} is out of reach: {why}", self.tray.x),
                1 => format!("y = {} is out of reach: {why}", self.tray.y),
                _ => why,
            }));
        }
        self.asked.iter().all(Option::is_none).then(|| Ok(self.route.clone()))
    }

    pub(crate) fn abandon(&self, cx: &Context) {
        self.asked.iter().flatten().for_each(|job| cx.release(job));
    }
}
