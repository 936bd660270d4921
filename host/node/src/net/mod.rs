//! zenoh between the nodes, and towards whoever watches them.
//!
//! A node publishes on the session that listens at its address, and hears each other node on a
//! session of its own that dials that node's address. So:
//!
//! - Nothing that connects to a node can put anything to it, with any certificate. The only way to
//!   be heard as a node is to answer at that node's address.
//! - No two sessions ever dial each other, which can leave a pair split for good.
//! - A node is added or removed by opening or closing one session, and the others never notice.

mod address;
mod closings;
mod keys;
mod outbox;
mod peers;
mod roster;
mod session;
mod supply;
mod watchers;

pub use address::{bindable, with_free_ports};
pub(crate) use address::{host, is_loopback};
pub(crate) use keys::Keys;
pub(crate) use outbox::Outbox;
pub(crate) use peers::Peers;
pub(crate) use roster::Members;
pub(crate) use session::{NODE_SUBJECT, listen};
pub(crate) use supply::{fetch, supply};
pub(crate) use watchers::serve_watchers;
