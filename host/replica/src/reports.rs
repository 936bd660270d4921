//! What a node tells the machine about itself: that it is here, what it can run, what its devices
//! read, and whether a change works on it. Each is proposed until the tip shows it.

use std::time::Duration;

use imc_contract::{FaultKind, Name, Runtime};

use crate::image::{Staged, needs_new_instance, offer_when_idle};
use crate::member::Member;
use crate::op::Op;
use crate::replica::Context;
use crate::stock::Stock;
use crate::{Guard, Image};

/// Components that are tried in one turn, which keeps it short of a heartbeat.
const TRIALS_AT_ONCE: usize = 8;

#[derive(Default)]
pub(crate) struct Reports {
    join: Sent,
    prepared: Sent,
    retire: Sent,
    checked: Sent,
    io: Sent,
    /// The number of the last I/O item that was proposed, and of the last that the tip had.
    io_sent: u64,
    io_known: u64,
    trial: Option<Trial>,
}

/// The term in which something was last proposed, and when.
#[derive(Default)]
struct Sent(Option<(u64, Duration)>);

impl Sent {
    /// Whether to propose something that is `wanted`, because it has not been or seems to be lost.
    fn is_due(&mut self, wanted: bool, now: Duration, member: &Member) -> bool {
        let patience = member.tip().definition.timing.heartbeat;
        let due = wanted && self.0.is_none_or(|(term, at)| term != member.term() || now >= at + patience);
        if due || !wanted {
            self.0 = due.then(|| (member.term(), now));
        }
        due
    }
}

/// This node's trial of a staged change.
struct Trial {
    change: u64,
    /// How many of the change's components have been tried.
    tried: usize,
    verdict: Result<Vec<Name>, String>,
}

impl Reports {
    /// Joins, if the tip does not have this process up, and tells whether it has.
    pub(crate) fn join(&mut self, cx: &Context, now: Duration, member: &mut Member) -> bool {
        let state = |member: &Member| member.tip().nodes.get(&cx.node).map(|node| (node.boot, node.up));
        if let Some((replaces, up)) = state(member)
            && self.join.is_due(!up || replaces != cx.boot, now, member)
        {
            member.propose_report(now, Op::Join { node: cx.node.clone(), boot: cx.boot, replaces });
        }
        state(member) == Some((cx.boot, true))
    }

    /// Returns whether there was anything to report.
    pub(crate) fn io(&mut self, cx: &Context, now: Duration, member: &mut Member, guard: &Guard) -> bool {
        let Some(known) = member.tip().nodes.get(&cx.node).filter(|node| node.boot == cx.boot).map(|it| it.reported)
        else {
            return false;
        };
        // What was sent is sent again if the tip has not moved past it for a while.
        if std::mem::replace(&mut self.io_known, known) != known {
            self.io.0 = self.io.0.map(|(term, _)| (term, now));
        }
        if self.io.is_due(self.io_sent > known, now, member) {
            self.io_sent = known;
        }
        let (first, items) = guard.lock().reports_after(self.io_sent.max(known));
        if items.is_empty() {
            return false;
        }
        self.io_sent = first + items.len() as u64 - 1;
        self.io.0.get_or_insert((member.term(), now));
        let seen = member.image.time;
        member.propose_report(now, Op::Io { node: cx.node.clone(), boot: cx.boot, first, items, seen })
    }

    /// Returns whether there is more to do at once.
    pub(crate) fn others(
        &mut self,
        cx: &Context,
        now: Duration,
        member: &mut Member,
        stock: &Stock,
        runtime: &mut dyn Runtime,
    ) -> bool {
        let Some(state) = member.tip().nodes.get(&cx.node) else { return false };
        let (node, undrained) = (|| cx.node.clone(), !state.drained);
        if self.prepared.is_due(state.prepared != stock.ready || state.refused != stock.refused, now, member) {
            member.propose(
                now,
                Op::Prepared { node: node(), ready: stock.ready.clone(), refused: stock.refused.clone() },
            );
        }
        if self.retire.is_due(cx.retiring && undrained, now, member) {
            member.propose(now, Op::Retire { node: node() });
        }
        // The stock follows the committed image, so a change is tried once that has it too.
        let committed = member.image.staged.as_ref().map(|staged| staged.id);
        let staged =
            member.tip().staged.as_ref().filter(|it| Some(it.id) == committed && !it.checked.contains(&cx.node));
        let Some(staged) = staged else {
            (self.trial, self.checked) = (None, Sent::default());
            return false;
        };
        self.trial.take_if(|trial| trial.change != staged.id);
        let trial = self.trial.get_or_insert(Trial { change: staged.id, tried: 0, verdict: Ok(Vec::new()) });
        let before = trial.tried;
        if !trial.proceed(&cx.node, member.tip(), staged, stock, runtime) {
            return trial.tried > before;
        }
        if self.checked.is_due(true, now, member) {
            member.propose(now, Op::Checked { node: node(), change: trial.change, verdict: trial.verdict.clone() });
        }
        false
    }
}

impl Trial {
    /// Starts a few more of the new instances that this node may have to run, and tells whether all are tried.
    fn proceed(&mut self, node: &Name, tip: &Image, staged: &Staged, stock: &Stock, runtime: &mut dyn Runtime) -> bool {
        let (new, mut left) = (&staged.change.definition, TRIALS_AT_ONCE);
        while let (Some((name, config)), Ok(fresh)) = (new.components.get_index(self.tried), &mut self.verdict) {
            let old = tip.definition.components.get(name);
            let arrives = old.is_none_or(|old| needs_new_instance(old, config) || !old.nodes.contains(node));
            let description = new.description(config).filter(|_| arrives && config.nodes.contains(node));
            if let Some(description) = description {
                let title = description.title();
                if let Some(why) = stock.refused.get(&config.package) {
                    self.verdict = Err(format!("{title} is refused: {why}"));
                    break;
                }
                if left == 0 || !stock.ready.contains(&config.package) {
                    return false;
                }
                left -= 1;
                let working = tip.slots.get(name).filter(|slot| !slot.is_faulted());
                let state =
                    working.and_then(|slot| slot.state.as_ref()).filter(|it| description.state.can_read(&it.format));
                match runtime.instantiate(config.package, &config.setup(name), state).map(drop) {
                    Ok(()) => {}
                    Err(fault) if fault.kind != FaultKind::Restore => {
                        self.verdict = Err(format!("{title} cannot start as `{name}`: {fault}"));
                    }
                    Err(_) if staged.change.when_idle && !staged.change.shadow => fresh.push(name.clone()),
                    Err(fault) => {
                        let why = format!("{title} cannot restore the state of `{name}`: {fault}");
                        self.verdict = Err(offer_when_idle(&why, &staged.change));
                    }
                }
            }
            self.tried += 1;
        }
        true
    }
}
