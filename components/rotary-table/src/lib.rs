//! `std/rotary-table`: brings one of several tools over a dock, and passes the job on to it.

mod model;

use imc_sdk::prelude::*;
use imc_sdk::{Bid, Tender};
use std_kit::indexer::Indexer;

ports! {
    /// Begins a step to the next position.
    output TURN: bool;
    /// On while the table rests at a position.
    input LOCKED: bool;
    /// The position that it rests at or is bound for, from 0.
    input POSITION: i64;
    /// The tools, in the order of their positions.
    #[imc(many)]
    link TOOLS;
    /// The conveyor section that has its dock. Only its model needs it.
    #[imc(optional)]
    link CONVEYOR;
}

const JAM: &str = "jam";

/// What the machine file sets.
#[schema]
pub struct Params {
    /// Where its tools work.
    dock: String,
    /// The skills of its tools, which it offers as its own.
    skills: Vec<String>,
    /// The position of each tool, from 0.
    positions: Table<u8>,
    /// How many positions the table has.
    #[imc(min = 2, default = 4)]
    count: u8,
    /// The longest that turning to a tool may take.
    #[imc(default = "10s")]
    timeout: Span,
    /// How long its tools have to make an offer. Keep it below the order handler's.
    #[imc(default = "500ms")]
    deadline: Span,
}

/// What an operator can do in manual mode.
#[schema]
pub enum Jog {
    /// Turns the table.
    #[imc(jog)]
    Turn,
}

/// The table's timers.
#[data]
pub enum Timer {
    /// The tools' offers for a client's job are due.
    Offers {
        /// That job.
        job: Job,
    },
    /// The table has not reached the tool.
    Turning,
}

#[data]
enum Stage {
    Choosing(Tender),
    Turning(Bid),
    Working(Job),
}

/// The saved state.
#[data]
#[derive(Default)]
pub struct RotaryTable {
    /// Clients' calls for offers, which wait for the tools' offers.
    quotes: Vec<(Job, Tender)>,
    waiting: Queue<Call>,
    task: Option<(Request<Call>, Stage)>,
    indexer: Indexer,
}

fn ask_tools(cx: &Cx<Params>, Request { job, skill, priority }: &Request<Call>) -> Tender {
    let deadline = Timer::Offers { job: job.clone() };
    Tender::call(cx, &cx.providers(TOOLS, &skill.name), skill, *priority, &deadline, cx.params.deadline)
}

/// The best offer of a tender that has closed. The others are released.
fn best(cx: &Context, client: &Job, tender: &mut Tender) -> Result<Bid, String> {
    cx.cancel_timer(&Timer::Offers { job: client.clone() });
    let best = tender.next_best();
    tender.release(cx);
    best.ok_or_else(|| {
        Some(tender.refusals()).filter(|why| !why.is_empty()).unwrap_or(format!("{} has no such tool", cx.name()))
    })
}

fn usable(cx: &Context) -> Result<(), String> {
    cx.in_service().and(cx.alarm(JAM).map_or(Ok(()), Err))
}

impl RotaryTable {
    fn tenders(&mut self) -> impl Iterator<Item = (&Job, &mut Tender)> {
        let choosing = self.task.iter_mut().filter_map(|(request, stage)| match stage {
            Stage::Choosing(tender) => Some((&request.job, tender)),
            _ => None,
        });
        self.quotes.iter_mut().map(|(job, tender)| (&*job, tender)).chain(choosing)
    }

    /// Ends the task before any tool has begun on it.
    fn give_up(&mut self, cx: &Context, failure: Failure) {
        let Some((request, stage)) = self.task.take() else { return };
        match stage {
            Stage::Choosing(mut tender) => tender.release(cx),
            Stage::Turning(Bid { job, .. }) | Stage::Working(job) => cx.release(&job),
        }
        cx.cancel_timer(&Timer::Offers { job: request.job.clone() });
        cx.fail(&request.job, failure);
    }

    /// Takes jobs from the queue until one has a tool, or waits for offers.
    fn choose(&mut self, cx: &Cx<Params>) {
        loop {
            match &mut self.task {
                None => match self.waiting.pop() {
                    Some(request) => self.task = Some((request.clone(), Stage::Choosing(ask_tools(cx, &request)))),
                    None => return,
                },
                Some((request, Stage::Choosing(tender))) if tender.is_closed() => {
                    match best(cx, &request.job, tender) {
                        Ok(bid) => self.task = Some((request.clone(), Stage::Turning(bid))),
                        Err(why) => self.give_up(cx, Failure::infeasible(why)),
                    }
                }
                Some(_) => return,
            }
        }
    }
}

/// A rotary table that brings one of several tools over a dock.
///
/// It offers the skills of its tools as its own, at the best of their costs, and does one job at a
/// time. It does not turn while a tool works.
#[component(name = "std/rotary-table", picture = "picture.svg", model = model::Turret)]
impl Component for RotaryTable {
    type Params = Params;
    type Skill = Call;
    type Command = Jog;
    type Timer = Timer;

    fn check(cx: &Cx<Params>) -> Result<(), String> {
        let Params { positions, count, .. } = &cx.params;
        let stray = cx.peers(TOOLS).iter().find(|tool| positions.get(tool).is_none_or(|position| position >= count));
        stray.map_or(Ok(()), |tool| Err(format!("`positions` must give {tool} a position below {count}")))
    }

