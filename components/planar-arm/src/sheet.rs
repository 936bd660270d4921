//! The arm as a machine file and an operator see it.

use imc_sdk::prelude::*;

use crate::point::Point;

#[schema]
pub(crate) struct Params {
    /// Its highest speed. Each axis must be able to go as fast.
    #[imc(unit = "mm/s", min = 1, max = 10000, default = 60)]
    pub(crate) speed: f64,
    /// Its acceleration along a straight line. Each axis must be able to do as much.
    #[imc(unit = "mm/s²", min = 1, max = 100000, default = 300)]
    pub(crate) acceleration: f64,
    /// The speed that a force gives, beyond its threshold.
    #[imc(unit = "mm/(s N)", min = 0, max = 1000, default = 5)]
    pub(crate) force_gain: f64,
    /// The force that `assist` takes for noise.
    #[imc(unit = "N", min = 0, default = 1)]
    pub(crate) assist_threshold: f64,
    /// The force above which `resist` pushes back.
    #[imc(unit = "N", min = 0, default = 10)]
    pub(crate) resist_threshold: f64,
    /// The speed that a tilt gives, beyond its threshold.
    #[imc(unit = "mm/(s °)", min = 0, max = 1000, default = 3)]
    pub(crate) tilt_gain: f64,
    /// The tilt that counts as upright.
    #[imc(unit = "°", min = 0, default = 5)]
    pub(crate) tilt_threshold: f64,
    /// Coming this near counts as passing a point of a path, or as hitting a target.
    #[imc(unit = "mm", min = 1, default = 8)]
    pub(crate) near: f64,
    /// Preset paths by name, each a list of points.
    pub(crate) paths: Option<Table<Vec<Point>>>,
}

#[schema]
pub(crate) enum Skill {
    /// Home both axes, and go to the middle.
    Home,
    /// Go to a point in a straight line.
    Manual {
        /// To the right.
        #[imc(unit = "mm")]
        x: f64,
        /// Forwards.
        #[imc(unit = "mm")]
        y: f64,
    },
    /// Move the way that the head tilts.
    Head {
        /// For how long.
        #[imc(default = "30s")]
        duration: Span,
    },
    /// Move the way that the armrest is pushed.
    Assist {
        /// For how long.
        #[imc(default = "30s")]
        duration: Span,
    },
    /// Stand still, and move against a force above the threshold.
    Resist {
        /// For how long.
        #[imc(default = "30s")]
        duration: Span,
    },
    /// Assist, and keep the path for `trajectory`. It ends early at 200 points.
    Record {
        /// What to call the path. It replaces a recording of that name.
        name: String,
        /// For how long.
        #[imc(default = "30s")]
        duration: Span,
    },
    /// Follow a preset or a recorded path, and stop at its last point.
    Trajectory {
        /// The path.
        name: String,
        /// How many times.
        #[imc(min = 1, max = 1000, default = 1)]
        laps: u32,
    },
    /// Assist towards one random target after another, and count those that are hit.
    Game {
        /// How many targets.
        #[imc(min = 1, max = 1000, default = 5)]
        targets: u32,
        /// How long each is shown.
        #[imc(default = "10s")]
        each: Span,
        /// The same seed gives the same targets. Without one, every game differs.
        seed: Option<u32>,
    },
}

#[schema]
pub(crate) enum Command {
    /// Delete a recorded path.
    Forget {
        /// The path.
        name: String,
    },
}
