//! The network, the disk and the clock around a replica.
//!
//! The replica has one turn at a time, and a turn waits for nothing. All that can block has a thread of its own:
//!
//! | thread | waits for |
//! | --- | --- |
//! | `control` | the next turn that is due |
//! | `store` | the disk |
//! | `io` | field devices; it asks the replica's guard directly, so safety needs no control turn |
//! | `peers` | connections to the other nodes |
//! | the caller's tokio runtime | watchers, packages from other nodes, and systemd |

mod backup;
mod chores;
mod clock;
mod control;
mod credentials;
mod disk;
mod drivers;
mod error;
mod handle;
mod inputs;
mod metrics;
mod net;
mod node;
mod notes;
mod os;
mod packages;
mod simulation;

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};

pub use backup::Backup;
pub use credentials::{Authority, Credentials};
pub use disk::{Folder, Salvage};
pub use error::Error;
pub use handle::{Ended, Handle};
pub use metrics::Metrics;
pub use net::{bindable, with_free_ports};
pub use node::{Node, Options};
pub use os::tune_process;
pub use simulation::{Disturbance, Launcher, Simulation};

fn spawn<T: Send + 'static>(name: &str, work: impl FnOnce() -> T + Send + 'static) -> Result<JoinHandle<T>, Error> {
    thread::Builder::new().name(name.to_owned()).spawn(work).map_err(Error::io(format!("start the thread `{name}`")))
}

/// Every change under this crate's locks is one assignment, so a panic leaves them sound.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
