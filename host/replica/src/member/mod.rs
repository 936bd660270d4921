//! A node that has a seat: Raft, and the images that its log builds.
//!
//! The committed image drives outputs, answers and notes. Components run against the [`tip`].

mod blocks;
mod election;
mod leading;
mod log;
mod ready;
mod seating;
mod strangers;
mod tip;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use imc_contract::{MachineTime, Name};
use imc_machine::{Durability, Timing};
use raft::eraftpb::{HardState, Message, MessageType};
use raft::{RawNode, StateRole};

use self::election::Election;
use self::leading::Leading;
use self::log::Log;
use self::strangers::Applicant;
use crate::op::{Batch, Op};
use crate::replica::Context;
use crate::store::{Contents, Entry, Meta};
use crate::wire::{self, Body, Packet, conf_state};
use crate::{Checkpoint, Image, Output, Recording};

pub(crate) struct Member {
    pub(crate) id: u64,
    raft: RawNode<Log>,
    pub(crate) image: Image,
    /// None while this node neither leads nor owns a component.
    tip: Option<Image>,
    /// Whether the committed image gives this node a component.
    owns_any: bool,
    /// The entries that the log has and the committed image has not, each with its term.
    ahead: VecDeque<(u64, Arc<Batch>)>,
    /// Whether entries count only once they are on disk.
    durable: bool,
    writes: VecDeque<ready::Pending>,
    /// The image of a snapshot that Raft has accepted and not yet handed back.
    incoming: Option<Checkpoint>,
    /// How far the leader of this term has its log on disk.
    leader_stored: (u64, u64),
    /// The nodes behind ids that the image may not know yet.
    routes: BTreeMap<u64, Name>,
    /// A machine time, and when it was that time here; none until a leader has been heard.
    clock: Option<(MachineTime, Duration)>,
    election: Election,
    leading: Option<Leading>,
    applicants: BTreeMap<Name, Applicant>,
    /// This turn's proposals: on the leader, those that the tip has accepted.
    proposals: Vec<Op>,
    /// On the leader, the tip's time before this turn's entry was opened.
    opened: Option<(MachineTime, bool)>,
    /// Set when this node must leave its cluster, to be seated anew.
    pub(crate) dissolved: bool,
}

impl Member {
    /// Takes a seat in the cluster of `checkpoint`.
    pub(crate) fn seated(cx: &mut Context, now: Duration, id: u64, checkpoint: Checkpoint) -> Self {
        let meta = Meta { term: checkpoint.0.term, commit: checkpoint.index(), ..Meta::default() };
        let mut member = Self::resumed(now, id, Contents { meta, checkpoint: checkpoint.clone(), entries: Vec::new() });
        member.store(cx, 0, true, Some(checkpoint), Vec::new(), Vec::new());
        member
    }

    /// Takes up the log where an earlier process left it.
    pub(crate) fn resumed(now: Duration, id: u64, Contents { meta, checkpoint, entries }: Contents) -> Self {
        let commit = meta.commit.max(checkpoint.index());
        let mut image = checkpoint.image().afresh(true);
        let (mut log, mut ahead) = (VecDeque::new(), VecDeque::new());
        for (index, (entry, batch)) in (checkpoint.index() + 1..).zip(entries) {
            log.push_back(entry.to_raft(index));
            if index <= commit {
                image.apply_entry(entry.term, &batch);
                image.take_news();
            } else {
                ahead.push_back((entry.term, Arc::new(batch)));
            }
        }
        let hard = HardState { term: meta.term.max(checkpoint.0.term), vote: meta.vote, commit, ..Default::default() };
        // Raft is never ticked: elections and heartbeats run on this crate's finer timers.
        let config = raft::Config {
            id,
            applied: commit,
            pre_vote: true,
            max_size_per_msg: 256 << 10,
            max_inflight_msgs: 128,
            ..Default::default()
        };
        let log = Log::new(checkpoint, log, hard, conf_state(&image));
        let raft = RawNode::new(&config, log, &slog::Logger::root(slog::Discard, slog::o!()));
        Self {
            id,
            raft: raft.expect("the configuration is constant, and the log is in memory"),
            durable: image.definition.durability == Durability::Disk,
            tip: None,
            owns_any: false,
            image: image.afresh(false),
            ahead,
            writes: VecDeque::new(),
            incoming: None,
            leader_stored: (0, 0),
            routes: BTreeMap::new(),
            clock: None,
            election: Election::new(now, &image),
            leading: None,
            applicants: BTreeMap::new(),
            proposals: Vec::new(),
            opened: None,
            dissolved: false,
        }
    }

    fn timing(&self) -> Timing {
        self.image.definition.timing
    }

