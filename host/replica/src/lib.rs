//! The replicated machine, without I/O.
//!
//! A [`Replica`] is one node's share of a machine: a Raft log, the [`Image`] that the log builds, the
//! components that this node owns, and the [`Guard`] between the image and the outputs. It has no
//! clock, socket, disk or thread. Time is an argument, and all that it wants done is an [`Output`],
//! so the same code runs on a controller and, many times over, in a simulation.

mod codec;
mod command;
mod founding;
mod guard;
mod image;
mod member;
mod note;
mod op;
mod replay;
mod replica;
mod reports;
mod requests;
mod runner;
mod stock;
mod store;
mod view;
mod wire;

pub use codec::FormatError;
pub use command::{Accepted, Answer, Change, Command, Refusal, RefusalKind};
pub use guard::{Guard, Wake};
pub use image::Image;
pub use note::{Happening, Note};
pub use replay::{Difference, Recording, Replay, replay};
pub use replica::{Config, Output, Replica};
pub use store::{Checkpoint, StoreError, Stored, Write};
pub use view::{
    Alarm, ChangeState, ChangeStatus, ComponentStatus, DeviceStatus, NodeStatus, Order, OrderState, ShadowStatus,
    Signal, State, Status, Totals,
};
pub use wire::Packet;
