//! What the models of tanks, valves, readers and belts tell each other.

use imc_sdk::prelude::*;

/// A note between two of these models.
#[data]
pub enum Note {
    /// The sender is under the receiver's outlet, and catches what comes out.
    Below,
    /// The sender would take this much.
    Draw {
        /// How much.
        litres: f64,
    },
    /// This comes to the receiver, perhaps as the answer to a draw.
    Pour(Fluid),
    /// What a reader at the sender's station would see.
    Label {
        /// None if there is no label, or it cannot be read.
        code: Option<i64>,
    },
}

/// An amount of liquid.
#[data]
#[derive(Default)]
pub struct Fluid {
    /// The litres of each ingredient.
    pub parts: Table<f64>,
}

impl Fluid {
    /// So many litres of one ingredient.
    pub fn of(ingredient: &str, litres: f64) -> Self {
        Self { parts: Table::from_iter([(ingredient, litres)]) }
    }

    /// How much there is.
    pub fn litres(&self) -> f64 {
        self.parts.values().fold(0.0, |sum, litres| sum + litres)
    }

    /// Pours `other` in.
    pub fn add(&mut self, other: &Self) {
        other.parts.iter().for_each(|(ingredient, litres)| *self.parts.entry(ingredient) += litres);
    }

    /// Takes out `litres`, or all if there is less.
    pub fn take(&mut self, litres: f64) -> Self {
        if litres >= self.litres() {
            return std::mem::take(self);
        }
        let share = litres / self.litres();
        let mut taken = self.clone();
        taken.parts.iter_mut().for_each(|(_, litres)| *litres *= share);
        self.parts.iter_mut().for_each(|(_, litres)| *litres *= 1.0 - share);
        taken
    }

    /// Each ingredient's share of the whole.
    pub fn shares(&self) -> Table<f64> {
        let whole = self.litres().max(f64::MIN_POSITIVE);
        self.parts.iter().map(|(ingredient, litres)| (ingredient, thousandths(litres / whole))).collect()
    }
}

/// A number to three decimals, as an instrument would show it.
pub fn thousandths(number: f64) -> f64 {
    (number * 1000.0).round() / 1000.0
}

/// Measures the time between the steps of a model that moves continuously.
#[data]
#[derive(Default)]
pub struct Lap(Time);

impl Lap {
    /// The time since the last call.
    pub fn take(&mut self, cx: &Context) -> Span {
        cx.now() - std::mem::replace(&mut self.0, cx.now())
    }
}
