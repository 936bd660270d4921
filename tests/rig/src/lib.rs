//! Runs a machine as real processes, for tests and benchmarks.
//!
//! A [`Rig`] is a temporary folder with a machine file on free ports, and the processes that were
//! started from it. Only one exists at a time on a computer, so that no test's load is another's
//! fault. Everything here panics on failure, and a panic prints the end of each process's log.

mod network;
mod peer;
mod process;
mod rig;

pub use network::Network;
pub use peer::Peer;
pub use process::{Process, Usage};
pub use rig::{Outcome, Rig};

use std::time::{Duration, Instant};

/// The longest wait for any one thing. It only ends a test that has failed.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Waits until `look` finds something.
#[track_caller]
pub fn until<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(began.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// Waits until something holds.
#[track_caller]
pub fn wait(what: &str, mut holds: impl FnMut() -> bool) {
    until(what, || holds().then_some(()));
}

/// A machine file for a test that is not about timing: a stall of the computer does not hold the
/// machine, and components soon return to their own nodes.
pub fn patient(text: &str) -> String {
    let text = text.replace(r#"timeout = "100ms""#, r#"timeout = "2s""#);
    format!("{text}\n[timing]\nhold = \"3s\"\nfailback = \"300ms\"\n")
}
