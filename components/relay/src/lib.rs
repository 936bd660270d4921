//! `std/relay`: the smallest useful component, with its model and its tests.

use imc_sdk::prelude::*;

ports! {
    /// The switch.
    input IN: bool;
    /// The load. It follows `in`, and is off while `in` cannot be read.
    output OUT: bool;
    /// How often `in` has turned on. It starts again at 0 when it reaches `wrap`.
    #[imc(optional, safe = "hold")]
    output COUNT: i64;
}

/// What the machine file sets.
#[schema]
pub struct Params {
    /// The number of values that `count` can take. The default fits one register.
    #[imc(min = 2, default = 65536)]
    wrap: i64,
}

/// What an operator can do.
#[schema]
pub enum Command {
    /// Turns the load on.
    #[imc(jog)]
    On,
    /// Sets the count to 0.
    ResetCount,
}

/// The saved state.
#[data]
#[derive(Default)]
pub struct Relay {
    edges: i64,
}

/// A relay: an output follows an input, and a counter counts the input's rising edges.
///
/// Edges are counted while the machine is stopped too; `count` shows them once it runs.
#[component(name = "std/relay", picture = "picture.svg", model = Circuit)]
impl Component for Relay {
    type Params = Params;
    type Command = Command;

    fn jog(&mut self, cx: &Cx<Params>, _: Command) {
        cx.set(OUT, true);
    }

    fn command(&mut self, _: &Cx<Params>, _: Command) {
        self.edges = 0;
    }

    fn update(&mut self, cx: &Cx<Params>) {
        self.edges += i64::from(cx.rose(IN));
        cx.set(OUT, cx.is_on(IN) && cx.may_move());
        cx.set(COUNT, self.edges % cx.params.wrap);
    }

    fn status(&self, cx: &Cx<Params>) -> Value {
        json!({ "on": cx.is_on(IN) && cx.may_move(), "count": self.edges })
    }
}

export!(Relay);

/// What the machine file sets for the model.
#[schema]
pub struct Settings {
    /// How often the switch flips by itself. Without it, only a person moves the switch.
    every: Option<Span>,
}

/// What a person does to the switch.
#[schema]
pub enum Hand {
    /// Closes the switch.
    Press,
    /// Opens the switch.
    Release,
    /// Flips the switch.
    Toggle,
}

/// The model's timer.
#[data]
pub enum Timer {
    /// The switch flips by itself.
    Flip,
}

/// A switch and a lamp.
#[data]
#[derive(Default)]
pub struct Circuit {
    closed: bool,
    presses: u64,
    lit: bool,
    lightings: u64,
}

impl Circuit {
    fn switch(&mut self, closed: bool) {
        self.presses += u64::from(closed && !self.closed);
        self.closed = closed;
    }
}

#[model]
impl Model for Circuit {
    type Settings = Settings;
    type Command = Hand;
    type Timer = Timer;

    fn command(&mut self, _: &Cx<(), Settings>, hand: Hand) {
        self.switch(hand == Hand::Press || hand == Hand::Toggle && !self.closed);
    }

    fn timer(&mut self, _: &Cx<(), Settings>, _: Timer) {
        self.switch(!self.closed);
    }

    fn update(&mut self, cx: &Cx<(), Settings>) {
        self.lightings += u64::from(cx.is_on(OUT) && !self.lit);
        self.lit = cx.is_on(OUT);
        cx.set(IN, self.closed);
        let every = cx.settings.every.unwrap_or_default();
        cx.timeout_while(every > Span::ZERO, &Timer::Flip, every);
    }

    fn status(&self, cx: &Cx<(), Settings>) -> Value {
        json!({
            "closed": self.closed,
            "presses": self.presses,
            "lit": self.lit,
            "lightings": self.lightings,
            "count": cx.get(COUNT).unwrap_or(0),
        })
    }
}

#[cfg(test)]
mod tests {
    use imc_sdk::bench::{Bench, Part};

    use super::*;

    fn lamp() -> Part {
        Part::new::<Relay>("lamp")
    }

    #[test]
    fn the_lamp_follows_the_switch_and_the_count_wraps() {
        let mut bench = Bench::started([lamp().params(json!({ "wrap": 4 })).model(json!({ "every": "1s" }))]);
        bench.wait(Span::secs(9));
        assert_eq!(
            *bench.plant("lamp"),
            json!({ "closed": true, "presses": 5, "lit": true, "lightings": 5, "count": 1 })
        );
    }

    #[test]
    fn edges_while_stopped_move_nothing_and_show_after_a_start() {
        let mut bench = Bench::new([lamp().model(json!({}))]);
        bench.tend("lamp", "press", json!({}));
        assert_eq!((bench.is_on("lamp", OUT), bench.get("lamp", COUNT)), (false, None));
        bench.start();
        assert_eq!((bench.is_on("lamp", OUT), bench.get("lamp", COUNT)), (true, Some(1)));
    }

    #[test]
    fn neither_the_first_reading_nor_a_gap_in_the_readings_is_an_edge() {
        let mut bench = Bench::started([lamp()]);
        bench.set("lamp", IN, true);
        bench.set_bad("lamp", IN);
        assert!(!bench.is_on("lamp", OUT));
        bench.set("lamp", IN, true);
        assert_eq!((bench.is_on("lamp", OUT), bench.get("lamp", COUNT)), (true, Some(0)));
    }

    #[test]
    fn a_jog_lights_the_lamp_until_it_ends() {
        let mut bench = Bench::new([lamp().unbind(COUNT).model(json!({}))]);
        bench.jog("lamp", "on", json!({}));
        assert_eq!(bench.plant("lamp")["lit"], true);
        bench.stop(Cause::Manual);
        bench.start();
        assert_eq!((&bench.plant("lamp")["lit"], &bench.plant("lamp")["lightings"]), (&json!(false), &json!(1)));
    }
}