    fn skills(cx: &Cx<Params>) -> Option<Value> {
        let kind = json!({ "name": "kind", "type": "text", "optional": true });
        Some(cx.params.skills.iter().map(|name| json!({ "name": name, "args": [kind] })).collect())
    }

    fn schedule(&mut self, cx: &Cx<Params>, request: Request<Call>) {
        self.quotes.push((request.job.clone(), ask_tools(cx, &request)));
    }

    fn operate(&mut self, cx: &Cx<Params>, request: Request<Call>) {
        match usable(cx) {
            Ok(()) => self.waiting.push(request),
            Err(why) => cx.fail(&request.job, Failure::infeasible(why)),
        }
    }

    fn cancel(&mut self, cx: &Cx<Params>, job: Job) {
        self.waiting.cancel(cx, &job);
        match self.task.as_ref().filter(|(request, _)| request.job == job) {
            Some((_, Stage::Working(work))) => cx.cancel(work),
            Some(_) => self.give_up(cx, Failure::cancelled()),
            None => {}
        }
    }

    fn reported(&mut self, _: &Cx<Params>, job: Job, answer: Result<Offer, String>) {
        self.tenders().for_each(|(_, tender)| _ = tender.report(&job, &answer));
    }

    fn finished(&mut self, cx: &Cx<Params>, job: Job, outcome: Outcome) {
        if let Some((request, _)) = self.task.take_if(|(_, stage)| *stage == Stage::Working(job)) {
            cx.finish(&request.job, outcome);
        }
    }

    fn timer(&mut self, cx: &Cx<Params>, timer: Timer) {
        match timer {
            Timer::Offers { job } => {
                self.tenders().filter(|(client, _)| **client == job).for_each(|(_, it)| it.close(cx))
            }
            Timer::Turning => {
                let why = format!("{} did not reach its tool", cx.name());
                cx.raise(JAM, &why);
                self.indexer = Indexer::default();
                self.give_up(cx, Failure::infeasible(why));
            }
        }
    }

    fn acknowledged(&mut self, cx: &Cx<Params>, alarm: &str) {
        cx.clear(alarm);
    }

    fn jog(&mut self, cx: &Cx<Params>, _: Jog) {
        cx.set(TURN, true);
    }

    fn update(&mut self, cx: &Cx<Params>) {
        for (job, mut tender) in self.quotes.extract_if(.., |(_, tender)| tender.is_closed()) {
            let bid = best(cx, &job, &mut tender).inspect(|bid| cx.release(&bid.job));
            let offer =
                |bid: Bid| Offer { detail: json!({ "dock": cx.params.dock, "tool": bid.job.peer }), ..bid.offer };
            cx.report(&job, usable(cx).and(bid).map(offer));
        }
        self.choose(cx);
        let tool = match &self.task {
            Some((request, Stage::Turning(bid))) => Some((request.clone(), bid.job.clone())),
            _ => None,
        };
        let target = tool.as_ref().and_then(|(_, job)| cx.params.positions.get(&job.peer)).map(|it| i64::from(*it));
        let there = target.is_some() && cx.get(POSITION) == target;
        let at_rest = self.indexer.run(cx, TURN, LOCKED, target.is_some() && !there);
        cx.timeout_while(tool.is_some() && !(at_rest && there), &Timer::Turning, cx.params.timeout);
        if let Some((request, job)) = tool.filter(|_| at_rest && there) {
            cx.operate_job(&job, &request.skill, request.priority);
            self.task = Some((request, Stage::Working(job)));
        }
    }

    fn status(&self, cx: &Cx<Params>) -> Value {
        let tool = match &self.task {
            Some((_, Stage::Turning(Bid { job, .. }) | Stage::Working(job))) => Some(&job.peer),
            _ => None,
        };
        json!({ "tool": tool, "angle": cx.get(POSITION).unwrap_or(0).rem_euclid(256) * 360 / i64::from(cx.params.count) })
    }
}

export!(RotaryTable);

#[cfg(test)]
mod tests {
    use imc_sdk::bench::{Bench, Part};
    use std_dispenser::{Dispenser, RUN};

    use super::*;

    #[test]
    fn it_turns_to_the_tool_that_has_the_kind_and_only_then_lets_it_work() {
        let tool = |name, kind| {
            Part::new::<Dispenser>(name).params(json!({ "skill": "top" })).bind(RUN.at(kind)).model(json!({}))
        };
        let params = json!({ "dock": "d", "skills": ["top"], "positions": { "a": 0, "b": 2 } });
        let table = Part::new::<RotaryTable>("table").params(params).link(TOOLS, &["a", "b"]);
        let mut bench = Bench::started([table, tool("a", "nuts"), tool("b", "sugar")]);
        bench.set("table", POSITION, 0);
        bench.set("table", LOCKED, true);
        let order = bench.order("table", "top", json!({ "kind": "sugar" }));
        for position in 1..=2 {
            assert!(bench.is_on("table", TURN));
            bench.set("table", POSITION, position);
            bench.set("table", LOCKED, false);
            bench.wait(Span::secs(1));
            assert_eq!(bench.plant("b")["strokes"], 0);
            bench.set("table", LOCKED, true);
        }
        assert!(bench.finish(&order).is_ok() && !bench.is_on("table", TURN));
        assert_eq!([&bench.plant("a")["strokes"], &bench.plant("b")["strokes"]], [0, 1]);
    }
}