    pub(crate) fn term(&self) -> u64 {
        self.raft.raft.term
    }

    pub(crate) fn is_leader(&self) -> bool {
        self.raft.raft.state == StateRole::Leader
    }

    fn name_of(&self, id: u64) -> Option<&Name> {
        let seated = self.image.seats.iter().find(|(_, seat)| seat.id == id);
        seated.map(|(name, _)| name).or_else(|| self.routes.get(&id))
    }

    fn is_io_owner(&self, id: u64) -> bool {
        self.name_of(id).is_some_and(|node| self.tip().devices.keys().any(|device| self.tip().owns(node, device)))
    }

    pub(crate) fn leader(&self) -> Option<&Name> {
        self.name_of(self.raft.raft.leader_id)
    }

    fn send(&self, cx: &mut Context, to: &Name, body: Body) {
        cx.send(to, self.id, self.image.cluster.id, body);
    }

    pub(crate) fn machine_time(&self, now: Duration) -> MachineTime {
        self.clock.map_or(self.tip().time, |(time, at)| self.tip().time.max(time + now.saturating_sub(at)))
    }

    pub(crate) fn receive(&mut self, cx: &mut Context, now: Duration, packet: Packet) {
        if packet.cluster != self.image.cluster.id || matches!(packet.body, Body::Knock | Body::Refused { .. }) {
            return self.meet_stranger(cx, now, packet);
        }
        self.election.link_up(&packet.from);
        self.heard_member(now, &packet.from, packet.id);
        match packet.body {
            Body::Raft(message) => self.step(cx, now, packet.from, packet.id, message),
            Body::Stored { term, index } => self.leader_stored = self.leader_stored.max((term, index)),
            Body::Propose { term, ops } if term == self.term() => self.take_proposals(&packet.from, packet.id, ops),
            _ => {}
        }
    }

    fn step(&mut self, cx: &mut Context, now: Duration, from: Name, id: u64, mirror: wire::Raft) {
        let Some(message) = mirror.to_message(id).filter(|message| message.to == self.id) else { return };
        if self.name_of(id).is_none() {
            self.routes.retain(|_, name| *name != from);
            self.routes.insert(id, from.clone());
        }
        let (kind, term) = (message.msg_type, message.term);
        if kind == MessageType::MsgHeartbeat
            && term >= self.term()
            && message.commit > self.raft.raft.raft_log.last_index()
        {
            let why = "this node's log is shorter than it has told the leader: is its data folder an old copy?";
            return cx.out.push_back(Output::Fatal(why.to_owned()));
        }
        let Some(message) = self.screen_vote(cx, now, message) else { return };
        // The only errors are for senders that have no seat.
        let _ = self.raft.step(message);
        if term == self.term() {
            if let Some((time, stored)) = mirror.lead.filter(|_| self.raft.raft.leader_id == id) {
                self.election.heard_leader(now, from.clone());
                self.clock = Some((time, now));
                self.leader_stored = self.leader_stored.max((term, stored));
            }
            let answers = matches!(kind, MessageType::MsgAppendResponse | MessageType::MsgHeartbeatResponse);
            if let Some(leading) = self.leading.as_mut().filter(|_| answers) {
                leading.heard(now, id);
            }
        }
        if let Some(checkpoint) = mirror.checkpoint
            && self.raft.snap().is_some_and(|snapshot| snapshot.get_metadata().index == checkpoint.index())
        {
            self.incoming = Some(checkpoint);
        }
        self.note_role(now);
    }

    fn transmit(&mut self, cx: &mut Context, now: Duration, message: &Message) {
        let Some(mut mirror) = wire::Raft::of(message) else { return };
        if self.is_leader() && message.term == self.term() {
            mirror.lead = Some((self.machine_time(now), self.raft.raft.raft_log.persisted));
        }
        if message.msg_type == MessageType::MsgSnapshot {
            mirror.checkpoint = Some(Checkpoint::of(&self.image));
        }
        if let Some(to) = self.name_of(message.to) {
            self.send(cx, to, Body::Raft(mirror));
        }
    }

    /// The committed entries after an index, or else all that are kept, with the image that they start from.
    pub(crate) fn recording(&self, after: Option<u64>) -> Recording {
        let log = self.raft.store();
        let after = after.filter(|after| (log.base.index()..=self.image.index).contains(after));
        let entries = log.between(after.unwrap_or(log.base.index()), self.image.index);
        let entries = entries.map(|entry| Entry { term: entry.term, data: entry.data.clone() }).collect();
        Recording::new(after.unwrap_or(log.base.index()), after.is_none().then(|| log.base.clone()), entries)
    }
}
