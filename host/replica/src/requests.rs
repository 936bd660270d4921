//! The commands given at this node, from their submission to their committed answer.

use std::collections::VecDeque;
use std::time::Duration;

use imc_contract::Name;

use crate::codec::as_json;
use crate::member::Member;
use crate::op::{CommandId, Op};
use crate::replica::Context;
use crate::{Answer, Command, Image, Output, RefusalKind};

/// How long a command waits for a majority.
const MAJORITY_PATIENCE: Duration = Duration::from_secs(3);
/// How long it waits for the machine to finish starting up, which is mostly compiling.
const START_UP_PATIENCE: Duration = Duration::from_secs(30);
const LOOK_AGAIN: Duration = Duration::from_millis(10);
/// Commands that may wait at one node.
const WAITING: usize = 256;

#[derive(Default)]
pub(crate) struct Requests {
    waiting: VecDeque<Request>,
}

struct Request {
    ticket: u64,
    by: Name,
    command: Box<Command>,
    given: Duration,
    /// Since when it has been waiting for a majority.
    asked: Duration,
    /// The number that it is proposed under. A second try, after an answer of "not ready", takes a new one.
    number: u64,
    /// The machine's count of stops when it was given.
    stops: Option<u64>,
    /// The term in which it was last proposed, and when.
    sent: Option<(u64, Duration)>,
}

impl Requests {
    pub(crate) fn submit(&mut self, cx: &mut Context, now: Duration, by: Name, command: Command) -> u64 {
        let ticket = cx.next_ticket();
        let unfit = match &command {
            Command::Change(change) => as_json::survives(&change.definition).err(),
            _ => None,
        };
        if let Some(error) = unfit {
            answer(cx, ticket, Err(RefusalKind::Invalid.because(format!("the definition cannot be stored: {error}"))));
        } else if self.waiting.len() >= WAITING && command != Command::Stop {
            answer(
                cx,
                ticket,
                Err(RefusalKind::Full.because(format!("{WAITING} commands are already waiting at this node"))),
            );
        } else {
            let command = Box::new(command);
            self.waiting.push_back(Request {
                ticket,
                by,
                command,
                given: now,
                asked: now,
                number: ticket,
                stops: None,
                sent: None,
            });
        }
        ticket
    }

    /// Proposes the commands that are not known to be on their way.
    pub(crate) fn propose(&mut self, cx: &Context, now: Duration, member: &mut Member, resend_after: Duration) {
        // Commands take effect in the order given, except that a stop waits for nothing.
        let mut blocked = false;
        for request in &mut self.waiting {
            let id = CommandId { boot: cx.boot, number: request.number };
            let stops = *request.stops.get_or_insert(member.tip().stops);
            let early = now < request.given + START_UP_PATIENCE && stops == member.tip().stops;
            if request.sent.is_none() && *request.command != Command::Stop {
                blocked = blocked || (early && member.tip().is_too_early(&request.command));
                if blocked {
                    request.asked = now;
                    continue;
                }
            }
            let on_its_way = request.sent.is_some_and(|(term, at)| term == member.term() && now < at + resend_after);
            if !on_its_way && member.tip().answer(id).is_none() {
                request.sent = Some((member.term(), now));
                member
                    .propose(now, Op::Command { id, by: request.by.clone(), stops, command: request.command.clone() });
            }
        }
    }

    /// Hands out the answers that are committed.
    pub(crate) fn collect(&mut self, cx: &mut Context, now: Duration, image: &Image) {
        self.waiting.retain_mut(|request| {
            match image.answer(CommandId { boot: cx.boot, number: request.number }) {
                None => return true,
                Some(Err(refusal))
                    if refusal.kind == RefusalKind::NotReady
                        && now < request.given + START_UP_PATIENCE
                        && request.stops == Some(image.stops) =>
                {
                    (request.number, request.sent) = (cx.next_ticket(), None);
                    return true;
                }
                Some(found) => answer(cx, request.ticket, found.clone()),
            }
            false
        });
    }

    /// Gives up the commands that have waited too long, and returns when to call again.
    pub(crate) fn expire(&mut self, cx: &mut Context, now: Duration) -> Duration {
        self.waiting.retain(|request| {
            let expired = now >= request.asked + MAJORITY_PATIENCE;
            if expired {
                let fate = if request.sent.is_some() { "it may yet take effect" } else { "nothing was done" };
                let text = format!("{} is not in touch with a majority of the nodes; {fate}", cx.node);
                answer(cx, request.ticket, Err(RefusalKind::NoMajority.because(text)));
            }
            !expired
        });
        if self.waiting.is_empty() { Duration::MAX } else { now + LOOK_AGAIN }
    }
}

fn answer(cx: &mut Context, ticket: u64, answer: Answer) {
    cx.out.push_back(Output::Answer { ticket, answer });
}
