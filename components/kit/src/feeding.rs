//! What part feeders have in common, and what their models and a robot's tell each other.

use imc_sdk::prelude::*;

/// What a feeder can do.
#[schema]
pub enum Feeding {
    /// Brings a part to where a robot can pick it. One that is there already serves.
    Feed {
        /// The kind of part.
        part: String,
    },
}

/// The alarm of a feeder that has not come up with a part.
const STARVED: &str = "starved";

/// Why a feeder of `own` parts cannot serve a request, if it cannot.
pub fn can_feed(cx: &Context, own: &str, Feeding::Feed { part }: &Feeding) -> Result<(), String> {
    cx.in_service()?;
    if part != own {
        return Err(format!("{} feeds `{own}`", cx.name()));
    }
    cx.alarm(STARVED).map_or(Ok(()), Err)
}

/// Raises the alarm `starved`, and fails the jobs that wait.
pub fn starve(cx: &Context, jobs: &mut Queue<Feeding>) {
    let why = format!("{} did not come up with a part", cx.name());
    cx.raise(STARVED, &why);
    while let Some(request) = jobs.pop() {
        cx.fail(&request.job, Failure::failed(&why));
    }
}

/// One part, as the models know it.
#[data]
pub struct Piece {
    /// Tells it from every other.
    pub id: String,
    /// Its kind.
    pub kind: String,
}

/// Between the models of a robot and of the feeders that it links to.
#[data]
pub enum Reach {
    /// From a feeder, on every change: what lies ready to be picked.
    Ready {
        /// None if nothing does.
        piece: Option<Piece>,
    },
    /// From the robot: it has entered the feeder's space, or left it.
    Inside {
        /// Which of the two.
        inside: bool,
    },
    /// From the robot: it has taken the part.
    Taken,
}

/// A feeder's model, as far as a robot is concerned.
#[data]
#[derive(Default)]
pub struct Nest {
    /// Whether the robot is in the feeder's space.
    pub robot: bool,
    /// How many parts the robot has taken.
    pub taken: u64,
    told: Option<Reach>,
}

impl Nest {
    /// Takes a note from the robot, and tells whether the part is gone.
    pub fn hear(&mut self, note: &Reach) -> bool {
        if let Reach::Inside { inside } = note {
            self.robot = *inside;
        }
        self.taken += u64::from(*note == Reach::Taken);
        *note == Reach::Taken
    }

    /// Has the next [`show`](Self::show) tell a robot that is new.
    pub fn forget(&mut self) {
        self.told = None;
    }

    /// Shows the robot whether a part of this kind is ready.
    pub fn show(&mut self, cx: &Context, kind: &str, ready: bool) {
        let piece = ready.then(|| Piece { id: format!("{}#{}", cx.name(), self.taken + 1), kind: kind.to_owned() });
        let note = Reach::Ready { piece };
        if self.told.replace(note.clone()).as_ref() != Some(&note) {
            cx.available().iter().for_each(|peer| cx.note(peer, &note));
        }
    }
}
