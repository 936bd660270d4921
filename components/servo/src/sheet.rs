//! The axis as a machine file sees it.

use imc_sdk::prelude::*;

#[schema]
pub(crate) struct Params {
    /// The lowest position that it goes to.
    #[imc(unit = "mm", min = -100000, max = 100000, default = 0)]
    pub(crate) min: f64,
    /// The highest.
    #[imc(unit = "mm", min = -100000, max = 100000, default = 300)]
    pub(crate) max: f64,
    /// How far beyond those the limit switches are. Homing takes its zero from the low one.
    #[imc(unit = "mm", min = 1, max = 1000, default = 5)]
    pub(crate) overtravel: f64,
    /// Its highest speed.
    #[imc(unit = "mm/s", min = 0.1, max = 100000, default = 100)]
    pub(crate) speed: f64,
    /// Its highest acceleration.
    #[imc(unit = "mm/s²", min = 0.1, max = 1000000, default = 400)]
    pub(crate) acceleration: f64,
    /// Its speed while it looks for the low switch.
    #[imc(unit = "mm/s", min = 0.1, max = 100000, default = 40)]
    pub(crate) homing_speed: f64,
    /// The period of the control loop.
    #[imc(default = "10ms")]
    pub(crate) period: Span,
    /// The proportional gain.
    #[imc(unit = "V/mm", min = 0, max = 1000, default = 0.7)]
    pub(crate) kp: f64,
    /// The integral gain.
    #[imc(unit = "V/(mm s)", min = 0, max = 100000, default = 2.5)]
    pub(crate) ki: f64,
    /// The derivative gain.
    #[imc(unit = "V s/mm", min = 0, max = 1000, default = 0.015)]
    pub(crate) kd: f64,
    /// The voltage that a speed takes without any error.
    #[imc(unit = "V s/mm", min = 0, max = 1000, default = 0.05)]
    pub(crate) feedforward: f64,
    /// The time that the motor takes to pick up a speed. The feedforward looks this far ahead.
    #[imc(default = "30ms")]
    pub(crate) lead: Span,
    /// The highest drive voltage.
    #[imc(unit = "V", min = 0.1, max = 1000, default = 10)]
    pub(crate) volts: f64,
    /// How near counts as there.
    #[imc(unit = "mm", min = 0.001, default = 0.2)]
    pub(crate) tolerance: f64,
    /// A distance from the profile beyond this is a fault.
    #[imc(unit = "mm", min = 0.001, default = 15)]
    pub(crate) following_error: f64,
    /// A voltage at which the axis certainly moves.
    #[imc(unit = "V", min = 0, default = 1.5)]
    pub(crate) stall_volts: f64,
    /// Standing still for this long at that voltage is a fault.
    #[imc(default = "100ms")]
    pub(crate) stall_time: Span,
}

#[schema]
pub(crate) enum Skill {
    /// Find the low limit switch, take the zero from it, and stop at `min`.
    Home,
    /// Go to a position.
    Move {
        /// The position.
        #[imc(unit = "mm")]
        to: f64,
        /// Less than its highest speed.
        #[imc(unit = "mm/s", min = 0)]
        speed: Option<f64>,
        /// Less than its highest acceleration.
        #[imc(unit = "mm/s²", min = 0)]
        acceleration: Option<f64>,
    },
    /// Keep a velocity until the order is changed or cancelled, and wait at `min` or `max`.
    Run {
        /// Towards `max` if positive.
        #[imc(unit = "mm/s")]
        velocity: f64,
    },
}
