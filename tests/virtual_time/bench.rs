//! A cluster that a test drives by hand, where a scenario's steps are not enough.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

use imc_contract::Name;
use imc_machine::{Definition, Use};
use imc_replica::{Change, Command, Image, OrderState, State};
use imc_sim::{Action, Cluster, Options, with_variant};
use imc_tests::{find, load, sandbox};
use serde_json::{Value, json};

pub(crate) const START: Command = Command::Start { manual: false };

pub(crate) const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

pub(crate) fn machine(text: &str, variant: &str) -> Arc<Definition> {
    Arc::new(load(&with_variant(text, variant).unwrap()).unwrap_or_else(|report| panic!("{report}")))
}

/// The definition with one component on another package.
pub(crate) fn swapped(definition: &Definition, component: &str, package: &str) -> Arc<Definition> {
    let uses: Use = package.parse().unwrap();
    let package = find("".as_ref(), &uses).unwrap().0;
    Arc::new(definition.with_package(&component.into(), &uses, package).unwrap())
}

pub(crate) struct Bench(Cluster);

impl Bench {
    /// A machine that is started, with every node up.
    pub(crate) fn started(definition: &Arc<Definition>, options: Options) -> Self {
        let mut bench = Self(Cluster::new(definition.clone(), sandbox(), options).unwrap());
        bench.until("every node is up", is_whole);
        bench.command(START).unwrap();
        bench
    }

    /// Runs until a condition holds, with no damage and no breach.
    #[track_caller]
    pub(crate) fn until(&mut self, what: &str, condition: impl FnMut(&Cluster) -> bool) {
        let came = self.run_until(Duration::from_secs(20), condition);
        let (damage, breaches) = (self.plant().damage(), self.breaches());
        assert!(
            came && damage.is_empty() && breaches.is_empty(),
            "{}until {what}: {damage:?} {breaches:?}",
            self.trace(60)
        );
    }

    pub(crate) fn committed(&self) -> &Image {
        self.image().unwrap()
    }

    pub(crate) fn saw(&self, model: &str) -> Value {
        self.plant().status(model).unwrap().to_value()
    }

    pub(crate) fn tend(&mut self, model: &str, command: &str) {
        self.act(&Action::Command { model: model.into(), command: command.into(), args: json!({}).into() }).unwrap();
    }

    pub(crate) fn pick(&mut self, id: &str, x: u32, y: u32) {
        let args = json!({ "x": x, "y": y }).into();
        self.command(Command::Order {
            id: id.into(),
            component: "picker".into(),
            skill: "pick".into(),
            args,
            priority: 0,
        })
        .unwrap();
    }

    #[track_caller]
    pub(crate) fn finish(&mut self, id: &str) {
        let state = |cluster: &Cluster| Some(cluster.image()?.order(id)?.state);
        self.until("the order ends", |cluster| state(cluster).is_some_and(|state| !state.is_open()));
        assert_eq!(state(self), Some(OrderState::Done), "{}", self.trace(60));
    }

    /// The command that brings the machine to a definition.
    pub(crate) fn change_to(&self, definition: &Arc<Definition>) -> Command {
        let (base, definition) = (self.committed().revision(), definition.clone());
        Command::Change(Change { base, definition, when_idle: false, probation: ms(100), shadow: false })
    }

    /// Cuts the power of every node at once, and starts the machine again, which must have come back held.
    #[track_caller]
    pub(crate) fn come_through_a_power_cut(&mut self) {
        let nodes: Vec<Name> = self.nodes().cloned().collect();
        for step in [Cluster::power_off, Cluster::restart] {
            nodes.iter().for_each(|node| step(self, node).unwrap());
        }
        self.until("it is back", is_whole);
        assert_eq!(self.committed().state(), State::Held);
        self.command(START).unwrap();
    }
}

pub(crate) fn is_whole(cluster: &Cluster) -> bool {
    cluster.status().is_some_and(|status| status.ready && status.nodes.values().all(|node| node.prepared && node.voter))
}

impl Deref for Bench {
    type Target = Cluster;

    fn deref(&self) -> &Cluster {
        &self.0
    }
}

impl DerefMut for Bench {
    fn deref_mut(&mut self) -> &mut Cluster {
        &mut self.0
    }
}
