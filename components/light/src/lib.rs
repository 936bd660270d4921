//! `std/light`: a dimmable light.

mod model;
#[cfg(test)]
mod tests;

use imc_sdk::prelude::*;

/// A fade takes one step this often. Its zones answer well within that, so a cap is never overrun.
const STEP: Span = Span::millis(100);

ports! {
    /// The dimmer. It holds, so that stopping the machine leaves nobody in the dark.
    #[imc(unit = "%", safe = "hold")]
    output LEVEL: f64;
    /// The presence detector. Without one, or while it cannot be read, the room counts as occupied.
    #[imc(optional)]
    input OCCUPIED: bool;
    /// The daylight at the window. Without it, or while it cannot be read, the room counts as dark.
    #[imc(optional, unit = "lx")]
    input DAYLIGHT: f64;
}

#[schema]
struct Params {
    /// What the lamp draws at full level.
    #[imc(unit = "W", min = 0, max = 1000000, default = 60)]
    watts: f64,
    /// Its level when it is on.
    #[imc(unit = "%", min = 0, max = 100, default = 100)]
    level: f64,
    /// Daylight below this is low.
    #[imc(unit = "lx", min = 0, default = 300)]
    dark: f64,
    /// How far above `dark` daylight must rise to be enough again.
    #[imc(unit = "lx", min = 0, default = 50)]
    hysteresis: f64,
    /// How long it stays on after the room is left.
    #[imc(default = "0s")]
    linger: Span,
    /// How long any change takes that is not an ordered fade.
    #[imc(default = "300ms")]
    ramp: Span,
}

#[schema]
enum Skill {
    /// Turn on or off, until `auto`.
    Switch {
        /// Whether to turn on.
        on: bool,
    },
    /// Go to a level, until `auto`.
    Dim {
        /// The level.
        #[imc(unit = "%", min = 0, max = 100)]
        level: f64,
    },
    /// Go to a level gradually, and stay there until `auto`.
    Fade {
        /// The level.
        #[imc(unit = "%", min = 0, max = 100)]
        level: f64,
        /// How long it takes.
        over: Span,
    },
    /// Follow presence, daylight and opening hours again.
    Auto,
}

#[data]
enum Timer {
    Step,
    Linger,
}

#[data]
enum Note {
    /// From a zone: whether it is within its hours, and the part of its demand that a member may draw.
    Terms { open: bool, share: f64 },
    /// To a zone: what the light would draw without a cap.
    Demand { watts: f64 },
}

/// The level before any cap, on its way from one value to another.
#[data]
#[derive(Default)]
struct Fade {
    from: f64,
    to: f64,
    length: Span,
    elapsed: Span,
}

impl Fade {
    fn is_over(&self) -> bool {
        self.elapsed >= self.length
    }

    fn level(&self) -> f64 {
        if self.is_over() {
            return self.to;
        }
        self.from + (self.to - self.from) * self.elapsed.as_secs_f64() / self.length.as_secs_f64()
    }

    /// The highest level that is still to come.
    fn peak(&self) -> f64 {
        if self.is_over() { self.to } else { self.from.max(self.to) }
    }
}

#[data]
#[derive(Default)]
struct Light {
    /// The level that was ordered, if it does not follow the room.
    ordered: Option<f64>,
    job: Option<Job>,
    fade: Fade,
    bright: bool,
    present: bool,
    /// The terms of each zone that it is in.
    zones: Table<(bool, f64)>,
    /// The demand that every zone knows.
    told: Option<f64>,
}

/// A dimmable light that follows presence, daylight and its zones' opening hours, or an order.
///
/// It is on while the room is occupied, daylight is low and every `std/light-zone` that it is a member
/// of is open. An order overrides that until `auto`. A zone's power cap dims it in either case.
#[component(name = "std/light", picture = "picture.svg", model = model::Room)]
impl Component for Light {
    type Params = Params;
    type Skill = Skill;
    type Timer = Timer;
    type Note = Note;

