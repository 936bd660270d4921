//! `std/rotary-arm`: takes finished products off pallets.

mod model;

use imc_sdk::prelude::*;
use std_kit::mechanism::Mechanism;
use std_kit::station::{Axis, Head, Jog, Sequence, Timer, offer};

std_kit::station_ports! {
    /// On while the arm is over the pallet.
    input AT_PALLET: bool;
    /// On while it is over the chute.
    input AT_CHUTE: bool;
    /// Turns it to the chute.
    #[imc(safe = "hold")]
    output TURN: bool;
}

const HEAD: Head =
    Head { lift: Axis(LOWER, UP, DOWN), sideways: &[Axis(TURN, AT_PALLET, AT_CHUTE)], grip: GRIP, gripped: GRIPPED };

const PALLET: u8 = 0;
const CHUTE: u8 = 1;

/// What the machine file sets.
#[schema]
pub struct Params {
    /// The conveyor dock that it stands at.
    dock: String,
    /// The place on the pallet that it unloads.
    #[imc(min = 1, max = 2, default = 1)]
    place: u8,
    /// The longest that lifting, turning or gripping may take.
    #[imc(default = "2s")]
    timeout: Span,
}

/// What it can be asked to do.
#[schema]
pub enum Skill {
    /// Takes the product off the pallet and puts it in the chute.
    Unload,
}

/// The saved state.
#[data]
#[derive(Default)]
pub struct Arm {
    sequence: Sequence<Skill>,
}

/// An arm that lifts a product off its pallet, turns, and sets it in a chute.
///
/// Cancelled before it has let go, it puts the product back. If a stroke takes too long, it raises
/// an alarm and goes on when that is acknowledged.
#[component(name = "std/rotary-arm", picture = "picture.svg", model = Mechanism<model::Chute>)]
impl Component for Arm {
    type Params = Params;
    type Skill = Skill;
    type Command = Jog;
    type Timer = Timer;

    std_kit::station_handlers!(HEAD);

    fn schedule(&mut self, cx: &Cx<Params>, request: Request<Skill>) {
        cx.report(&request.job, offer(cx, &cx.params.dock, 1, cx.params.timeout, json!({})));
    }

    fn update(&mut self, cx: &Cx<Params>) {
        while let Some(request) = self.sequence.run(cx, &HEAD, cx.params.timeout) {
            self.sequence.begin(request.job, &[(PALLET, CHUTE)], json!({}));
        }
    }

    fn jog(&mut self, cx: &Cx<Params>, jog: Jog) {
        self.sequence.jog(cx, &HEAD, &jog);
    }

    fn status(&self, cx: &Cx<Params>) -> Value {
        self.sequence.status(cx)
    }
}

export!(Arm);

#[cfg(test)]
mod tests {
    use imc_sdk::bench::{Bench, Part};
    use std_conveyor::{Conveyor, EYE, FORWARD};

    use super::*;

    fn with_can(cap: Option<u64>) -> Bench {
        let can = json!({ "serial": 7, "cap": cap, "piece": { "serial": 9, "colour": "red" } });
        let belt = Part::new::<Conveyor>("belt").bind(EYE.at("a")).params(json!({ "docks": { "out": "a" } }));
        let arm = Part::new::<Arm>("arm").params(json!({ "dock": "out" })).link(CONVEYOR, &["belt"]);
        let mut bench = Bench::started([belt.plant(json!({})), arm.model(json!({}))]);
        bench.tend("belt", "put", json!({ "id": "p", "eye": "a", "contents": { "cans": [can, null] } }));
        bench
    }

    #[test]
    fn a_product_goes_from_the_pallet_to_the_chute() {
        let mut bench = with_can(Some(8));
        bench.run("arm", "unload", json!({})).unwrap();
        assert_eq!(bench.plant("arm")["products"], json!([{ "colour": "red", "can": 7, "cap": 8, "piece": 9 }]));
        assert_eq!(bench.plant("belt")["contents"]["cans"], json!([null, null]));
    }

    #[test]
    fn a_can_with_no_cap_is_damage() {
        let mut bench = with_can(None);
        bench.run("arm", "unload", json!({})).unwrap();
        assert_eq!((bench.damage().len(), &bench.plant("arm")["count"]), (1, &json!(0)));
    }

    #[test]
    fn the_model_sees_a_pallet_leave_under_the_arm() {
        let mut bench = with_can(Some(8));
        bench.order("arm", "unload", json!({}));
        bench.set("belt", FORWARD, true);
        assert_eq!(bench.damage(), ["arm: a pallet moved while the tool of arm was down"]);
    }
}
