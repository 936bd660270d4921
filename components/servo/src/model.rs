//! A geared DC motor on a slide: a first-order lag with dry friction, between two end stops.

use imc_sdk::prelude::*;

use crate::{DRIVE, HIGH, LOW, POSITION, Params, REVERSE, TRIPPED, hundredths};

/// While it moves, the sensors are brought up to date this often.
const SAMPLE: Span = Span::millis(5);
/// The longest step of the integration, in seconds.
const STEP: f64 = 0.001;
/// How far beyond a limit switch its end stop is, in millimetres.
const END_STOP: f64 = 15.0;
/// Hitting an end stop faster than this, in millimetres a second, is damage.
const GENTLE: f64 = 10.0;

#[schema]
pub(crate) struct Settings {
    /// Where the slide is at first, from 0 at `min` to 1 at `max`. The encoder reads zero there.
    #[imc(min = -0.1, max = 1.1, default = 0.2)]
    start: f64,
    /// Its steady speed for each volt.
    #[imc(unit = "mm/(s V)", min = 0, max = 10000, default = 20)]
    gain: f64,
    /// The time constant of its speed.
    #[imc(default = "40ms")]
    lag: Span,
    /// The voltage that friction takes.
    #[imc(unit = "V", min = 0, default = 0.2)]
    friction: f64,
}

#[schema]
pub(crate) enum Fault {
    /// The slide is stuck.
    Jammed,
    /// The encoder stops counting.
    EncoderDead,
    /// The amplifier trips, and drives nothing.
    Tripped,
    /// The high limit switch is on wherever the slide is.
    HighStuckOn,
}

#[schema]
pub(crate) enum Command {
    /// Lean on the slide.
    Load {
        /// The force, as the voltage that would give it; 0 lets go.
        #[imc(unit = "V", min = -10, max = 10)]
        volts: f64,
    },
}

#[data]
pub(crate) enum Timer {
    Sample,
}

#[data]
enum Note {
    /// To the model of what the slide carries.
    Slide { position: f64 },
}

#[data]
#[derive(Default)]
pub(crate) struct Motor {
    /// From where it started.
    travelled: f64,
    counted: f64,
    velocity: f64,
    /// What has driven the motor since `at`.
    volts: f64,
    load: f64,
    at: Time,
    told: Option<f64>,
}

type Plant = Cx<Params, Settings>;

#[model]
impl Model for Motor {
    type Params = Params;
    type Settings = Settings;
    type Fault = Fault;
    type Command = Command;
    type Timer = Timer;

    fn command(&mut self, cx: &Plant, Command::Load { volts }: Command) {
        self.advance(cx);
        self.load = volts;
    }

    fn peer(&mut self, _: &Plant, _: &str, _: bool) {
        self.told = None;
    }

    fn update(&mut self, cx: &Plant) {
        self.advance(cx);
        let drive = cx.get(DRIVE).filter(|_| !cx.has(&Fault::Tripped)).unwrap_or(0.0);
        self.volts = if cx.is_on(REVERSE) { -drive } else { drive };

        // Between samples the sensors keep their values, as behind a real I/O module.
        if !cx.is_set(&Timer::Sample) {
            let (position, Params { min, max, overtravel, .. }) = (self.position(cx), &cx.params);
            cx.set(POSITION, hundredths(self.counted));
            cx.set(LOW, position <= min - overtravel);
            cx.set(HIGH, position >= max + overtravel || cx.has(&Fault::HighStuckOn));
            cx.set(TRIPPED, cx.has(&Fault::Tripped));
            if self.told.replace(position) != Some(position) {
                cx.available().iter().for_each(|peer| cx.note(peer, &Note::Slide { position }));
            }
            if !self.is_stuck(cx) {
                cx.set_timer(&Timer::Sample, SAMPLE);
            }
        }
    }

    fn status(&self, cx: &Plant) -> Value {
        json!({ "position": hundredths(self.position(cx)), "velocity": hundredths(self.velocity), "volts": self.volts })
    }
}

impl Motor {
    fn position(&self, cx: &Plant) -> f64 {
        cx.params.min + (cx.params.max - cx.params.min) * cx.settings.start + self.travelled
    }

    fn is_stuck(&self, cx: &Plant) -> bool {
        self.velocity == 0.0 && (self.volts + self.load).abs() <= cx.settings.friction
    }

    fn advance(&mut self, cx: &Plant) {
        let Settings { gain, lag, friction, .. } = cx.settings;
        let margin = cx.params.overtravel + END_STOP;
        let (jammed, blind) = (cx.has(&Fault::Jammed), cx.has(&Fault::EncoderDead));
        // It is sampled all the while that it moves, so a longer time means that the plant was paused.
        let mut left = (cx.now() - self.at).as_secs_f64().min(1.0);
        self.at = cx.now();
        while left > 0.0 && !self.is_stuck(cx) {
            let (dt, before, push) = (left.min(STEP), self.velocity, self.volts + self.load);
            left -= dt;
            let steady = gain * (push - friction.copysign(if before == 0.0 { push } else { before }));
            self.velocity += (steady - before) * (dt / lag.as_secs_f64().max(dt));
            if jammed || self.velocity * before < 0.0 {
                self.velocity = 0.0;
            }
            let (from, free) = (self.position(cx), self.position(cx) + self.velocity * dt);
            let to = free.max(cx.params.min - margin).min(cx.params.max + margin);
            if to != free {
                if self.velocity.abs() > GENTLE {
                    cx.raise("crash", &[cx.name(), " hit an end stop"].concat());
                }
                self.velocity = 0.0;
            }
            self.travelled += to - from;
            self.counted += if blind { 0.0 } else { to - from };
        }
    }
}
