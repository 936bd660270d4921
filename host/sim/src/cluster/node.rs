//! One computer: its clock, its disk, and the process around a replica.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use imc_contract::{MachineTime, Name};
use imc_machine::Definition;
use imc_replica::{Command, Config, Guard, Output, Packet, Replica, Write};

use super::disk::Disk;
use super::driver::Driver;
use super::runtime::{Meter, NodeRuntime};
use super::{Cluster, NEVER, Sighting, Ticket, draw, unanswered};
use crate::audit::{Guarantee, Reader};

/// The packets that wait for a process that stands still. Its socket buffers hold no more.
const BACKLOG: usize = 256;

pub(super) struct Node {
    pub(super) name: Name,
    pub(super) clock: Clock,
    pub(super) disk: Disk,
    pub(super) disk_full: bool,
    pub(super) process: Option<Process>,
}

/// A monotonic clock that may run fast or slow.
#[derive(Clone, Copy, Default)]
pub(super) struct Clock {
    /// A virtual time, and this clock's microseconds then.
    anchor: (MachineTime, u64),
    /// Microseconds gained in a second.
    drift: i64,
}

pub(super) struct Process {
    pub(super) replica: Replica,
    pub(super) guard: Guard,
    pub(super) drivers: Vec<Driver>,
    pub(super) frozen: bool,
    /// When it started, or was last thawed.
    pub(super) awake_since: MachineTime,
    /// When it last learnt of a commit.
    pub(super) committed_at: MachineTime,
    pub(super) turn_at: MachineTime,
    /// Until when the control thread is taken up. The drivers run meanwhile.
    pub(super) busy_until: MachineTime,
    pub(super) sync_at: MachineTime,
    pub(super) unsynced: Vec<Write>,
    /// How many of those the sync under way covers.
    syncing: usize,
    disk_failed: bool,
    pub(super) retiring: bool,
    mailbox: VecDeque<Mail>,
    /// The commands that await an answer, by the replica's own ticket.
    tickets: BTreeMap<u64, Ticket>,
    meter: Arc<Meter>,
    reader: Reader,
}

/// What waits for the control thread.
pub(super) enum Mail {
    Packet(Box<Packet>),
    LinkDown(Name),
    Stored(u64),
    Command(Ticket, Box<Command>),
    Retire,
}

impl Node {
    pub(super) fn new(name: Name) -> Self {
        Self { name, clock: Clock::default(), disk: Disk::default(), disk_full: false, process: None }
    }
}

impl Clock {
    pub(super) fn local(&self, now: MachineTime) -> Duration {
        let passed = now.0 - self.anchor.0.0;
        Duration::from_micros(self.anchor.1 + passed.saturating_add_signed(passed as i64 * self.drift / 1_000_000))
    }

    /// About when it will show `local`: no sooner than the next microsecond.
    fn when(&self, now: MachineTime, local: Duration) -> MachineTime {
        let ahead = local.saturating_sub(self.local(now)).min(Duration::from_secs(3600)).as_nanos() as u64;
        MachineTime(now.0 + (ahead * 1000).div_ceil(1_000_000_u64.saturating_add_signed(self.drift)).max(1))
    }

    pub(super) fn set_drift(&mut self, now: MachineTime, drift: i64) {
        *self = Self { anchor: (now, self.local(now).as_micros() as u64), drift };
    }
}

impl Process {
    pub(super) fn post(&mut self, now: MachineTime, mail: Mail) {
        self.retiring |= matches!(mail, Mail::Retire);
        if self.mailbox.len() < BACKLOG || !matches!(mail, Mail::Packet(_)) {
            self.mailbox.push_back(mail);
        }
        self.turn_at = self.turn_at.min(now);
    }
}

impl Cluster {
    pub(super) fn boot(&mut self, at: usize) {
        let node = &mut self.nodes[at];
        node.clock.anchor = (self.now, self.rng.u64(..1 << 40));
        let runtime = NodeRuntime::new(&node.name, &self.sandbox, self.options.mark_steps, self.rng.fork());
        let meter = runtime.meter();
        meter.set_time(self.now);
        let (name, definition, stored) = (node.name.clone(), self.file.clone(), node.disk.contents().clone());
        let config = Config { name, definition, seed: self.rng.u64(..), stored };
        let mut replica = match Replica::new(config, Box::new(runtime), node.clock.local(self.now)) {
            Ok(replica) => replica,
            Err(error) => {
                return self.audit.breach(self.now, Guarantee::Running, format!("{} cannot start: {error}", node.name));
            }
        };
        if let Some(entries) = self.options.history {
            replica.set_history(entries);
        }
        node.process = Some(Process {
            guard: replica.guard(),
            replica,
            drivers: Vec::new(),
            frozen: false,
            awake_since: self.now,
            committed_at: self.now,
            turn_at: self.now,
            busy_until: self.now,
            sync_at: NEVER,
            unsynced: Vec::new(),
            syncing: 0,
            disk_failed: false,
            retiring: false,
            mailbox: VecDeque::new(),
            tickets: BTreeMap::new(),
            meter,
            reader: Reader::default(),
        });
        self.version += 1;
    }

