//! Events and effects in plain words, for traces that people read.

use std::fmt::{self, Display, Formatter};
use std::time::Duration;

use crate::{Cause, Effect, Event, Failure, Message, Quality, Reason, choices, format_duration};

fn span(micros: u64) -> String {
    format_duration(Duration::from_micros(micros))
}

impl Display for Event {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Started(Reason::FirstStart) => f.write_str("first start"),
            Self::Started(Reason::Failover) => f.write_str("started after a failover"),
            Self::Started(Reason::Move) => f.write_str("started after a move"),
            Self::Started(Reason::Swap) => f.write_str("started after a swap"),
            Self::Started(Reason::Restart) => f.write_str("started after a restart"),
            Self::Started(Reason::Reconfigure) => f.write_str("started with a new setup"),
            Self::Unsafe(Cause::Stopped) => f.write_str("unsafe: stopped"),
            Self::Unsafe(Cause::Held) => f.write_str("unsafe: held"),
            Self::Unsafe(Cause::Manual) => f.write_str("unsafe: manual mode"),
            Self::Safe => f.write_str("safe"),
            Self::Input { signal, reading } if reading.quality == Quality::Bad => {
                write!(f, "input {signal} cannot be read")
            }
            Self::Input { signal, reading } => write!(f, "input {signal} is {}", reading.value),
            Self::Timer(timer) => write!(f, "timer {timer} fires"),
            Self::PeerAvailable { peer, skills } => write!(f, "{peer} is available (skills: {})", choices(skills)),
            Self::PeerUnavailable { peer } => write!(f, "{peer} is unavailable"),
            Self::Message { from, message } => write!(f, "from {from}: {message}"),
            Self::Jog { command, args } => write!(f, "jog {command} {args}"),
            Self::Command { command, args } => write!(f, "command {command} {args}"),
            Self::Acknowledged(alarm) => write!(f, "alarm {alarm} is acknowledged"),
            Self::Enabled(true) => f.write_str("enabled"),
            Self::Enabled(false) => f.write_str("disabled"),
        }
    }
}

impl Display for Effect {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Send { to, message } => write!(f, "to {to}: {message}"),
            Self::Output { signal, value } => write!(f, "set {signal} to {value}"),
            Self::SetTimer { timer, after_micros } => write!(f, "set timer {timer} to {}", span(*after_micros)),
            Self::CancelTimer(timer) => write!(f, "cancel timer {timer}"),
            Self::Status(status) => write!(f, "publish {status}"),
            Self::Skills(skills) => write!(f, "publish the skills {skills}"),
            Self::RaiseAlarm { alarm, text } => write!(f, "raise alarm {alarm}: {text}"),
            Self::ClearAlarm(alarm) => write!(f, "clear alarm {alarm}"),
            Self::Log { text, .. } => write!(f, "log: {text}"),
        }
    }
}

impl Display for Message {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (kind, about) = self.heading();
        write!(f, "{kind} {about}")?;
        match self {
            Self::Schedule { task, .. } | Self::Operate { task, .. } => write!(f, ", {} {}", task.skill, task.args),
            Self::Offer { offer, .. } => write!(f, ", cost {} in {}", offer.cost, span(offer.duration_micros)),
            Self::Failed { failure: Failure::Cancelled, .. } => f.write_str(", as it was cancelled"),
            Self::Infeasible { reason, .. } | Self::Failed { reason, .. } => write!(f, ", {reason}"),
            Self::Change { args: json, .. }
            | Self::Progress { detail: json, .. }
            | Self::Done { outcome: json, .. }
            | Self::Note { body: json, .. } => write!(f, ", {json}"),
            Self::Release { .. } | Self::Cancel { .. } => Ok(()),
        }
    }
}
