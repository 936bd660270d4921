//! What the rest of the process, such as the HTTP API, may ask of a running node.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use imc_contract::{Digest, Name};
use imc_machine::Definition;
use imc_replica::{Answer, Command, Note, Replica, Status};
use tokio::sync::{Semaphore, broadcast, oneshot, watch};

use crate::inputs::{Input, Inputs};
use crate::notes::Notes;
use crate::packages::Packages;
use crate::{Backup, Credentials, Error, Metrics, Simulation};

/// Requests that may wait for the control thread at once. More wait outside, so that a flood of
/// them cannot get between a packet and its turn.
const MOST_LOOKS: usize = 4;

/// A running node. Cheap to clone.
#[derive(Clone)]
pub struct Handle {
    shared: Arc<Shared>,
    looks: Arc<Semaphore>,
}

pub(crate) struct Shared {
    pub(crate) name: Name,
    pub(crate) inputs: Inputs,
    pub(crate) notes: Notes,
    pub(crate) definition: watch::Receiver<Arc<Definition>>,
    pub(crate) staged: watch::Receiver<Option<Arc<Definition>>>,
    pub(crate) packages: Arc<Packages>,
    pub(crate) metrics: Metrics,
    pub(crate) simulation: Option<Simulation>,
    pub(crate) credentials: Option<Credentials>,
}

/// The node has ended, or is ending.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("this node is shutting down")]
pub struct Ended;

impl Handle {
    pub(crate) fn new(shared: Shared) -> Self {
        Self { shared: Arc::new(shared), looks: Arc::new(Semaphore::new(MOST_LOOKS)) }
    }

    /// The node's name.
    pub fn name(&self) -> &Name {
        &self.shared.name
    }

    /// Gives a command in the name of `by`, and waits until it is committed or refused.
    pub async fn submit(&self, by: Name, command: Command) -> Result<Answer, Ended> {
        let (reply, answer) = oneshot::channel();
        self.shared.inputs.send(Input::Submit { by, command, reply })?;
        answer.await.map_err(|_| Ended)
    }

    /// Runs `look` between two turns, with the node's clock.
    ///
    /// Control waits for it: copy what is needed, and format it afterwards. Every note of the state
    /// that it sees has been sent to [`notes`](Self::notes) already, and no later one.
    pub async fn with<T: Send + 'static>(
        &self,
        look: impl FnOnce(&Replica, Duration) -> T + Send + 'static,
    ) -> Result<T, Ended> {
        let _turn = self.looks.acquire().await.map_err(|_| Ended)?;
        let (reply, seen) = oneshot::channel();
        let look = move |replica: &Replica, now| drop(reply.send(look(replica, now)));
        self.shared.inputs.send(Input::Look(Box::new(look)))?;
        seen.await.map_err(|_| Ended)
    }

    /// The machine now.
    pub async fn status(&self) -> Result<Status, Ended> {
        self.with(|replica, now| replica.status(now)).await
    }

    /// Every note from now on. A reader that falls behind is told that it lagged, and delays nothing.
    pub fn notes(&self) -> broadcast::Receiver<Arc<Note>> {
        self.shared.notes.all.subscribe()
    }

    /// As [`notes`](Self::notes), less the signals, messages and statuses. Its reader is not woken by every step.
    pub fn rare_notes(&self) -> broadcast::Receiver<Arc<Note>> {
        self.shared.notes.rare.subscribe()
    }

    /// The running definition, and its changes.
    pub fn definition(&self) -> watch::Receiver<Arc<Definition>> {
        self.shared.definition.clone()
    }

    /// The definition that a change is preparing, while one is.
    pub fn staged(&self) -> watch::Receiver<Option<Arc<Definition>>> {
        self.shared.staged.clone()
    }

    /// Keeps a package's bytes, ahead of the change that names them. The other nodes fetch them
    /// from here, and each verifies them before it compiles them.
    pub async fn add_package(&self, wasm: Bytes) -> Result<Digest, Error> {
        let packages = self.shared.packages.clone();
        tokio::task::spawn_blocking(move || packages.shelf.add(&wasm)).await.map_err(|_| Ended)?
    }

    /// The bytes of a package that this node keeps.
    pub async fn package(&self, digest: Digest) -> Option<Bytes> {
        let packages = self.shared.packages.clone();
        tokio::task::spawn_blocking(move || packages.shelf.read(digest)).await.ok()?
    }

    /// The bytes of a [`Backup`] of the machine as it is committed now.
    pub async fn backup(&self) -> Result<Vec<u8>, Error> {
        let packages = self.shared.packages.clone();
        let look = move |replica: &Replica, now| (replica.is_live(now), replica.checkpoint(), packages.wanted());
        let (live, checkpoint, wanted) = self.with(look).await?;
        if !live {
            let advice = "try another node, or stop this one and back up its data folder";
            return Err(Error::Refused(format!("`{}` is out of touch with the machine: {advice}", self.name())));
        }
        let packages = self.shared.packages.clone();
        let encode = move || Ok(Backup::gather(checkpoint, &wanted, &packages.shelf)?.encode());
        tokio::task::spawn_blocking(encode).await.map_err(|_| Ended)?
    }

    /// What this node measures of itself.
    pub fn metrics(&self) -> &Metrics {
        &self.shared.metrics
    }

    /// The plant and the launcher, if the machine is simulated.
    pub fn simulation(&self) -> Option<&Simulation> {
        self.shared.simulation.as_ref()
    }

    /// The node's certificate and the machine's tokens. With them, the API must use TLS and ask for
    /// a token. Without them, every address is on loopback or the machine file says `insecure`.
    pub fn credentials(&self) -> Option<&Credentials> {
        self.shared.credentials.as_ref()
    }
}
