//! The data folder, and the threads that write the log to it.

mod compactor;
mod folder;
mod journal;
mod store;

pub(crate) use folder::replace;
pub use folder::{Folder, Salvage};
pub(crate) use store::Store;
