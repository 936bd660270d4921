//! `std/jack-station`: fills, empties and caps cans.

mod model;
#[cfg(test)]
mod tests;

use imc_sdk::prelude::*;
use std_kit::mechanism::Mechanism;
use std_kit::station::{self, Axis, Head, Sequence, Timer, offer};

std_kit::station_ports! {
    /// On while the jack is over the can.
    input AT_CAN: bool;
    /// On while it is over the cap's place.
    input AT_CAP: bool;
    /// Swings it to the cap's place.
    #[imc(safe = "hold")]
    output SWING: bool;
    /// On while the sledge is clear of the jack.
    input SLEDGE_BACK: bool;
    /// On while it is under the jack.
    input SLEDGE_FORWARD: bool;
    /// Moves the sledge under the jack.
    #[imc(safe = "hold")]
    output ADVANCE: bool;
    /// On while the sledge presents its first slot.
    input AT_FIRST: bool;
    /// On while it presents its second.
    input AT_SECOND: bool;
    /// Presents the second slot.
    #[imc(safe = "hold")]
    output SHIFT: bool;
}

const HEAD: Head = Head {
    lift: Axis(LOWER, UP, DOWN),
    sideways: &[
        Axis(SWING, AT_CAN, AT_CAP),
        Axis(ADVANCE, SLEDGE_BACK, SLEDGE_FORWARD),
        Axis(SHIFT, AT_FIRST, AT_SECOND),
    ],
    grip: GRIP,
    gripped: GRIPPED,
};

const CAN: u8 = 0b000;
const CAP: u8 = 0b001;
const SLOTS: [u8; 2] = [0b010, 0b110];

const EMPTY: &str = "empty";
const UNKNOWN: &str = "unknown";

/// What the machine file sets.
#[schema]
pub struct Params {
    /// The conveyor dock that it stands at.
    dock: String,
    /// What is in the first slot of the sledge at the start: a colour, `unknown` or `empty`.
    #[imc(default = "empty")]
    first: String,
    /// What is in the second.
    #[imc(default = "empty")]
    second: String,
    /// Whether the slots are as at the start again after each job, by magazines or chutes under them.
    #[imc(default = false)]
    replenished: bool,
    /// Which of its skills it offers.
    #[imc(default = "both")]
    role: Role,
    /// The place on the pallet that it works on.
    #[imc(min = 1, max = 2, default = 1)]
    place: u8,
    /// The longest that one stroke may take.
    #[imc(default = "2s")]
    timeout: Span,
}

/// Which skills a station offers.
#[schema]
pub enum Role {
    /// `fill` alone.
    Fill,
    /// `empty` alone.
    Empty,
    /// Both.
    Both,
}

/// What it can be asked to do. Each leaves the can capped.
#[schema]
pub enum Skill {
    /// Puts a workpiece from the sledge in the can. Returns its colour as `piece`, which may be `unknown`.
    Fill {
        /// The colour that is wanted.
        colour: String,
        /// Whether the cap is on the can, and not in its own place.
        #[imc(default = false)]
        capped: bool,
    },
    /// Uncaps the can, and parks its workpiece on the sledge.
    Empty {
        /// The workpiece's colour.
        #[imc(default = "unknown")]
        colour: String,
    },
}

/// What an operator can do.
#[schema]
pub enum Command {
    /// Says that the sledge has been put as it is at the start.
    Restocked,
    /// Works one axis in manual mode.
    #[imc(jog)]
    Move {
        /// What to do.
        to: Stroke,
    },
}

/// One stroke by hand.
#[schema]
#[allow(missing_docs, reason = "each is a position of the jack")]
pub enum Stroke {
    Up,
    Down,
    Grip,
    Release,
    Can,
    Cap,
    First,
    Second,
}

/// The saved state.
#[data]
#[derive(Default)]
pub struct Jack {
    sequence: Sequence<Skill>,
    /// What has been taken from or put in each slot since the sledge was restocked.
    changed: [Option<String>; 2],
    /// Which slot to try first. Unknown workpieces are taken in turn, as the last may have been wrong.
    turn: usize,
}

/// How to do a skill.
struct Plan {
    slot: usize,
    transfers: Vec<(u8, u8)>,
    /// What is in the slot afterwards.
    leaves: String,
    result: Value,
}

