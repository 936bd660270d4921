//! The data folder, and the thread that writes the log to it.

mod folder;
mod journal;
mod store;

pub(crate) use folder::replace;
pub use folder::{Folder, Salvage};
pub(crate) use store::Store;