    pub(super) fn turn(&mut self, at: usize) {
        let Node { name, clock, process: Some(process), .. } = &mut self.nodes[at] else { return };
        let (local, index) = (clock.local(self.now), process.replica.image().index());
        process.meter.set_time(self.now);
        while let Some(mail) = process.mailbox.pop_front() {
            match mail {
                Mail::Packet(packet) => process.replica.receive(local, *packet),
                Mail::LinkDown(peer) => process.replica.link_down(local, &peer),
                Mail::Stored(ticket) => process.replica.stored(local, ticket),
                Mail::Command(ticket, command) => {
                    process.tickets.insert(process.replica.submit(local, "test".into(), *command), ticket);
                }
                Mail::Retire => process.replica.retire(local),
            }
        }
        process.turn_at = clock.when(self.now, process.replica.turn(local));
        process.busy_until = self.now + process.meter.take_spent();
        if process.replica.image().index() != index {
            process.committed_at = self.now;
            self.version += u64::from(self.audit.applied(self.now, name, process.replica.image()));
        }
        while let Some(output) = self.nodes[at].process.as_mut().and_then(|process| process.replica.next_output()) {
            self.obey(at, output);
        }
    }

    fn obey(&mut self, at: usize, output: Output) {
        let Node { name, process: Some(process), .. } = &mut self.nodes[at] else { return };
        match output {
            Output::Send { to, packet } => self.send(at, &to, packet),
            Output::Store(write) => {
                process.unsynced.push(write);
                self.begin_sync(at);
            }
            Output::Answer { ticket, answer } => {
                self.answers.extend(process.tickets.remove(&ticket).map(|ticket| (ticket, answer)));
                self.version += 1;
            }
            Output::Note(note) => {
                if let Some(note) = self.audit.note(self.now, name, &mut process.reader, note) {
                    self.journal.add(self.now, Sighting::Note(note));
                    self.version += 1;
                }
            }
            Output::Demand(device) => match process.drivers.iter_mut().find(|driver| driver.name == device) {
                Some(driver) => driver.due = self.now,
                None => process.drivers.push(Driver::new(device, self.now)),
            },
            Output::Definitions { running, staged, .. } => {
                let revision = process.replica.image().revision();
                self.follow(revision, running, staged.as_deref());
            }
            Output::Committed(_) => {}
            Output::Retired if process.disk_failed => self.wind_up(at, "ends, as its disk is full"),
            Output::Retired => self.wind_up(at, "has stopped"),
            Output::Fatal(why) => {
                self.audit.breach(self.now, Guarantee::Running, format!("{name} gave up: {why}"));
                process.guard.shut();
                self.wind_up(at, "has failed");
            }
        }
    }

    /// Keeps the plant in step with the machine. New iron is installed before it is used.
    fn follow(&mut self, revision: u64, running: Arc<Definition>, staged: Option<&Definition>) {
        let mut result = Ok(());
        if revision > self.revision {
            self.revision = revision;
            result = self.plant.define(running);
        }
        if let Some(staged) = staged.filter(|_| revision == self.revision) {
            result = result.and(self.plant.install(staged));
        }
        if let Err(why) = result {
            self.journal.add(self.now, Sighting::Text(why));
        }
    }

    fn begin_sync(&mut self, at: usize) {
        if let Some(process) = self.nodes[at].process.as_mut().filter(|it| it.syncing == 0 && !it.unsynced.is_empty()) {
            process.syncing = process.unsynced.len();
            process.sync_at = self.now + draw(&mut self.rng, &self.network.weather.sync);
        }
    }

    pub(super) fn sync(&mut self, at: usize) {
        let Node { disk, disk_full, process: Some(process), .. } = &mut self.nodes[at] else { return };
        if *disk_full {
            // The sync never ends, so no other begins.
            (process.sync_at, process.disk_failed) = (NEVER, true);
            return process.post(self.now, Mail::Retire);
        }
        let mut ticket = 0;
        for write in process.unsynced.drain(..std::mem::take(&mut process.syncing)) {
            ticket = write.ticket;
            disk.write(write);
        }
        process.sync_at = NEVER;
        process.post(self.now, Mail::Stored(ticket));
        self.begin_sync(at);
    }

    /// Ends a process in good order: its drivers write their last demand.
    fn wind_up(&mut self, at: usize, how: &str) {
        for driver in 0..self.nodes[at].process.as_ref().map_or(0, |process| process.drivers.len()) {
            self.serve_device(at, driver);
        }
        self.remark(format!("{} {how}", self.nodes[at].name));
        self.end(at, if self.nodes[at].disk_full { 0 } else { usize::MAX }, true);
    }

    /// Ends a process. Its first `kept` unsynced writes reach the disk, and its peers may see its connections close.
    pub(super) fn end(&mut self, at: usize, kept: usize, closes: bool) {
        let node = &mut self.nodes[at];
        let Some(process) = node.process.take() else { return };
        let kept = if process.disk_failed { 0 } else { kept };
        process.unsynced.into_iter().take(kept).for_each(|write| node.disk.write(write));
        let waiting =
            process.mailbox.iter().filter_map(|it| if let Mail::Command(it, _) = it { Some(it) } else { None });
        let lost = Err(unanswered(&format!("{} ended before it answered", node.name)));
        self.answers.extend(waiting.chain(process.tickets.values()).map(|ticket| (*ticket, lost.clone())));
        process.drivers.iter().filter(|it| it.is_connected()).for_each(|it| self.audit.disconnected(&it.name));
        let name = node.name.clone();
        for peer in (0..self.nodes.len()).filter(|peer| closes && *peer != at) {
            self.network.carry(self.now, &mut self.rng, (at, peer), Mail::LinkDown(name.clone()));
        }
        let definition = process.replica.image().definition();
        let voters = definition.voters();
        let alive = voters.iter().filter(|voter| self.replica(voter).is_some()).count();
        if definition.durability == imc_machine::Durability::Memory && alive * 2 <= voters.len() {
            self.audit.allow_amnesia();
        }
        if self.nodes.iter().all(|node| node.process.is_none()) {
            self.audit.all_off(definition);
        }
        self.version += 1;
    }
}
