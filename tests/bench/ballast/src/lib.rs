//! `bench/ballast`: the work that the benchmarks measure.

use imc_sdk::prelude::*;

ports! {
    /// What the probe toggles.
    input IN: bool;
    /// What the probe waits for.
    output OUT: bool;
}

/// What the machine file sets.
#[schema]
pub struct Params {
    /// Bytes of padding in the saved state.
    #[imc(min = 0)]
    bytes: i64,
}

/// The saved state, which differs after every step.
#[data]
#[derive(Default)]
pub struct Ballast {
    steps: u64,
    padding: String,
}

/// A relay with a saved state of a chosen size.
#[component(name = "bench/ballast")]
impl Component for Ballast {
    type Params = Params;

    fn update(&mut self, cx: &Cx<Params>) {
        self.steps += 1;
        if self.padding.is_empty() {
            self.padding = "x".repeat(cx.params.bytes as usize);
        }
        cx.set(OUT, cx.is_on(IN) && cx.may_move());
    }
}

export!(Ballast);
