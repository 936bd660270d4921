//! For models: something that moves at a steady speed between two ends.

use imc_sdk::Verbs;
use imc_sdk::prelude::*;

/// A rod, a sledge or an arm. It starts at its home end.
#[data]
#[derive(Default)]
pub struct Travel {
    /// How long it would take to get home from where it last started or stopped.
    covered: Span,
    /// Whether it moves outwards, and since when.
    moving: Option<(bool, Time)>,
    far: bool,
}

impl Travel {
    /// Pushes it outwards, homewards or not at all. `timer` fires when it reaches the end: call
    /// [`arrive`](Self::arrive) then. The whole way takes `length`.
    pub fn push(&mut self, cx: &Context, outwards: Option<bool>, length: Span, timer: &impl Verbs) {
        let outwards = outwards.filter(|outwards| self.end() != Some(*outwards));
        if self.moving.map(|(outwards, _)| outwards) == outwards {
            return;
        }
        // It has left its end, however briefly it moved.
        let inside = |covered: Span| covered.min(length - Span::micros(1)).max(Span::micros(1));
        self.covered = match self.moving {
            Some((true, since)) => inside(self.covered + (cx.now() - since)),
            Some((false, since)) => inside(self.covered - (cx.now() - since)),
            None => self.covered,
        };
        self.far = false;
        self.moving = outwards.map(|outwards| (outwards, cx.now()));
        match outwards {
            Some(true) => cx.set_timer(timer, length - self.covered),
            Some(false) => cx.set_timer(timer, self.covered),
            None => cx.cancel_timer(timer),
        }
    }

    /// Ends the movement at the end that it was heading for.
    pub fn arrive(&mut self, length: Span) {
        if let Some((outwards, _)) = self.moving.take() {
            self.far = outwards;
            self.covered = if outwards { length } else { Span::ZERO };
        }
    }

    /// Whether it rests at the far end, or at home; none between them.
    pub fn end(&self) -> Option<bool> {
        (self.moving.is_none() && (self.far || self.covered == Span::ZERO)).then_some(self.far)
    }

    /// Whether it moves.
    pub fn is_moving(&self) -> bool {
        self.moving.is_some()
    }
}
