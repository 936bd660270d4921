//! `std/meter`: a power meter.

mod model;
#[cfg(test)]
mod tests;

use imc_sdk::prelude::*;

/// While the power is steady, the published energy is brought up to date this often.
const REFRESH: Span = Span::secs(60);

ports! {
    /// A power transducer. A meter that only adds others up has none.
    #[imc(optional, unit = "W")]
    input POWER: f64;
    /// The sum, for a display or another system.
    #[imc(optional, unit = "W", safe = "hold")]
    output TOTAL: f64;
    /// The meters that it adds up.
    #[imc(optional, many)]
    link PARTS;
    /// What is wired through the transducer. Only the simulation needs to know.
    #[imc(optional, many)]
    link LOADS;
}

#[schema]
enum Command {
    /// Count energy from zero.
    ResetEnergy,
}

#[data]
enum Timer {
    Refresh,
}

#[data]
enum Note {
    /// To every component that links to the meter.
    Reading { watts: f64, complete: bool },
}

#[data]
#[derive(Default)]
struct Meter {
    /// The last reading of each part, and whether it was complete.
    parts: Table<(f64, bool)>,
    watts: f64,
    complete: bool,
    /// Watt-hours up to `counted`.
    energy: f64,
    counted: Time,
    /// Whether everyone who links to it has the present reading.
    told: bool,
}

/// A power meter: it reads a transducer, adds up other meters, and counts energy.
///
/// Meters form a tree, such as rooms, floors and a building. A transducer or a part that cannot be read
/// counts as nothing, and every reading above it is marked as not `complete`.
#[component(name = "std/meter", picture = "picture.svg", model = model::Circuit)]
impl Component for Meter {
    type Command = Command;
    type Timer = Timer;
    type Note = Note;

    fn check(cx: &Cx) -> Result<(), String> {
        let measures = cx.is_bound(POWER) || cx.peer(PARTS).is_some();
        if measures { Ok(()) } else { Err("it needs the signal `power`, the link `parts`, or both".to_owned()) }
    }

    fn command(&mut self, cx: &Cx, Command::ResetEnergy: Command) {
        (self.energy, self.counted) = (0.0, cx.now());
    }

    fn peer(&mut self, _: &Cx, peer: &str, available: bool) {
        self.told = false;
        if !available {
            self.parts.remove(peer);
        }
    }

    fn note(&mut self, _: &Cx, peer: &str, Note::Reading { watts, complete }: Note) {
        self.parts.insert(peer, (watts, complete));
    }

    fn update(&mut self, cx: &Cx) {
        self.energy += self.watts * (cx.now() - self.counted).as_secs_f64() / 3600.0;
        self.counted = cx.now();

        let own = cx.is_bound(POWER).then(|| cx.get(POWER).map(|watts| (watts, true)));
        let readings = cx.peers(PARTS).iter().map(|part| self.parts.get(part).copied()).chain(own);
        let add = |sum: (f64, bool), reading: (f64, bool)| (sum.0 + reading.0, sum.1 && reading.1);
        let (watts, complete) = readings.map(Option::unwrap_or_default).fold((0.0, true), add);
        let watts = tenths(watts);
        if !self.told || (watts, complete) != (self.watts, self.complete) {
            (self.watts, self.complete, self.told) = (watts, complete, true);
            tell_above(cx, &Note::Reading { watts, complete });
        }
        cx.set(TOTAL, watts);
        if watts != 0.0 && !cx.is_set(&Timer::Refresh) {
            cx.set_timer(&Timer::Refresh, REFRESH);
        }
    }

    fn status(&self, _: &Cx) -> Value {
        json!({ "watts": self.watts, "watt-hours": tenths(self.energy), "complete": self.complete })
    }
}

fn tenths(number: f64) -> f64 {
    (number * 10.0).round() / 10.0
}

/// Whether the meter links to `peer`, and not the other way round.
fn is_below(cx: &Context, peer: &str) -> bool {
    cx.peers(PARTS).iter().chain(cx.peers(LOADS)).any(|below| below == peer)
}

fn tell_above(cx: &Context, note: &impl imc_sdk::Verbs) {
    cx.available().iter().filter(|peer| !is_below(cx, peer)).for_each(|peer| cx.note(peer, note));
}

export!(Meter);
