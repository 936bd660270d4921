//! How far a zone must dim.
//!
//! The share follows at once from what the members say they would draw. A meter then corrects for
//! lamps that draw more than that.

use imc_sdk::prelude::*;

/// After a correction the zone aims this far under its cap, to stay clear of the meter's rounding.
const MARGIN: f64 = 0.99;
/// A correction is eased only once the zone is this far under its cap, so that it does not hunt.
const SLACK: f64 = 0.97;
/// A meter that reads more than this many times the demand is wrong, or measures other loads too.
const MOST_EXCESS: f64 = 3.0;

#[data]
#[derive(Default)]
pub(crate) struct Cap {
    /// Watts, as set by the command.
    pub(crate) commanded: Option<f64>,
    /// What the members would draw without this cap, by their ratings.
    pub(crate) demand: f64,
    pub(crate) metered: Option<f64>,
    /// How many times their rating the lamps really draw; none until a meter has shown it.
    excess: Option<f64>,
    /// What they should have drawn and did draw when last compared.
    compared: Option<(f64, f64)>,
}

impl Cap {
    /// The lower of the commanded cap and the `configured` one.
    pub(crate) fn limit(&self, configured: Option<f64>) -> Option<f64> {
        self.commanded.into_iter().chain(configured).reduce(f64::min)
    }

    /// The part of their demand that the members may draw.
    pub(crate) fn share(&self, configured: Option<f64>) -> f64 {
        let wanted = self.demand * self.excess.unwrap_or(1.0);
        self.limit(configured).filter(|limit| wanted > *limit).map_or(1.0, |limit| limit.max(0.0) / wanted)
    }

    /// Learns from the meter, unless the lights were changing since the last call.
    pub(crate) fn compare_with_meter(&mut self, configured: Option<f64>, outer_share: f64) {
        let (Some(limit), Some(metered)) = (self.limit(configured), self.metered) else { return };
        let expected = self.demand * self.share(configured) * outer_share;
        let steady = self
            .compared
            .replace((expected, metered))
            .is_some_and(|before| before.0 == expected && (before.1 - metered).abs() <= (1.0 - SLACK) * metered);
        if steady && expected > 0.0 && !(limit * SLACK..=limit).contains(&metered) {
            self.excess = Some((metered / expected / MARGIN).clamp(1.0, MOST_EXCESS));
        }
    }
}
