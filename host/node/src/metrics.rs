//! What a node measures of itself. The machine's totals are in its status.

use std::collections::BTreeSet;
use std::time::Instant;

use imc_contract::{Digest, Fault, Instance, Outcome, Readiness, Runtime, Saved, Setup, Stimulus};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Registry, Unit};

/// A node's own measurements. Clones share them.
#[derive(Clone, Debug)]
pub struct Metrics {
    step: Histogram,
    pub(crate) commit: Histogram,
    pub(crate) sync: Histogram,
    fuel: Family<[(&'static str, String); 1], Counter>,
}

impl Default for Metrics {
    fn default() -> Self {
        let doubling_from = |seconds| Histogram::new(exponential_buckets(seconds, 2.0, 15));
        Self {
            step: doubling_from(2e-6),
            commit: doubling_from(1e-4),
            sync: doubling_from(1e-4),
            fuel: Family::default(),
        }
    }
}

impl Metrics {
    /// Adds `step_seconds`, `commit_seconds`, `sync_seconds` and `fuel_total{component}` to a
    /// registry, after its prefix.
    pub fn register(&self, registry: &mut Registry) {
        for (name, help, histogram) in [
            ("step", "Time that a component took for one event, saving included", &self.step),
            ("commit", "Time from a proposal of this node to its commit", &self.commit),
            ("sync", "Time to write and sync the log", &self.sync),
        ] {
            registry.register_with_unit(name, help, Unit::Seconds, histogram.clone());
        }
        registry.register("fuel", "Fuel that components used on this node", self.fuel.clone());
    }

    /// A runtime whose steps are measured.
    pub(crate) fn meter(&self, runtime: impl Runtime + Send + 'static) -> Box<dyn Runtime + Send> {
        Box::new(MeteredRuntime { runtime, metrics: self.clone() })
    }
}

struct MeteredRuntime<R> {
    runtime: R,
    metrics: Metrics,
}

impl<R: Runtime> Runtime for MeteredRuntime<R> {
    fn prepare(&mut self, package: Digest) -> Readiness {
        self.runtime.prepare(package)
    }

    fn retain(&mut self, packages: &BTreeSet<Digest>) {
        self.runtime.retain(packages);
    }

    fn instantiate(
        &mut self,
        package: Digest,
        setup: &Setup,
        state: Option<&Saved>,
    ) -> Result<Box<dyn Instance>, Fault> {
        let instance = self.runtime.instantiate(package, setup, state)?;
        let fuel = self.metrics.fuel.get_or_create(&[("component", setup.name.to_string())]).clone();
        Ok(Box::new(MeteredInstance { instance, step: self.metrics.step.clone(), fuel }))
    }
}

struct MeteredInstance {
    instance: Box<dyn Instance>,
    step: Histogram,
    fuel: Counter,
}

impl Instance for MeteredInstance {
    fn step(&mut self, stimulus: &Stimulus) -> Result<Outcome, Fault> {
        let began = Instant::now();
        let outcome = self.instance.step(stimulus);
        self.step.observe(began.elapsed().as_secs_f64());
        outcome.inspect(|outcome| _ = self.fuel.inc_by(outcome.fuel))
    }
}
