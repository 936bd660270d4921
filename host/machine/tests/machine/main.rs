//! The machine file, from its bytes to a definition, against made-up packages.

mod changes;
mod encodings;
mod groups;
mod loading;
mod messages;
mod packages;
mod properties;
