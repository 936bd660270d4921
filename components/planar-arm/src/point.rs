//! The plane of the arm, and its two diagonals.

use std::f64::consts::FRAC_1_SQRT_2;
use std::ops::{Mul, Sub};

use imc_sdk::prelude::*;

/// A position, a velocity or a force.
#[schema]
#[derive(Copy, Default)]
pub(crate) struct Point {
    /// To the right.
    #[imc(unit = "mm", min = -100000, max = 100000)]
    pub(crate) x: f64,
    /// Forwards.
    #[imc(unit = "mm", min = -100000, max = 100000)]
    pub(crate) y: f64,
}

impl Point {
    /// From the positions of the axes: the first runs forwards to the right, the second forwards to the left.
    pub(crate) fn from_axes([right, left]: [f64; 2]) -> Self {
        Self { x: right - left, y: right + left } * FRAC_1_SQRT_2
    }

    pub(crate) fn axes(self) -> [f64; 2] {
        [(self.y + self.x) * FRAC_1_SQRT_2, (self.y - self.x) * FRAC_1_SQRT_2]
    }

    pub(crate) fn length(self) -> f64 {
        (self.x * self.x + self.y * self.y).sqrt()
    }

    /// In the same direction, and this long. Nothing stays nothing.
    pub(crate) fn with_length(self, length: f64) -> Self {
        if self.length() > 1e-9 { self * (length / self.length()) } else { Self::default() }
    }

    pub(crate) fn tenths(self) -> Self {
        Self { x: (self.x * 10.0).round() / 10.0, y: (self.y * 10.0).round() / 10.0 }
    }
}

impl Sub for Point {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self { x: self.x - other.x, y: self.y - other.y }
    }
}

impl Mul<f64> for Point {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self { x: self.x * factor, y: self.y * factor }
    }
}
