//! Network namespaces, one for each node, in which links can be cut.
//!
//! The calling thread moves to a new namespace with two bridges. Node N is at `10.1.0.N` on the
//! one between the nodes, which is the one that breaks, and at `10.2.0.N` on the one that leads to
//! the test and the plant. No namespace has a name, so all of them end with the test.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::process::Command;

use nix::sched::{CloneFlags, unshare};

/// The namespaces of a machine's nodes.
pub struct Network {
    nodes: BTreeMap<String, (usize, File)>,
}

impl Network {
    /// Where the plant is.
    pub(crate) const HUB: &str = "10.2.0.254";

    /// Makes the namespaces. Without the right to, it runs the calling test again as the root of a
    /// user namespace, and returns none once that has passed.
    pub fn make(nodes: &[&str]) -> Option<Self> {
        if unshare(CloneFlags::CLONE_NEWNET).is_err() {
            assert!(std::env::var_os("IMC_UNSHARED").is_none(), "cannot make a network namespace");
            let test = std::thread::current().name().unwrap().to_owned();
            let mut again = Command::new("unshare");
            again.arg("--map-root-user").arg(std::env::current_exe().unwrap()).env("IMC_UNSHARED", "1");
            assert!(again.args(["--exact", &test, "--include-ignored"]).status().unwrap().success());
            return None;
        }
        run(
            Command::new("sh"),
            "ip link set lo up; for b in control service; do ip link add name $b up type bridge; done",
        );
        run(Command::new("sh"), &format!("ip address add {}/24 dev service", Self::HUB));
        let namespace = || unshare(CloneFlags::CLONE_NEWNET).map(|()| File::open("/proc/thread-self/ns/net").unwrap());
        let made = |(at, node): (usize, &&str)| {
            (node.to_string(), (at + 1, std::thread::spawn(namespace).join().unwrap().unwrap()))
        };
        let network = Self { nodes: nodes.iter().enumerate().map(made).collect() };
        for (node, (n, _)) in &network.nodes {
            for (bridge, subnet) in [("control", 1), ("service", 2)] {
                let path = network.path(node);
                let link = format!(
                    "ip link add name {bridge}{n} master {bridge} up type veth peer name {bridge} netns {path}"
                );
                run(Command::new("sh"), &link);
                network.inside(
                    node,
                    &format!("ip address add 10.{subnet}.0.{n}/24 dev {bridge}; ip link set {bridge} up"),
                );
            }
            network.inside(
                node,
                "nft add table ip faults; nft add chain ip faults in '{ type filter hook input priority 0; }'",
            );
        }
        Some(network)
    }

    /// Drops this share of the packets from one node to another.
    pub fn lose(&self, from: &str, to: &str, percent: u32) {
        let sender = self.nodes[from].0;
        self.inside(
            to,
            &format!(
                "nft add rule ip faults in ip saddr 10.1.0.{sender} numgen random mod 100 '<=' {} drop",
                percent - 1
            ),
        );
    }

    /// Silently drops all packets between a node and the others.
    pub fn isolate(&self, node: &str) {
        for other in self.nodes.keys().filter(|other| *other != node) {
            self.lose(node, other, 100);
            self.lose(other, node, 100);
        }
    }

    /// Ends every loss.
    pub fn heal(&self) {
        self.nodes.keys().for_each(|node| self.inside(node, "nft flush chain ip faults in"));
    }

    /// Pulls a node's cable to the other nodes out of the switch, or puts it back.
    pub fn plug(&self, node: &str, plugged: bool) {
        run(
            Command::new("sh"),
            &format!("ip link set control{} {}", self.nodes[node].0, if plugged { "up" } else { "down" }),
        );
    }

    /// The hosts of a node's `address` and `http`.
    pub(crate) fn hosts(&self, node: &str) -> [String; 2] {
        [1, 2].map(|subnet| format!("10.{subnet}.0.{}", self.nodes[node].0))
    }

    /// A command that becomes `program` in a node's namespace.
    pub(crate) fn command(&self, node: &str, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new("nsenter");
        command.arg(format!("--net={}", self.path(node))).arg(program);
        command
    }

    fn path(&self, node: &str) -> String {
        format!("/proc/{}/fd/{}", std::process::id(), self.nodes[node].1.as_raw_fd())
    }

    fn inside(&self, node: &str, script: &str) {
        run(self.command(node, "sh"), script);
    }
}

fn run(mut shell: Command, script: &str) {
    let output = shell.args(["-ec", &format!("PATH=$PATH:/usr/sbin:/sbin; {script}")]).output().unwrap();
    assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
}
