//! The fault hunter: one seed is one machine, one storm of faults during work, and the calm after it.
//!
//! The cluster's audit watches the first four guarantees throughout. The hunter adds what only it
//! knows: which orders, commands and changes it gave, and that production must resume.

mod operator;
mod storm;
mod subject;
mod verdict;

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use fastrand::Rng;
use imc_contract::{MachineTime, Name};
use imc_sim::{Cluster, Options};

use self::operator::Operator;
use self::storm::Storm;
pub use self::subject::Subject;
use crate::sandbox;

/// How often the operator looks at the machine.
const GLANCE: Duration = Duration::from_millis(25);
/// How long the machine gets to come back after the storm, and then to end any one order.
const RECOVERY: Duration = Duration::from_secs(15);
const ORDER_PATIENCE: Duration = Duration::from_secs(120);

/// What came of one seed.
pub struct Finding {
    /// The seed.
    pub seed: u64,
    /// The machine that it ran on.
    pub subject: String,
    /// What went wrong, if anything did.
    pub failure: Option<String>,
    /// How often each fault struck, and each thing of interest happened.
    pub counts: BTreeMap<String, u64>,
    /// The last lines of the journal, as many as were asked for.
    pub trace: String,
    /// A digest of all that happened, if any lines were asked for.
    pub fingerprint: Option<u64>,
}

struct Hunt<'a> {
    subject: &'a Subject,
    cluster: Cluster,
    rng: Rng,
    operator: Operator,
    storm: Storm,
    counts: BTreeMap<String, u64>,
}

/// Runs one seed on the subject at its remainder, and keeps the last `lines` of what happened.
pub fn hunt(subjects: &[Subject], seed: u64, lines: usize) -> Finding {
    let subject = &subjects[(seed % subjects.len() as u64) as usize];
    let (title, counts) = (subject.title.clone(), BTreeMap::new());
    let finding = Finding { seed, subject: title, failure: None, counts, trace: String::new(), fingerprint: None };
    let mut rng = Rng::with_seed(seed);
    let history = [None, Some(20), Some(100)][rng.usize(..3)];
    let options = Options { history, ..Options::seeded(rng.u64(..)) };
    let cluster = match Cluster::new(subject.definition.clone(), sandbox(), options) {
        Ok(cluster) => cluster,
        Err(why) => return Finding { failure: Some(why), ..finding },
    };
    let storm = Storm::new(subject, &mut rng);
    let mut hunt = Hunt { subject, cluster, rng, operator: Operator::default(), storm, counts: BTreeMap::new() };
    let ended = catch_unwind(AssertUnwindSafe(|| hunt.run())).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(format!("a node panics: {}", text.unwrap_or_default()))
    });
    Finding {
        failure: ended.err().map(|why| format!("at {}, {why}", hunt.cluster.now())),
        trace: hunt.cluster.trace(lines),
        fingerprint: (lines > 0).then(|| hunt.cluster.fingerprint()),
        counts: hunt.counts,
        ..finding
    }
}

impl Hunt<'_> {
    fn run(&mut self) -> Result<(), String> {
        // Some storms begin while the machine is still being founded.
        if self.storm.is_mild() || self.rng.u32(..8) > 0 {
            self.await_production("the machine does not start")?;
        }
        let end = self.cluster.now() + self.subject.storm;
        while self.cluster.now() < end {
            let next = self.rage()?;
            self.pass(next.min(end))?;
            self.operate(true)?;
        }
        self.calm()?;
        self.await_production("the machine has not come back")?;
        self.finish_orders()?;
        self.judge()
    }

    fn await_production(&mut self, otherwise: &str) -> Result<(), String> {
        let end = self.cluster.now() + RECOVERY;
        while !(self.is_whole() && self.is_producing()) {
            if self.cluster.now() >= end {
                return Err(format!("{otherwise} within {RECOVERY:?}: {}", self.standing()));
            }
            self.revive()?;
            self.operate(false)?;
            self.pass(end)?;
        }
        Ok(())
    }

    /// Sees the open orders through, and then a new one.
    fn finish_orders(&mut self) -> Result<(), String> {
        let (mut open, mut since, placed) = (usize::MAX, self.cluster.now(), self.operator.orders.len());
        while open > 0 {
            self.pass(self.cluster.now() + GLANCE)?;
            self.operate(false)?;
            // The new order waits its turn, as `at-once` asks.
            self.operate(self.operator.orders.len() == placed)?;
            if std::mem::replace(&mut open, self.operator.open()) != open {
                since = self.cluster.now();
            } else if self.cluster.now() - since > ORDER_PATIENCE {
                return Err(format!("production has not resumed, with {open} orders open: {}", self.standing()));
            }
        }
        Ok(())
    }

    /// Lets time pass until the operator's next glance at the latest, and stops at anything that must not be.
    fn pass(&mut self, until: MachineTime) -> Result<(), String> {
        let wrong = |cluster: &Cluster| {
            let breach = cluster.breaches().first().map(ToString::to_string);
            let fault = cluster.faults().iter().find(|text| !text.starts_with("`rogue`"));
            let damage = cluster.plant().damage().first().map(|damage| format!("the plant is damaged: {damage}"));
            breach.or(damage).or(fault.map(|text| format!("guarantee 5 is broken: {text}")))
        };
        self.cluster.run_until((until - self.cluster.now()).min(GLANCE), |cluster| wrong(cluster).is_some());
        wrong(&self.cluster).map_or(Ok(()), Err)
    }

    /// The nodes of the machine as it is defined now.
    fn members(&self) -> Vec<Name> {
        self.cluster
            .image()
            .map_or(&self.subject.definition, |image| image.definition())
            .nodes
            .keys()
            .cloned()
            .collect()
    }

    /// Whether every node runs, and knows that it takes its full part.
    fn is_whole(&self) -> bool {
        let Some(image) = self.cluster.image() else { return false };
        let voters = image.definition().voters();
        self.members().iter().all(|name| {
            let stays = !self.cluster.is_frozen(name) && !self.cluster.is_retiring(name);
            let status = self.cluster.status_at(name).filter(|status| status.live && stays);
            status.is_some_and(|status| {
                let fit = |(name, node): (&Name, &imc_replica::NodeStatus)| {
                    node.up && node.prepared && node.voter == voters.contains(&name)
                };
                status.revision == image.revision() && status.nodes.iter().all(fit)
            })
        })
    }

    fn is_producing(&self) -> bool {
        self.cluster.status().is_some_and(|status| status.state.is_started() && status.ready)
    }

    fn standing(&self) -> String {
        let of_node = |name: &Name| match self.cluster.status_at(name) {
            None => format!("{name} is off"),
            Some(status) => {
                let absent = status.nodes.iter().filter(|(_, node)| !node.up).map(|(name, _)| name.as_str());
                let (index, absent) =
                    (self.cluster.replica(name).map(|it| it.image().index()), absent.collect::<Vec<_>>());
                format!(
                    "{name} is {} under {:?} at {index:?}, ready {}, without {absent:?}",
                    status.state, status.leader, status.ready
                )
            }
        };
        self.members().iter().map(of_node).collect::<Vec<_>>().join("; ")
    }

    fn count(&mut self, what: impl Into<String>, times: u64) {
        *self.counts.entry(what.into()).or_default() += times;
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> Option<T> {
        self.rng.choice(choices).cloned()
    }
}
