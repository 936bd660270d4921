//! The sandbox as one simulated node has it: compiling and computing take virtual time.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use fastrand::Rng;
use imc_contract::{
    Digest, Fault, FaultKind, Instance, MachineTime, Name, Outcome, Readiness, Runtime, Saved, Setup, Stimulus,
};
use imc_sandbox::Sandbox;

use super::draw;
use crate::audit::Mark;

/// About what one core of a controller gets through.
const FUEL_PER_MICROSECOND: u64 = 2000;
/// How long a node takes to compile a package.
const COMPILE: Range<Duration> = Duration::from_millis(1)..Duration::from_millis(30);

/// What the cluster and the runtime inside a replica tell each other.
#[derive(Default)]
pub(super) struct Meter {
    now: AtomicU64,
    fuel: AtomicU64,
}

impl Meter {
    pub(super) fn set_time(&self, now: MachineTime) {
        self.now.store(now.0, Relaxed);
    }

    /// How long the steps since the last call have taken.
    pub(super) fn take_spent(&self) -> Duration {
        Duration::from_micros(self.fuel.swap(0, Relaxed) / FUEL_PER_MICROSECOND)
    }
}

pub(super) struct NodeRuntime {
    node: Name,
    sandbox: Sandbox,
    mark_steps: bool,
    rng: Rng,
    meter: Arc<Meter>,
    ready_at: BTreeMap<Digest, MachineTime>,
}

impl NodeRuntime {
    pub(super) fn new(node: &Name, sandbox: &Sandbox, mark_steps: bool, rng: Rng) -> Self {
        let (node, sandbox) = (node.clone(), sandbox.clone());
        Self { node, sandbox, mark_steps, rng, meter: Arc::default(), ready_at: BTreeMap::new() }
    }

    pub(super) fn meter(&self) -> Arc<Meter> {
        self.meter.clone()
    }
}

impl Runtime for NodeRuntime {
    fn prepare(&mut self, package: Digest) -> Readiness {
        let now = MachineTime(self.meter.now.load(Relaxed));
        let ready_at = self.ready_at.entry(package).or_insert_with(|| now + draw(&mut self.rng, &COMPILE));
        if now < *ready_at { Readiness::Pending } else { self.sandbox.prepare(package) }
    }

    fn retain(&mut self, packages: &BTreeSet<Digest>) {
        self.ready_at.retain(|digest, _| packages.contains(digest));
    }

    fn instantiate(
        &mut self,
        package: Digest,
        setup: &Setup,
        state: Option<&Saved>,
    ) -> Result<Box<dyn Instance>, Fault> {
        if self.ready_at.get(&package).is_none_or(|ready_at| self.meter.now.load(Relaxed) < ready_at.0) {
            return Err(Fault { kind: FaultKind::Init, text: format!("the package {package} is not ready") });
        }
        Ok(Box::new(Metered {
            instance: self.sandbox.instantiate(package, setup, state)?,
            mark: self.mark_steps.then(|| Mark::new(&self.node, state)),
            meter: self.meter.clone(),
            fuel_limit: setup.limits.fuel,
        }))
    }
}

struct Metered {
    instance: Box<dyn Instance>,
    mark: Option<Mark>,
    meter: Arc<Meter>,
    fuel_limit: u64,
}

impl Instance for Metered {
    fn step(&mut self, stimulus: &Stimulus) -> Result<Outcome, Fault> {
        let mut outcome = self.instance.step(stimulus).inspect_err(|fault| {
            self.meter.fuel.fetch_add(if fault.kind == FaultKind::Fuel { self.fuel_limit } else { 0 }, Relaxed);
        })?;
        self.meter.fuel.fetch_add(outcome.fuel, Relaxed);
        if let Some(mark) = &mut self.mark {
            outcome.effects.push(mark.step(stimulus, &outcome.state));
        }
        Ok(outcome)
    }
}
