//! The thread that owns the replica. Nothing that it calls may block.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use imc_contract::Name;
use imc_machine::Definition;
use imc_replica::{Answer, Command, Note, Output, Packet, Replica};
use tokio::sync::{broadcast, oneshot, watch};

use crate::disk::Store;
use crate::drivers::Drivers;
use crate::net::{Members, Outbox};
use crate::packages::Packages;
use crate::{Error, Metrics, clock};

/// Inputs taken before the next turn, so that a flood of them cannot put off a heartbeat.
const BATCH: usize = 256;

type Look = Box<dyn FnOnce(&Replica, Duration) + Send>;

/// All that the other threads tell this one.
pub(crate) enum Input {
    Packet(Packet),
    LinkDown(Name),
    Stored(u64),
    /// The guard has news for the replica.
    Turn,
    Submit {
        by: Name,
        command: Command,
        reply: oneshot::Sender<Answer>,
    },
    Look(Look),
    Retire,
    Fail(Error),
}

/// Where the replica's outputs go.
pub(crate) struct Control {
    pub(crate) replica: Replica,
    pub(crate) outbox: Outbox,
    pub(crate) store: Store,
    pub(crate) drivers: Arc<Drivers>,
    pub(crate) packages: Arc<Packages>,
    pub(crate) notes: broadcast::Sender<Arc<Note>>,
    pub(crate) definition: watch::Sender<Arc<Definition>>,
    pub(crate) staged: watch::Sender<Option<Arc<Definition>>>,
    pub(crate) members: watch::Sender<Members>,
    pub(crate) metrics: Metrics,
    pub(crate) replies: HashMap<u64, oneshot::Sender<Answer>>,
}

impl Control {
    /// Runs until the node has retired, or cannot go on.
    pub(crate) fn run(&mut self, inputs: &flume::Receiver<Input>) -> Result<(), Error> {
        let mut looks: Vec<Look> = Vec::new();
        loop {
            let next = self.replica.turn(clock::now());
            if self.deliver()? == Life::Over {
                return Ok(());
            }
            for look in looks.drain(..) {
                look(&self.replica, clock::now());
            }
            let first = inputs.recv_timeout(next.saturating_sub(clock::now())).ok();
            for input in first.into_iter().chain(inputs.try_iter().take(BATCH)) {
                let now = clock::now();
                match input {
                    Input::Packet(packet) => self.replica.receive(now, packet),
                    Input::LinkDown(peer) => self.replica.link_down(now, &peer),
                    Input::Stored(ticket) => self.replica.stored(now, ticket),
                    Input::Turn => {}
                    Input::Submit { by, command, reply } => {
                        self.replies.insert(self.replica.submit(now, by, command), reply);
                    }
                    Input::Look(look) => looks.push(look),
                    Input::Retire => self.replica.retire(now),
                    Input::Fail(error) => return Err(error),
                }
            }
        }
    }

    fn deliver(&mut self) -> Result<Life, Error> {
        let mut life = Life::Running;
        let mut notes = Vec::new();
        while let Some(output) = self.replica.next_output() {
            match output {
                Output::Send { to, packet } => self.outbox.send(to, packet),
                Output::Store(write) => self.store.write(write),
                Output::Demand(device) => self.drivers.wake(device),
                Output::Note(note) => notes.push(note),
                Output::Answer { ticket, answer } => {
                    if let Some(reply) = self.replies.remove(&ticket) {
                        // Whoever asked may have gone.
                        let _ = reply.send(answer);
                    }
                }
                Output::Definitions { running, packages, staged } => {
                    self.packages.want(packages, &running, staged.as_ref());
                    let image = self.replica.image();
                    let revision = (image.index() > 0).then(|| image.revision());
                    self.members.send_replace(Members::of(revision, &running, staged.as_deref()));
                    self.definition.send_replace(running);
                    self.staged.send_replace(staged);
                }
                Output::Committed(after) => self.metrics.commit.observe(after.as_secs_f64()),
                Output::Retired => life = Life::Over,
                Output::Fatal(text) => return Err(Error::Refused(text)),
            }
        }
        // Waking their readers comes last: packets and outputs are what the machine waits for.
        for note in notes {
            let _ = self.notes.send(Arc::new(note));
        }
        Ok(life)
    }
}

#[derive(PartialEq)]
enum Life {
    Running,
    Over,
}
