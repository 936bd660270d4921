//! What nodes say to each other. Raft's messages are mirrored here, so that no byte from the network
//! reaches its protobuf parser.

use imc_contract::{MachineTime, Name};
use raft::eraftpb::{self, MessageType};
use serde::{Deserialize, Serialize};

use crate::Checkpoint;
use crate::codec::{self, FormatError, Kind};
use crate::image::Cluster;
use crate::op::Op;
use crate::store::Entry;

/// One message between two nodes. It may be lost, doubled or overtaken.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Packet {
    pub(crate) from: Name,
    /// The sender's Raft id.
    pub(crate) id: u64,
    /// The id of the sender's cluster; zero while it is in none.
    pub(crate) cluster: u64,
    pub(crate) body: Body,
}

impl Packet {
    /// The node that sent it.
    pub fn sender(&self) -> &Name {
        &self.from
    }

    /// Whether it holds a whole image, and so is slow to encode and costly to lose.
    pub fn is_bulk(&self) -> bool {
        matches!(&self.body, Body::Welcome(_) | Body::Raft(Raft { checkpoint: Some(_), .. }))
    }

    /// As bytes.
    pub fn encode(&self) -> Vec<u8> {
        codec::encode(Kind::Packet, self)
    }

    /// Reads what [`encode`](Self::encode) wrote.
    pub fn decode(bytes: &[u8]) -> Result<Self, FormatError> {
        codec::decode(Kind::Packet, bytes)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Body {
    Raft(Raft),
    /// The leader of this term has its log on disk up to this index.
    Stored {
        term: u64,
        index: u64,
    },
    /// Operations that were worked out on the log of this term's leader.
    Propose {
        term: u64,
        ops: Vec<Op>,
    },
    /// A node in no cluster is here.
    Hello(Claim),
    /// A member with no leader is here.
    Knock,
    /// The sender is in a cluster that the receiver is not.
    Known(Standing),
    /// The receiver has a seat in this image's cluster.
    Welcome(Checkpoint),
    /// As of this index, the receiver's id has no seat and will get none.
    Refused {
        id: u64,
        index: u64,
        why: Rejection,
    },
}

/// What a node could found a machine on. The greatest claim founds it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Claim {
    pub(crate) recover: bool,
    pub(crate) generation: u64,
    pub(crate) term: u64,
    pub(crate) index: u64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Standing {
    pub(crate) cluster: Cluster,
    /// Whether the sender knows it to have committed anything.
    pub(crate) established: bool,
    /// Whether the sender is in touch with its leader.
    pub(crate) led: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Rejection {
    /// The definition has no such node.
    Unknown,
    /// Another process has the node's seat.
    Taken,
}

/// The fields of a Raft message that this use of Raft needs, and what a leader adds to them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Raft {
    /// An index into [`KINDS`].
    kind: u8,
    /// The receiver's id, the term, the log term, the index, the commit, the commit's term, and the
    /// hint of a rejection. They go without names, since every heartbeat carries them.
    numbers: [u64; 7],
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    reject: bool,
    /// Whether a vote is asked for at the old leader's wish.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    transfer: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) entries: Vec<Entry>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) checkpoint: Option<Checkpoint>,
    /// From a leader: machine time, and how far its log is on disk.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) lead: Option<(MachineTime, u64)>,
}

/// Append only: the position is the code on the wire.
const KINDS: [MessageType; 11] = [
    MessageType::MsgAppend,
    MessageType::MsgAppendResponse,
    MessageType::MsgHeartbeat,
    MessageType::MsgHeartbeatResponse,
    MessageType::MsgRequestPreVote,
    MessageType::MsgRequestPreVoteResponse,
    MessageType::MsgRequestVote,
    MessageType::MsgRequestVoteResponse,
    MessageType::MsgSnapshot,
    MessageType::MsgTimeoutNow,
    MessageType::MsgTransferLeader,
];

impl Raft {
    pub(crate) fn of(message: &eraftpb::Message) -> Option<Self> {
        let eraftpb::Message { to, term, log_term, index, commit, commit_term, reject_hint, reject, .. } = *message;
        let entries = message.entries.iter().map(|entry| Entry { term: entry.term, data: entry.data.clone() });
        Some(Self {
            kind: KINDS.iter().position(|kind| *kind == message.msg_type)? as u8,
            numbers: [to, term, log_term, index, commit, commit_term, reject_hint],
            reject,
            transfer: message.context == raft::CAMPAIGN_TRANSFER,
            entries: entries.collect(),
            ..Self::default()
        })
    }

    /// None for a message that no node of this release would send.
    pub(crate) fn to_message(&self, from: u64) -> Option<eraftpb::Message> {
        let [to, term, log_term, index, commit, commit_term, reject_hint] = self.numbers;
        // Raft adds to these, and takes a term of zero for a message of its own.
        if term == 0 || self.numbers[1..].iter().any(|number| *number > u64::MAX / 2) {
            return None;
        }
        let mut message = eraftpb::Message {
            msg_type: *KINDS.get(usize::from(self.kind))?,
            from,
            to,
            term,
            log_term,
            index,
            commit,
            commit_term,
            reject_hint,
            reject: self.reject,
            entries: (index + 1..).zip(&self.entries).map(|(index, entry)| entry.to_raft(index)).collect(),
            ..Default::default()
        };
        if self.transfer {
            message.context = raft::CAMPAIGN_TRANSFER.into();
        }
        if message.msg_type == MessageType::MsgSnapshot {
            message.set_snapshot(self.checkpoint.as_ref()?.to_raft());
        }
        Some(message)
    }
}

impl Entry {
    pub(crate) fn to_raft(&self, index: u64) -> eraftpb::Entry {
        eraftpb::Entry { index, term: self.term, data: self.data.clone(), ..Default::default() }
    }
}

impl Checkpoint {
    /// What Raft needs to know of it. The image itself never passes through Raft.
    pub(crate) fn to_raft(&self) -> eraftpb::Snapshot {
        let mut snapshot = eraftpb::Snapshot::default();
        let metadata = snapshot.mut_metadata();
        (metadata.index, metadata.term) = (self.0.index, self.0.term);
        metadata.set_conf_state(conf_state(self.image()));
        snapshot
    }
}

pub(crate) fn conf_state(image: &crate::Image) -> eraftpb::ConfState {
    let ids = |voter: bool| image.seats.values().filter(move |seat| seat.voter == voter).map(|seat| seat.id);
    eraftpb::ConfState::from((ids(true), ids(false)))
}
