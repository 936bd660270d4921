//! The leader's work: heartbeats, suspicion, machine time, and the proposals of other nodes.

use std::collections::BTreeMap;
use std::time::Duration;

use imc_contract::{MachineTime, Name};

use super::Member;
use crate::guard::takeover_after;
use crate::op::Op;
use crate::replica::Context;

/// Entries that the leader's own steps may run ahead of the commit.
const RUN_AHEAD: u64 = 24;
/// Entries that they may run ahead of any node that is up.
const MOST_LAG: u64 = 4 * RUN_AHEAD;

pub(super) struct Leading {
    pub(super) term: u64,
    pub(super) since: Duration,
    /// Until the term's first operation is proposed: whether there was a gap before it.
    gap: Option<bool>,
    next_beat: Duration,
    /// When each id last answered, which shows that the link works both ways.
    answered: BTreeMap<u64, Duration>,
    /// For each I/O owner, when it last reported or became one. Its leases began no later.
    reported: BTreeMap<Name, Duration>,
    /// Since when each id has been so far behind that steps wait for it.
    lagging: BTreeMap<u64, Duration>,
    proposed: Vec<(u64, Op)>,
    pub(super) transfer_since: Option<Duration>,
    /// When each id was last sent an image.
    pub(super) imaged: BTreeMap<u64, Duration>,
}

impl Leading {
    pub(super) fn new(member: &Member, now: Duration, gap: bool) -> Self {
        let old = member.election.leader.as_ref().and_then(|leader| member.image.seats.get(leader));
        Self {
            term: member.term(),
            since: now,
            gap: Some(gap),
            next_beat: now + member.timing().heartbeat,
            answered: old.map(|seat| (seat.id, member.election.heard)).into_iter().collect(),
            reported: BTreeMap::new(),
            lagging: BTreeMap::new(),
            proposed: Vec::new(),
            transfer_since: None,
            imaged: BTreeMap::new(),
        }
    }

    pub(super) fn heard(&mut self, now: Duration, id: u64) {
        self.answered.insert(id, now);
    }

    pub(super) fn excuse(&mut self, now: Duration, lost: Duration) {
        for time in self.answered.values_mut().chain(self.reported.values_mut()).chain([&mut self.since]) {
            *time = now.min(*time + lost);
        }
    }
}

impl Member {
    /// Does what is due by the clock, and returns when to call again.
    pub(crate) fn tick(&mut self, cx: &mut Context, now: Duration) -> Duration {
        let strangers = self.watch_strangers(cx, now);
        let next = if self.is_leader() { Duration::MAX } else { self.watch_leader(cx, now) };
        self.advance(cx, now);
        next.min(strangers).min(if self.is_leader() { self.lead(cx, now) } else { Duration::MAX })
    }

    pub(super) fn take_proposals(&mut self, from: &Name, id: u64, ops: Vec<Op>) {
        if let Some(leading) = &mut self.leading
            && self.image.seats.get(from).is_some_and(|seat| seat.id == id)
        {
            leading.proposed.extend(ops.into_iter().filter(|op| op.may_come_from(from)).map(|op| (id, op)));
        }
    }

    /// When a node last showed life, as far as this leader knows.
    fn last_heard(&self, cx: &Context, now: Duration, node: &Name) -> Option<Duration> {
        let (leading, seat) = (self.leading.as_ref()?, self.image.seats.get(node)?);
        Some(if *node == cx.node { now } else { leading.answered.get(&seat.id).copied().unwrap_or(leading.since) })
    }

    /// Whether a node has answered within `span`, and its connection has not closed since.
    pub(super) fn is_alive(&self, cx: &Context, now: Duration, node: &Name, span: Duration) -> bool {
        // Followers do not talk to each other, so an old closing may since have been mended unnoticed.
        let lately = |at: &Duration| self.leading.as_ref().is_some_and(|leading| *at + span >= leading.since);
        !self.election.gone.get(node).is_some_and(lately)
            && self.last_heard(cx, now, node).is_some_and(|at| now < at + span)
    }

    /// How many entries a member is behind the leader.
    pub(super) fn lag(&self, id: u64) -> u64 {
        self.last_index().saturating_sub(self.raft.raft.prs().get(id).map_or(0, |progress| progress.matched))
    }

    /// Whether steps must wait for the log, so that a busy machine leaves no node behind.
    pub(crate) fn is_congested(&self) -> bool {
        let up = self.image.seats.iter().filter(|(node, _)| self.tip().nodes.get(*node).is_some_and(|node| node.up));
        let mut others = up.map(|(_, seat)| seat.id).filter(|id| *id != self.id);
        self.last_index() > self.image.index + RUN_AHEAD
            || (self.is_leader() && others.any(|id| self.lag(id) > MOST_LAG))
    }

