//! A child process that ends with its owner.

use std::fs;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::until;

/// A child process. Dropping it kills it.
pub struct Process {
    pub(crate) child: Child,
}

/// What a process uses of the computer.
#[derive(Clone, Copy, Debug)]
pub struct Usage {
    /// Bytes of resident memory.
    pub resident: u64,
    /// Open files and sockets.
    pub handles: usize,
    /// Threads.
    pub threads: usize,
    /// Processor time so far, of the threads that still run.
    pub processor: Duration,
}

impl Process {
    /// Starts a command with a pipe for its stdin, which closes when this process ends.
    pub fn spawn(command: &mut Command) -> Self {
        let child = command.stdin(Stdio::piped()).spawn();
        Self { child: child.unwrap_or_else(|error| panic!("cannot start {command:?}: {error}")) }
    }

    /// Its id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Sends it a signal. SIGSTOP is waited for, since a process on a busy computer can serve a request before it lands.
    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.id().cast_signed()), signal).unwrap();
        let runs_on = |thread: fs::DirEntry| {
            fs::read_to_string(thread.path().join("stat"))
                .is_ok_and(|stat| !stat.contains(") T ") && !stat.contains(") Z "))
        };
        let threads = || fs::read_dir(format!("/proc/{}/task", self.id())).into_iter().flatten().flatten();
        crate::wait("a process to stop", || signal != Signal::SIGSTOP || !threads().any(runs_on));
    }

    /// Waits for it to end.
    #[track_caller]
    pub fn ended(mut self) -> ExitStatus {
        until("a process to end", || self.child.try_wait().unwrap())
    }

    /// Waits for it to end, however long that takes.
    pub fn wait(mut self) -> ExitStatus {
        self.child.wait().unwrap()
    }

    /// The ids of its children.
    pub fn children(&self) -> Vec<u32> {
        let parent = self.id().to_string();
        let child = |entry: fs::DirEntry| {
            let stat = fs::read_to_string(entry.path().join("stat")).ok()?;
            (stat.rsplit(") ").next()?.split(' ').nth(1)? == parent)
                .then(|| entry.file_name().to_str()?.parse().ok())?
        };
        fs::read_dir("/proc").unwrap().flatten().filter_map(child).collect()
    }

    /// Whether the process with this id has not ended.
    pub fn runs(id: u32) -> bool {
        fs::read_to_string(format!("/proc/{id}/stat")).is_ok_and(|stat| !stat.contains(") Z "))
    }

    /// What it uses now.
    pub fn usage(&self) -> Usage {
        let entries = |folder: &str| fs::read_dir(format!("/proc/{}/{folder}", self.id())).unwrap().flatten();
        let first_number = |text: &str| text.split_whitespace().next()?.parse::<u64>().ok();
        let status = fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        let nanos = |thread: fs::DirEntry| first_number(&fs::read_to_string(thread.path().join("schedstat")).ok()?);
        Usage {
            resident: status.split("VmRSS:").nth(1).and_then(first_number).expect("it has ended") << 10,
            handles: entries("fd").count(),
            threads: entries("task").count(),
            processor: Duration::from_nanos(entries("task").filter_map(nanos).sum()),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
