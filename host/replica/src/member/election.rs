//! When to stand for leader, and whose candidacy to hear.
//!
//! Raft decides who wins. Its own timeouts are random and coarse, so these take their place: a closed
//! connection is an instant suspicion, and voters stand in a fixed order, a moment apart. A moment
//! is easily lost to a busy computer or a slow link, so of two that stand together, one gives way.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use imc_contract::Name;
use raft::eraftpb::{Message, MessageType};

use super::{Leading, Member};
use crate::Image;
use crate::replica::Context;

pub(super) struct Election {
    /// The last leader, and when it was last heard. At first, when this node started.
    pub(super) leader: Option<Name>,
    pub(super) heard: Duration,
    /// The peers whose connection has closed, and when.
    pub(super) gone: BTreeMap<Name, Duration>,
    stand_at: Option<Duration>,
    /// The last term that had a leader, as far as this node knows.
    led_term: Option<u64>,
    /// A candidacy that came while the leader still seemed well, and when.
    waiting: Option<(Message, Duration)>,
    /// Since when a peer has been complaining of a leader that this node hears well.
    complaint: Option<Duration>,
    /// Times in a row that this node has given up the lead by choice.
    pub(super) handovers: u32,
}

impl Election {
    /// A node that comes back lets the others stand first: as leader it could not tell how long the
    /// machine has been unwatched, and would have to hold it.
    pub(super) fn new(now: Duration, image: &Image) -> Self {
        let returns = image.index > image.cluster.genesis && image.seats.len() > 1;
        Self {
            leader: None,
            heard: now,
            gone: BTreeMap::new(),
            stand_at: returns.then(|| now + image.definition.timing.suspect * 2),
            led_term: None,
            waiting: None,
            complaint: None,
            handovers: 0,
        }
    }

    pub(super) fn heard_leader(&mut self, now: Duration, leader: Name) {
        (self.leader, self.heard, self.stand_at, self.led_term) = (Some(leader), now, None, None);
    }

    pub(super) fn link_up(&mut self, peer: &Name) {
        self.gone.remove(peer);
    }
}

impl Member {
    pub(crate) fn link_down(&mut self, now: Duration, peer: &Name) {
        self.election.gone.insert(peer.clone(), now);
    }

    /// This node has itself been stalled, and must not take that for the silence of others.
    pub(crate) fn stalled(&mut self, now: Duration, lost: Duration) {
        self.election.heard = now.min(self.election.heard + lost);
        let hold = self.timing().hold;
        if let Some(leading) = &mut self.leading {
            leading.excuse(now, lost);
            // Timeouts must not all expire at once, ahead of the news that the machine is held.
            self.clock = self.clock.map(|(time, at)| (time, at + lost.saturating_sub(hold)));
        }
    }

    /// Whether this node leads, or has heard its leader within `span`.
    pub(crate) fn is_led(&self, now: Duration, span: Duration) -> bool {
        let reachable = self.election.leader.as_ref().is_some_and(|leader| !self.election.gone.contains_key(leader));
        self.is_leader()
            || (self.raft.raft.leader_id != raft::INVALID_ID && reachable && now < self.election.heard + span)
    }

    /// How long this node has been without a leader.
    pub(crate) fn unled_for(&self, now: Duration) -> Duration {
        if self.is_leader() { Duration::ZERO } else { now.saturating_sub(self.election.heard) }
    }

    /// Holds a candidacy back while the leader seems well, so that one cut-off node unseats nobody.
    pub(super) fn screen_vote(&mut self, cx: &mut Context, now: Duration, message: Message) -> Option<Message> {
        let suspect = self.timing().suspect;
        match message.msg_type {
            MessageType::MsgRequestPreVote => {
                let resigned = message.from == self.raft.raft.leader_id && message.term > self.term();
                if !resigned && self.is_led(now, suspect / 2) {
                    self.hear_complaint(now, &message);
                    self.election.waiting = Some((message, now));
                    return None;
                }
                if self.gives_way_to(&message) {
                    self.raft.raft.become_follower(self.term(), raft::INVALID_ID);
                }
                let fit = self.raft.raft.raft_log.is_up_to_date(message.index, message.log_term);
                // A candidate that lacks entries of ours cannot win our vote, and nobody need wait for it.
                let next = if fit { now + suspect / 2 } else { now };
                let planned = self
                    .election
                    .stand_at
                    .filter(|_| fit || self.election.led_term.is_some_and(|led| led < self.term()));
                self.election.stand_at =
                    Some(planned.map_or(next, |planned| if fit { planned.max(next) } else { planned }));
            }
            MessageType::MsgRequestVote | MessageType::MsgTimeoutNow if message.term >= self.term() => {
                // Candidates who split a vote hear each other at one moment, and must not stand again at one.
                let patience = self.patience(message.term);
                self.election.stand_at = Some(now + patience + patience.mul_f64(cx.rng.f64() / 2.0));
            }
            // Raft counts a node's first answer, even if that is the late refusal of an earlier candidacy.
            MessageType::MsgRequestPreVoteResponse
                if !message.reject
                    && self.raft.raft.state == raft::StateRole::PreCandidate
                    && self.raft.raft.prs().votes().get(&message.from) == Some(&false) =>
            {
                self.election.stand_at = Some(now);
            }
            _ => {}
        }
        Some(message)
    }

