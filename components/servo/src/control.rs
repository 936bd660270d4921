//! The arithmetic of one axis: a velocity profile, and the PID loop that follows it.

use imc_sdk::prelude::*;

use crate::Params;

/// The weight of a new sample in the derivative. Samples and ticks are not in step, so it is noisy.
const DERIVATIVE_WEIGHT: f64 = 0.4;

/// Where the axis should be: a trapezoid that can be given a new goal at any moment.
#[data]
#[derive(Default)]
pub(crate) struct Profile {
    pub(crate) position: f64,
    pub(crate) velocity: f64,
    /// Over the last step.
    acceleration: f64,
}

/// What a profile heads for.
#[derive(Clone, Copy)]
pub(crate) struct Goal {
    pub(crate) to: f64,
    /// Zero brakes to a standstill, wherever that is.
    pub(crate) speed: f64,
    pub(crate) acceleration: f64,
}

impl Profile {
    /// Moves on by `dt` seconds. Scaling a goal's distance, speed and acceleration alike scales the
    /// whole motion, so axes that start together draw a straight line.
    pub(crate) fn advance(&mut self, goal: Goal, dt: f64) {
        let (distance, change) = (goal.to - self.position, goal.acceleration * dt);
        // The highest speed from which steps of `change` stop within the distance.
        let stoppable = (change * change / 4.0 + 2.0 * goal.acceleration * distance.abs()).sqrt() - change / 2.0;
        let wanted = goal.speed.min(stoppable).min(distance.abs() / dt).copysign(distance);
        let velocity = wanted.max(self.velocity - change).min(self.velocity + change);
        (self.acceleration, self.velocity) = ((velocity - self.velocity) / dt, velocity);
        self.position += self.velocity * dt;
    }

    pub(crate) fn is_still(&self) -> bool {
        self.velocity.abs() < 1e-6
    }
}

#[data]
#[derive(Default)]
pub(crate) struct Pid {
    /// In volts.
    integral: f64,
    derivative: f64,
    error: Option<f64>,
}

impl Pid {
    /// The voltage for an error, and for the motion of the profile.
    pub(crate) fn volts(&mut self, params: &Params, error: f64, profile: &Profile, dt: f64) -> f64 {
        let slope = self.error.replace(error).map_or(0.0, |before| (error - before) / dt);
        self.derivative += (slope - self.derivative) * DERIVATIVE_WEIGHT;
        let velocity = profile.velocity + profile.acceleration * params.lead.as_secs_f64();
        let wanted = params.feedforward * velocity + params.kp * error + self.integral + params.kd * self.derivative;
        let volts = wanted.clamp(-params.volts, params.volts);
        // Integrating against a saturated drive would only overshoot later.
        if volts == wanted || error * wanted < 0.0 {
            self.integral += params.ki * error * dt;
        }
        volts
    }

    /// The next error does not follow the last by one period.
    pub(crate) fn interrupt(&mut self) {
        self.error = None;
    }
}