    fn lead(&mut self, cx: &mut Context, now: Duration) -> Duration {
        let timing = self.timing();
        let voters = || self.image.seats.iter().filter(|(_, seat)| seat.voter);
        let with_us = voters().filter(|(node, _)| self.is_alive(cx, now, node, timing.suspect * 2)).count();
        let seated = voters().any(|(_, seat)| seat.id == self.id);
        if with_us <= voters().count() / 2 || !seated {
            self.raft.raft.become_follower(self.term(), raft::INVALID_ID);
            self.note_role(now);
            return now;
        }
        self.raft.skip_bcast_commit(self.has_few_voters() && self.image.seats.values().all(|seat| seat.voter));
        let Some(leading) = &mut self.leading else { return now };
        let beat = now >= leading.next_beat;
        if beat {
            leading.next_beat = now + timing.heartbeat;
            self.raft.ping();
        }
        let (gap, next_beat) = (leading.gap.take(), leading.next_beat);
        if let Some(gap) = gap {
            self.raft.raft.abort_leader_transfer();
            // A process that has not joined may have heard only a late packet, or a leader that never committed.
            let gap = gap || self.tip().nodes.get(&cx.node).is_some_and(|node| node.boot != cx.boot);
            self.propose(now, Op::Lead { node: cx.node.clone(), gap });
        } else if beat || cx.retiring {
            self.consider_handover(cx, now);
        }
        if !self.is_current() {
            return next_beat;
        }
        let suspicion = self.suspect_nodes(cx, now);
        self.admit_proposals(cx, now);
        if beat {
            self.tend_seats(cx, now);
        }
        let leases = self.watch_owners(now);
        if self.tip().next_due().is_some_and(|due| due <= self.machine_time(now)) && !self.is_congested() {
            self.open_entry(now);
        }
        next_beat.min(suspicion).min(leases)
    }

    /// When the leader next has to move machine time on.
    pub(crate) fn next_due(&self, now: Duration) -> Duration {
        let due = self.tip().next_due().filter(|_| self.is_leader() && self.is_current() && !self.is_congested());
        due.map_or(Duration::MAX, |due| now.saturating_add(due - self.machine_time(now)))
    }

    fn suspect_nodes(&mut self, cx: &Context, now: Duration) -> Duration {
        let suspect = self.timing().suspect;
        let stuck = self.stuck_behind(now);
        let up = || self.tip().nodes.iter().filter(|(_, node)| node.up).map(|(name, _)| name);
        let next =
            up().filter_map(|node| self.last_heard(cx, now, node)).map(|at| at + suspect).filter(|at| *at > now).min();
        for node in up()
            .filter(|node| stuck.contains(node) || !self.is_alive(cx, now, node, suspect))
            .cloned()
            .collect::<Vec<_>>()
        {
            let silence = now.saturating_sub(self.last_heard(cx, now, &node).unwrap_or(now));
            let since = MachineTime(self.machine_time(now).0.saturating_sub(silence.as_micros() as u64));
            if let Some(seat) = self.image.seats.get(&node) {
                self.raft.report_unreachable(seat.id);
            }
            self.propose(now, Op::Down { node, since });
        }
        next.unwrap_or(Duration::MAX)
    }

    /// The nodes that answer but stay far behind, as one with a stalled disk does. The machine must not wait for them.
    fn stuck_behind(&mut self, now: Duration) -> Vec<Name> {
        let patience = self.timing().suspect;
        let behind: Vec<_> = self.image.seats.iter().filter(|(_, seat)| self.lag(seat.id) > MOST_LAG).collect();
        let Some(leading) = &mut self.leading else { return Vec::new() };
        leading.lagging.retain(|id, _| behind.iter().any(|(_, seat)| seat.id == *id));
        let stuck = behind
            .into_iter()
            .filter(|(_, seat)| seat.id != self.id && now >= *leading.lagging.entry(seat.id).or_insert(now) + patience);
        stuck.map(|(node, _)| node.clone()).collect()
    }

    fn admit_proposals(&mut self, cx: &Context, now: Duration) {
        let proposed = self.leading.as_mut().map(|leading| std::mem::take(&mut leading.proposed));
        for (id, op) in proposed.into_iter().flatten() {
            let premature = matches!(&op, Op::Join { node, .. }
                if self.lag(id) > MOST_LAG / 2 || !self.is_alive(cx, now, node, self.timing().suspect));
            if !premature {
                self.propose_report(now, op);
            }
        }
    }

    /// Proposes an operation that may be an I/O owner's report, which renews its leases.
    pub(crate) fn propose_report(&mut self, now: Duration, op: Op) -> bool {
        let reporter = match &op {
            Op::Io { node, .. } | Op::Join { node, .. } => Some(node.clone()),
            _ => None,
        };
        let fits = self.propose(now, op);
        if let (true, Some(node), Some(leading)) = (fits, reporter, &mut self.leading) {
            leading.reported.insert(node, now);
        }
        fits
    }

    /// Acts on I/O owners that have stopped reporting, and returns when the next may have.
    ///
    /// Leases are timed on this node's own clock from when it last took a report, or began to lead.
    /// The owner times them from when it queued that report, which is earlier.
    fn watch_owners(&mut self, now: Duration) -> Duration {
        let hold = self.timing().hold;
        let (Some(leading), Some(tip)) = (&mut self.leading, &self.tip) else { return now };
        let (mut ops, mut next) = (Vec::new(), Duration::MAX);
        leading.reported.retain(|node, _| tip.devices.keys().any(|device| tip.owns(node, device)));
        for (name, device) in &tip.devices {
            let Some((owner, node)) = device.owner.as_ref().and_then(|owner| tip.nodes.get_key_value(owner)) else {
                continue;
            };
            let reported = *leading.reported.entry(owner.clone()).or_insert(now);
            let (silent_at, lease_over) = (reported + hold, reported + takeover_after(hold));
            if now >= silent_at && !node.silent && node.boot != 0 {
                ops.push(Op::Silent { node: owner.clone() });
            }
            if now >= lease_over && tip.successor(name).is_some() {
                ops.push(Op::Takeover { device: name.clone() });
            }
            next = [silent_at, lease_over].into_iter().filter(|at| *at > now).fold(next, Duration::min);
        }
        for op in ops {
            self.propose(now, op);
        }
        next
    }
}
