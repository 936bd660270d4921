//! What a picker, its lines of cylinders and its gripper say to each other.

use imc_sdk::prelude::*;

/// What a line of cylinders can do. Ask its first cylinder.
#[schema]
pub enum LineSkill {
    /// Extends those cylinders of the line whose strokes add up to a distance, and retracts the others.
    Extend(Reach),
    /// Extends the named cylinders of the line, and retracts the others.
    Arrange(Plan),
    /// Retracts every cylinder of the line.
    Retract,
}

/// A distance for a line to cover.
#[schema]
pub struct Reach {
    /// How far, in the unit of the strokes.
    #[imc(max = 1_000_000)]
    pub distance: u32,
    /// The cylinders that have passed the request on. Leave it out.
    #[imc(default = [])]
    pub via: Vec<String>,
}

/// The detail of a line's offer, and the result of its move.
#[schema]
#[derive(Default)]
pub struct Plan {
    /// The cylinders that are to be extended.
    pub cylinders: Vec<String>,
}

/// What a gripper can do.
#[schema]
#[derive(Copy)]
pub enum GripSkill {
    /// Takes hold of a part.
    Grip,
    /// Lets go of it.
    Release,
}

/// What the models tell each other.
#[data]
pub enum Physics {
    /// From a cylinder to what carries it: the state of the line from there on.
    Line(Line),
    /// From the picker to its gripper: where that is, unless it is moving.
    Cup {
        /// Horizontal and vertical extension.
        at: Option<[u32; 2]>,
    },
    /// From the gripper: it has put a part on the slide.
    Delivered {
        /// Where the part was taken.
        from: [u32; 2],
    },
}

/// The state of a line of cylinders.
#[data]
#[derive(Copy, Default)]
pub struct Line {
    /// The strokes of those that are fully out.
    pub extension: u32,
    /// Whether any moves.
    pub moving: bool,
    /// Whether any is between its ends.
    pub between: bool,
}

impl Line {
    /// Whether every cylinder is fully in.
    pub fn is_retracted(self) -> bool {
        self.extension == 0 && !self.between
    }
}
