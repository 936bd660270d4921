//! The packages that this node must have compiled, and how far each is.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use imc_contract::{Digest, Name, Readiness, Runtime};

use crate::Image;

const ASK_PENDING_EVERY: Duration = Duration::from_millis(2);
const ASK_REFUSED_EVERY: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(crate) struct Stock {
    wanted: BTreeSet<Digest>,
    pub(crate) ready: BTreeSet<Digest>,
    pub(crate) refused: BTreeMap<Digest, String>,
    ask_at: Duration,
}

impl Stock {
    /// Wants every package of the components that `node` may own: running, in shadow or staged.
    pub(crate) fn follow(&mut self, node: &Name, image: &Image, runtime: &mut dyn Runtime) {
        let staged = image.staged.iter().flat_map(|staged| &staged.change.definition.components);
        let mine = image
            .definition
            .components
            .iter()
            .chain(staged)
            .filter(|(name, config)| config.nodes.contains(node) || image.owner(name) == Some(node));
        let wanted = mine.flat_map(|(name, config)| {
            let shadow = image.slots.get(name).and_then(|slot| slot.shadow.as_ref());
            shadow.map(|shadow| shadow.version.package.digest).into_iter().chain([config.package])
        });
        let wanted: BTreeSet<Digest> = wanted.collect();
        if wanted != self.wanted {
            self.ready.retain(|digest| wanted.contains(digest));
            self.refused.retain(|digest, _| wanted.contains(digest));
            runtime.retain(&wanted);
            (self.wanted, self.ask_at) = (wanted, Duration::ZERO);
        }
    }

    /// Asks after the packages that are not ready, if it is time, and tells whether one has become so.
    pub(crate) fn poll(&mut self, now: Duration, runtime: &mut dyn Runtime) -> bool {
        if now < self.next_poll() {
            return false;
        }
        let had = self.ready.len();
        for digest in &self.wanted - &self.ready {
            match runtime.prepare(digest) {
                Readiness::Pending => {}
                Readiness::Ready => {
                    self.refused.remove(&digest);
                    self.ready.insert(digest);
                }
                Readiness::Failed(why) => drop(self.refused.insert(digest, why)),
            }
        }
        let pending = self.ready.len() + self.refused.len() < self.wanted.len();
        self.ask_at = now + if pending { ASK_PENDING_EVERY } else { ASK_REFUSED_EVERY };
        self.ready.len() > had
    }

    pub(crate) fn next_poll(&self) -> Duration {
        if self.ready.len() == self.wanted.len() { Duration::MAX } else { self.ask_at }
    }
}