    /// Whether this node withdraws for a rival: one with a longer log, or with the same and an earlier turn.
    /// Raft would have each grant the other's pre-vote, and then vote for itself.
    fn gives_way_to(&self, rival: &Message) -> bool {
        let (log, voters) = (&self.raft.raft.raft_log, self.image.definition.voters());
        let turn = |id: u64| Reverse(voters.iter().take_while(|node| Some(**node) != self.name_of(id)).count());
        self.raft.raft.state == raft::StateRole::PreCandidate
            && rival.term > self.term()
            && (rival.log_term, rival.index, turn(rival.from)) > (log.last_term(), log.last_index(), turn(self.id))
    }

    /// If an I/O owner cannot hear the leader and this node hears both, this node asks for the lead.
    fn hear_complaint(&mut self, now: Duration, message: &Message) {
        let suspect = self.timing().suspect;
        let lately = self.election.waiting.as_ref().is_some_and(|(_, at)| now < *at + suspect * 2);
        let since = self.election.complaint.filter(|_| lately).unwrap_or(now);
        self.election.complaint = Some(since);
        if self.is_io_owner(message.from) && !self.is_leader() && now >= since + suspect / 2 {
            self.raft.transfer_leader(self.id);
        }
    }

    /// How long to give an election. It doubles with each that fails, since a slow disk may be why.
    fn patience(&self, term: u64) -> Duration {
        let failed = term.saturating_sub(self.election.led_term.unwrap_or(self.term()));
        self.timing().suspect / 2 * (1 << failed.min(5))
    }

    /// Stands for leader if it is time, and returns when to look again.
    pub(super) fn watch_leader(&mut self, cx: &mut Context, now: Duration) -> Duration {
        let timing = self.timing();
        if !self.is_led(now, timing.suspect / 2)
            && let Some((message, _)) = self.election.waiting.take().filter(|(_, at)| now < *at + timing.suspect / 2)
            && let Some(message) = self.screen_vote(cx, now, message)
        {
            let _ = self.raft.step(message);
        }
        if self.is_led(now, timing.suspect) {
            return self.election.heard + timing.suspect;
        }
        self.election.led_term.get_or_insert(self.raft.raft.term);
        if !self.raft.raft.promotable() {
            return Duration::MAX;
        }
        let first_at = now + self.turn_to_stand(cx);
        let stand_at = *self.election.stand_at.get_or_insert(first_at);
        if now < stand_at {
            return stand_at;
        }
        if !self.writes.is_empty() || self.raft.raft.raft_log.persisted < self.raft.raft.raft_log.last_index() {
            return Duration::MAX;
        }
        let patience = self.patience(self.term() + 1);
        let next = now + patience / 2 + patience.mul_f64(cx.rng.f64());
        self.election.stand_at = Some(next);
        let _ = self.raft.campaign();
        self.note_role(now);
        next
    }

    /// Controllers stand first, since a leader that owns the components saves them a round trip.
    fn turn_to_stand(&self, cx: &Context) -> Duration {
        let voters = self.image.definition.voters();
        let rivals = voters.iter().filter(|node| Some(**node) != self.election.leader.as_ref() || ***node == cx.node);
        let rank = rivals.take_while(|node| ***node != cx.node).count() as u32;
        self.timing().heartbeat / 2 * rank
    }

    /// Begins or ends this node's time as leader, if Raft has.
    pub(super) fn note_role(&mut self, now: Duration) {
        let term = self.term();
        if self
            .leading
            .take_if(|leading| leading.term != term || self.raft.raft.state != raft::StateRole::Leader)
            .is_some()
        {
            self.clock = Some((self.machine_time(now), now));
            (self.election.leader, self.election.heard, self.election.led_term) = (None, now, None);
            self.election.stand_at.get_or_insert(now + self.image.definition.timing.suspect / 2);
        }
        if self.is_leader() && self.leading.is_none() {
            self.tip = self.tip.take().or_else(|| Some(self.build_tip()));
            let hold = self.timing().hold;
            let unwatched = self.clock.map(|(_, at)| now.saturating_sub(at));
            let time = self.clock.zip(unwatched).map_or(self.tip().time, |((time, _), gap)| time + gap.min(hold));
            self.clock = Some((time.max(self.tip().time), now));
            self.election.stand_at = None;
            self.leading = Some(Leading::new(self, now, unwatched.is_none_or(|gap| gap > hold)));
        }
    }
}
