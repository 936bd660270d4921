//! The component contract of `wit/`, as the host sees it.
//!
//! Plain data and two traits, shared by every crate of the host. Nothing here runs a component or
//! does I/O. Most of these types are stored in logs and recordings: add fields with a default, and
//! never rename one.

mod description;
mod digest;
mod duration;
mod event;
mod json;
mod name;
mod runtime;
mod schema;
mod time;
mod value;
mod words;

pub use description::{
    CommandSpec, DESCRIPTION_SECTION, Description, DescriptionError, Direction, FaultSpec, LinkSpec, ModelSpec,
    ParamMatch, SafeWhen, SignalSpec, Skill, StateFormats,
};
pub use digest::Digest;
pub use duration::{format_duration, parse_duration};
pub use event::{Cause, Effect, Event, Failure, Level, Message, OPERATOR, Offer, Reason, Stimulus, Task};
pub use json::Json;
pub use name::{ByName, Name, choices, closest, is_package_word};
pub use runtime::{Fault, FaultKind, Instance, Limits, Outcome, Readiness, Runtime, Saved, Setup};
pub use schema::{Field, Mismatch, Source, Type, check_fields};
pub use time::MachineTime;
pub use value::{Quality, Reading, Safe, SignalType, Value};
