//! The HTTP API of a node, a client for it, and the operator page.
//!
//! Every node with an `http` address runs a [`Server`]. It holds no state of the machine: it reads
//! the node's replica and hands commands to the log, so any node answers alike. `api/mod.rs` lists
//! the routes, and the router and the OpenAPI document are both made from that list. The page, in
//! `page/`, is a client like any other and uses no route of its own.

mod access;
mod api;
mod client;
mod limits;
mod listener;
mod page;
mod problem;
mod recording;
mod server;
mod tokens;
mod wire;

pub use client::{Client, ClientError};
pub use problem::{Problem, ProblemKind};
pub use recording::RecordingFile;
pub use server::{ServeError, Server};
pub use tokens::{Role, TokenError, Tokens};
pub use wire::{Apply, Running, Swap, order_id, urls};
