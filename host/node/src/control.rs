//! One turn of the replica. Nothing that it calls may block.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use imc_machine::Definition;
use imc_replica::{Answer, Output, Replica};
use tokio::sync::{oneshot, watch};

use crate::disk::Store;
use crate::drivers::Drivers;
use crate::inputs::Input;
use crate::net::{Members, Outbox};
use crate::notes::Notes;
use crate::packages::Packages;
use crate::{Error, Metrics, clock};

/// What follows a turn.
pub(crate) enum Next {
    /// Another, by this time.
    Turn(Duration),
    End(Result<(), Error>),
}

/// Where the replica's outputs go.
pub(crate) struct Control {
    pub(crate) replica: Replica,
    pub(crate) outbox: Outbox,
    pub(crate) store: Store,
    pub(crate) drivers: Arc<Drivers>,
    pub(crate) packages: Arc<Packages>,
    pub(crate) notes: Notes,
    pub(crate) definition: watch::Sender<Arc<Definition>>,
    pub(crate) staged: watch::Sender<Option<Arc<Definition>>>,
    pub(crate) members: watch::Sender<Members>,
    pub(crate) metrics: Metrics,
    pub(crate) replies: HashMap<u64, oneshot::Sender<Answer>>,
    pub(crate) disk_failure: Option<Error>,
}

impl Control {
    /// Gives the replica some inputs and a turn, and carries out what it asks for.
    pub(crate) fn turn(&mut self, inputs: impl Iterator<Item = Input>) -> Result<Next, Error> {
        let mut looks = Vec::new();
        for input in inputs {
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
                Input::DiskFailed(error) => {
                    self.disk_failure = Some(error);
                    self.replica.retire(now);
                }
                Input::Fail(error) => return Err(error),
            }
        }
        let due = self.replica.turn(clock::now());
        let next = self.deliver(due)?;
        for look in looks {
            look(&self.replica, clock::now());
        }
        Ok(next)
    }

    fn deliver(&mut self, due: Duration) -> Result<Next, Error> {
        let mut next = Next::Turn(due);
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
                Output::Retired => next = Next::End(self.disk_failure.take().map_or(Ok(()), Err)),
                Output::Fatal(text) => return Err(Error::Refused(text)),
            }
        }
        // Waking their readers comes last: packets and outputs are what the machine waits for.
        notes.into_iter().for_each(|note| self.notes.send(note));
        Ok(next)
    }
}
