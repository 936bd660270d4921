//! What can be done to nodes and to the links between them. Each fails only for an unknown node,
//! or for one that is not in a state to have it done.

use std::time::Duration;

use imc_replica::{Stored, Write};

use super::node::{Mail, Process};
use super::{Cluster, Weather};

impl Cluster {
    /// Whether a node has a process, frozen or not.
    pub fn is_running(&self, node: &str) -> bool {
        self.replica(node).is_some()
    }

    /// Whether a node's process stands still.
    pub fn is_frozen(&self, node: &str) -> bool {
        self.find(node).is_ok_and(|at| self.nodes[at].process.as_ref().is_some_and(|process| process.frozen))
    }

    /// Whether a node's process is on its way to end by itself.
    pub fn is_retiring(&self, node: &str) -> bool {
        self.find(node).is_ok_and(|at| self.nodes[at].process.as_ref().is_some_and(|process| process.retiring))
    }

    /// Ends a process at once. Its peers see its connections close, and some unsynced writes may survive.
    pub fn kill(&mut self, node: &str) -> Result<(), String> {
        let unsynced = self.befall(node, "is killed")?.unsynced.len();
        let kept = self.rng.usize(..=unsynced);
        self.end(self.find(node)?, kept, true);
        Ok(())
    }

    /// Cuts a node's power. Its peers hear nothing, and all that was not synced is lost.
    pub fn power_off(&mut self, node: &str) -> Result<(), String> {
        self.befall(node, "loses power")?;
        self.end(self.find(node)?, 0, false);
        Ok(())
    }

    /// Asks a node to stop, as SIGTERM does.
    pub fn retire(&mut self, node: &str) -> Result<(), String> {
        let now = self.now;
        self.befall(node, "is asked to stop").map(|process| process.post(now, Mail::Retire))
    }

    /// Stops a process where it is. Its clock runs on.
    pub fn freeze(&mut self, node: &str) -> Result<(), String> {
        self.befall(node, "is frozen").map(|process| process.frozen = true)
    }

    /// Lets a frozen process carry on.
    pub fn thaw(&mut self, node: &str) -> Result<(), String> {
        let now = self.now;
        self.befall(node, "is thawed").map(|process| (process.frozen, process.awake_since) = (false, now))
    }

    /// Takes up a node's control thread for a while. Its drivers run on.
    pub fn stall(&mut self, node: &str, span: Duration) -> Result<(), String> {
        let until = self.now + span;
        self.befall(node, &format!("stalls for {span:?}")).map(|process| process.busy_until = until)
    }

    /// Starts a node from its disk, killing it first if it runs.
    pub fn restart(&mut self, node: &str) -> Result<(), String> {
        self.start_with(node, "starts", |_| Ok(()))
    }

    /// Starts a node with a blank disk, killing it first if it runs.
    pub fn replace(&mut self, node: &str) -> Result<(), String> {
        let voters = self.file.voters();
        let others = voters.iter().filter(|voter| **voter != node).count();
        if others * 2 <= voters.len() {
            self.audit.allow_amnesia();
        }
        self.start_with(node, "is replaced by a blank one", |disk| {
            *disk = Stored::default();
            Ok(())
        })
    }

    /// Makes a node the machine again from what its own disk holds, as `imc recover` does.
    pub fn recover(&mut self, node: &str) -> Result<(), String> {
        self.audit.allow_amnesia();
        self.start_with(node, "is recovered", |disk| {
            let checkpoint = disk.salvage().map_err(|error| error.to_string())?;
            disk.apply(&Write::recover(&node.into(), checkpoint));
            Ok(())
        })
    }

    fn start_with(
        &mut self,
        node: &str,
        what: &str,
        prepare: impl FnOnce(&mut Stored) -> Result<(), String>,
    ) -> Result<(), String> {
        let at = self.find(node)?;
        if self.is_running(node) {
            self.kill(node)?;
        }
        prepare(self.nodes[at].disk.contents())?;
        self.remark(format!("{node} {what}"));
        self.boot(at);
        Ok(())
    }

    /// What a node's disk holds for certain.
    pub fn disk(&self, node: &str) -> Result<Stored, String> {
        Ok(std::mem::take(self.nodes[self.find(node)?].disk.clone().contents()))
    }

    /// Makes every write to a node's disk fail, or work again. A node whose write fails ends.
    pub fn fill_disk(&mut self, node: &str, full: bool) -> Result<(), String> {
        let at = self.find(node)?;
        self.nodes[at].disk_full = full;
        self.remark(format!("the disk of {node} {}", if full { "is full" } else { "has room" }));
        Ok(())
    }

    /// Makes a node's clock gain this many microseconds a second, or lose them, up to half of all.
    pub fn drift(&mut self, node: &str, parts_per_million: i64) -> Result<(), String> {
        let at = self.find(node)?;
        self.nodes[at].clock.set_drift(self.now, parts_per_million.clamp(-500_000, 500_000));
        self.remark(format!("the clock of {node} drifts by {parts_per_million} ppm"));
        Ok(())
    }

    /// Drops all that one node sends to another. The way back stays as it is.
    pub fn cut(&mut self, from: &str, to: &str) -> Result<(), String> {
        self.network.cut.insert((self.find(from)?, self.find(to)?));
        self.remark(format!("the link from {from} to {to} is cut"));
        Ok(())
    }

    /// Cuts every link to and from a node. It still reaches its devices.
    pub fn isolate(&mut self, node: &str) -> Result<(), String> {
        let at = self.find(node)?;
        let others = (0..self.nodes.len()).filter(|other| *other != at);
        self.network.cut.extend(others.flat_map(|other| [(at, other), (other, at)]));
        self.remark(format!("{node} is cut off"));
        Ok(())
    }

    /// Mends every link.
    pub fn heal(&mut self) {
        self.network.cut.clear();
        self.remark("all links are whole".to_owned());
    }

    /// Changes how the network and the disks behave.
    pub fn set_weather(&mut self, weather: Weather) {
        self.remark(format!("{weather:?}"));
        self.network.weather = weather;
    }

    fn befall(&mut self, node: &str, what: &str) -> Result<&mut Process, String> {
        let at = self.find(node)?;
        if self.is_running(node) {
            self.remark(format!("{node} {what}"));
        }
        self.nodes[at].process.as_mut().ok_or_else(|| format!("{node} is not running"))
    }
}