    fn operate(&mut self, cx: &Cx<Params>, request: Request<Skill>) {
        if let Err(reason) = cx.in_service() {
            return cx.fail(&request.job, Failure::infeasible(reason));
        }
        let ramp = cx.params.ramp;
        let (ordered, length) = match request.skill {
            Skill::Switch { on } => (Some(if on { cx.params.level } else { 0.0 }), ramp),
            Skill::Dim { level } => (Some(level), ramp),
            Skill::Fade { level, over } => (Some(level), over),
            Skill::Auto => (None, ramp),
        };
        self.ordered = ordered.map(|level| level.clamp(0.0, 100.0));
        if let Some(earlier) = self.job.replace(request.job) {
            cx.fail(&earlier, Failure { kind: FailureKind::Cancelled, reason: "a later order replaced it".into() });
        }
        self.head_for(cx, self.wanted(cx), length);
    }

    fn cancel(&mut self, cx: &Cx<Params>, job: Job) {
        self.job = None;
        let level = self.fade.level();
        self.ordered = self.ordered.map(|_| level);
        self.fade = Fade { to: level, ..Fade::default() };
        cx.fail(&job, Failure::cancelled());
    }

    fn timer(&mut self, _: &Cx<Params>, timer: Timer) {
        match timer {
            Timer::Step => self.fade.elapsed = self.fade.elapsed + STEP,
            Timer::Linger => self.present = false,
        }
    }

    fn peer(&mut self, _: &Cx<Params>, peer: &str, available: bool) {
        self.told = None;
        if !available {
            self.zones.remove(peer);
        }
    }

    fn note(&mut self, _: &Cx<Params>, peer: &str, note: Note) {
        if let Note::Terms { open, share } = note {
            self.zones.insert(peer, (open, share.clamp(0.0, 1.0)));
        }
    }

    fn update(&mut self, cx: &Cx<Params>) {
        let Params { watts, dark, hysteresis, linger, ramp, .. } = cx.params;
        self.bright = cx.get(DAYLIGHT).is_some_and(|lux| lux >= dark + if self.bright { 0.0 } else { hysteresis });
        self.present = !cx.is_off(OCCUPIED) || (self.present && linger > Span::ZERO);
        cx.timeout_while(self.present && cx.is_off(OCCUPIED), &Timer::Linger, linger);

        if self.wanted(cx) != self.fade.to {
            self.head_for(cx, self.wanted(cx), ramp);
        }
        cx.timeout_while(!self.fade.is_over(), &Timer::Step, STEP);
        cx.set(LEVEL, self.level());
        if let Some(job) = self.job.take_if(|_| self.fade.is_over()) {
            cx.done(&job, json!({ "level": self.level() }));
        }

        let watts = watts * self.fade.peak() / 100.0;
        if self.told.replace(watts) != Some(watts) {
            cx.available().iter().for_each(|zone| cx.note(zone, &Note::Demand { watts }));
        }
    }

    fn status(&self, cx: &Cx<Params>) -> Value {
        json!({
            "level": self.level(),
            "mode": if self.ordered.is_some() { "ordered" } else { "auto" },
            "occupied": cx.is_on(OCCUPIED),
            "daylight": self.bright,
            "capped": self.share() < 1.0,
        })
    }
}

impl Light {
    fn wanted(&self, cx: &Cx<Params>) -> f64 {
        let needed = self.present && !self.bright && self.zones.values().all(|(open, _)| *open);
        self.ordered.unwrap_or(if needed { cx.params.level } else { 0.0 })
    }

    fn head_for(&mut self, cx: &Cx<Params>, to: f64, length: Span) {
        self.fade = Fade { from: self.fade.level(), to, length: length.max(STEP), elapsed: Span::ZERO };
        cx.set_timeout(&Timer::Step, STEP);
    }

    fn share(&self) -> f64 {
        self.zones.values().fold(1.0, |least, (_, share)| share.min(least))
    }

    /// In tenths, and rounded down to stay under a cap.
    fn level(&self) -> f64 {
        (self.fade.level() * self.share() * 10.0 + 1e-9).floor() / 10.0
    }
}

export!(Light);
