//! A reversible conveyor with a planted bug: two of them can wait for each other.

use imc_sdk::prelude::*;

ports! {
    /// Runs the belt.
    output MOTOR: bool;
    /// The conveyor that it hands pallets to, and takes them from.
    link NEIGHBOUR;
}

/// What it can be asked to do.
#[schema]
pub enum Skill {
    /// Takes a pallet on, and hands it to the neighbour.
    Send,
    /// Takes a pallet from the neighbour, and carries it off.
    Receive,
}

/// The belt's timer.
#[data]
pub enum Timer {
    /// The pallet has crossed the belt.
    Crossed,
}

/// The saved state.
#[data]
#[derive(Default)]
pub struct Conveyor {
    waiting: Queue<Skill>,
    /// The job whose pallet is on the belt.
    current: Option<Request<Skill>>,
}

/// A block of one pallet, which admits another only when it is free.
#[component(name = "planted/conveyor")]
impl Component for Conveyor {
    type Skill = Skill;
    type Timer = Timer;

    fn operate(&mut self, _: &Cx, request: Request<Skill>) {
        self.waiting.push(request);
    }

    fn timer(&mut self, cx: &Cx, _: Timer) {
        match self.current.take_if(|current| current.skill == Skill::Receive) {
            Some(received) => cx.done(&received.job, json!({})),
            // The bug: it took the pallet on without first reserving the neighbour.
            None => drop(cx.operate(cx.peer(NEIGHBOUR).unwrap_or_default(), &Skill::Receive)),
        }
    }

    fn finished(&mut self, cx: &Cx, _: Job, outcome: Outcome) {
        if let Some(sent) = self.current.take() {
            cx.finish(&sent.job, outcome);
        }
    }

    fn update(&mut self, cx: &Cx) {
        if self.current.is_none()
            && let Some(request) = self.waiting.pop()
        {
            self.current = Some(request);
            cx.set_timeout(&Timer::Crossed, Span::secs(1));
        }
        cx.set(MOTOR, cx.is_set(&Timer::Crossed));
    }
}

export!(Conveyor);
