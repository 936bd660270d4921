//! From a machine file to a validated definition. No I/O.
//!
//! [`MachineFile::parse`] decodes the text, parses it into a tree that remembers where each value
//! stood, and expands groups in that tree. [`MachineFile::resolve`] then reads the tree against the
//! packages' descriptions. No reader stops at a problem: it notes it and goes on, so that one
//! [`Report`] holds them all. `docs/machine-file.md` is the reference for the format.

mod address;
mod components;
mod definition;
mod device;
mod diff;
mod document;
mod edit;
mod file;
mod fit;
mod flat;
mod groups;
mod io;
mod nodes;
mod point;
mod read;
mod report;
mod rules;
mod swap;
mod template;
mod text;
mod tree;
mod uses;
mod wiring;

pub use definition::*;
pub use device::*;
pub use diff::{Change, Difference, diff};
pub use document::Document;
pub use edit::set_use;
pub use file::MachineFile;
pub use report::{Problem, Report};
pub use text::decode_text;
pub use uses::Use;
