//! The frame that joins the two lines and the gripper: it knows where the cup is.

use imc_sdk::prelude::*;
use std_kit::manipulator::{Line, Physics};

use crate::{GRIPPER, HORIZONTAL, VERTICAL};

#[data]
#[derive(Default)]
pub struct Frame {
    horizontal: Line,
    vertical: Line,
    crashes: u64,
    delivered: u64,
    /// The tray of the part that was last delivered.
    last: Option<[u32; 2]>,
}

impl Frame {
    fn is_crashing(&self) -> bool {
        self.horizontal.moving && !self.vertical.is_retracted()
    }

    fn cup(&self) -> Option<[u32; 2]> {
        (!self.horizontal.between && !self.vertical.between)
            .then_some([self.horizontal.extension, self.vertical.extension])
    }
}

#[model]
impl Model for Frame {
    type Note = Physics;

    fn note(&mut self, cx: &Cx, peer: &str, note: Physics) {
        let (was_crashing, was_at) = (self.is_crashing(), self.cup());
        match note {
            Physics::Line(line) if cx.peer(HORIZONTAL) == Some(peer) => self.horizontal = line,
            Physics::Line(line) if cx.peer(VERTICAL) == Some(peer) => self.vertical = line,
            Physics::Delivered { from } => (self.delivered, self.last) = (self.delivered + 1, Some(from)),
            _ => {}
        }
        if self.is_crashing() && !was_crashing {
            self.crashes += 1;
            cx.raise("crash", &format!("the cup moved sideways while it was down ({} so far)", self.crashes));
        }
        if let Some(gripper) = cx.peer(GRIPPER).filter(|_| self.cup() != was_at) {
            cx.note(gripper, &Physics::Cup { at: self.cup() });
        }
    }

    fn status(&self, _: &Cx) -> Value {
        json!({ "at": self.cup(), "delivered": self.delivered, "last": self.last, "crashes": self.crashes })
    }
}