impl Jack {
    fn slot<'a>(&'a self, params: &'a Params, slot: usize) -> &'a str {
        self.changed[slot].as_ref().unwrap_or([&params.first, &params.second][slot])
    }

    fn plan(&self, cx: &Cx<Params>, skill: &Skill) -> Result<Plan, String> {
        let find = |wanted: &str| {
            [0, 1].map(|n| (n + self.turn) % 2).into_iter().find(|n| self.slot(&cx.params, *n) == wanted)
        };
        match (skill, &cx.params.role) {
            (Skill::Fill { colour, capped }, Role::Fill | Role::Both) => {
                let slot = find(colour).filter(|_| colour != EMPTY).or_else(|| find(UNKNOWN));
                let slot = slot.ok_or_else(|| format!("{} has no {colour} workpiece", cx.name()))?;
                let transfers = [(CAN, CAP), (SLOTS[slot], CAN), (CAP, CAN)][usize::from(!capped)..].to_vec();
                Ok(Plan {
                    slot,
                    transfers,
                    leaves: EMPTY.to_owned(),
                    result: json!({ "piece": self.slot(&cx.params, slot) }),
                })
            }
            (Skill::Empty { colour }, Role::Empty | Role::Both) => {
                let slot = find(EMPTY).ok_or_else(|| format!("the sledge of {} is full", cx.name()))?;
                let transfers = vec![(CAN, CAP), (CAN, SLOTS[slot]), (CAP, CAN)];
                Ok(Plan { slot, transfers, leaves: colour.clone(), result: json!({}) })
            }
            _ => Err(format!("{} has another role", cx.name())),
        }
    }
}

/// A jack with a suction cup, and a sledge with two slots for workpieces. It fills, empties and caps cans on pallets.
///
/// It keeps track of what is on its sledge, and refuses what it has no workpiece or no room for. A
/// job that has begun runs to its end. If a stroke takes too long, it raises an alarm and goes on
/// when that is acknowledged.
#[component(name = "std/jack-station", picture = "picture.svg", model = Mechanism<model::Sledge>)]
impl Component for Jack {
    type Params = Params;
    type Skill = Skill;
    type Command = Command;
    type Timer = Timer;

    std_kit::station_handlers!(HEAD);

    fn schedule(&mut self, cx: &Cx<Params>, request: Request<Skill>) {
        let Params { dock, timeout, .. } = &cx.params;
        let plan = self.plan(cx, &request.skill);
        cx.report(&request.job, plan.and_then(|plan| offer(cx, dock, plan.transfers.len(), *timeout, plan.result)));
    }

    fn command(&mut self, _: &Cx<Params>, _: Command) {
        self.changed = [None, None];
    }

    fn jog(&mut self, cx: &Cx<Params>, command: Command) {
        let Command::Move { to } = command else { return };
        let jog = match to {
            Stroke::Up => station::Jog::Raise,
            Stroke::Down => station::Jog::Lower,
            Stroke::Grip => station::Jog::Grip,
            Stroke::Release => station::Jog::Release,
            Stroke::Can => station::Jog::Go { place: CAN },
            Stroke::Cap => station::Jog::Go { place: CAP },
            Stroke::First => station::Jog::Go { place: SLOTS[0] },
            Stroke::Second => station::Jog::Go { place: SLOTS[1] },
        };
        self.sequence.jog(cx, &HEAD, &jog);
    }

    fn update(&mut self, cx: &Cx<Params>) {
        while let Some(Request { job, skill, .. }) = self.sequence.run(cx, &HEAD, cx.params.timeout) {
            match self.plan(cx, &skill) {
                Ok(Plan { slot, transfers, leaves, result }) => {
                    (self.changed[slot], self.turn) = ((!cx.params.replenished).then_some(leaves), slot + 1);
                    self.sequence.begin(job, &transfers, result);
                }
                Err(why) => cx.fail(&job, Failure::infeasible(why)),
            }
        }
    }

    fn status(&self, cx: &Cx<Params>) -> Value {
        let mut status = self.sequence.status(cx);
        status["first"] = self.slot(&cx.params, 0).into();
        status["second"] = self.slot(&cx.params, 1).into();
        status
    }
}

export!(Jack);
