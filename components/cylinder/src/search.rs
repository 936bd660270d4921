//! Distributed backtracking. A cylinder that fits the distance takes part and asks its successor
//! for the rest; on a no, it stands aside and asks for the whole distance.

use imc_sdk::prelude::*;
use std_kit::manipulator::{LineSkill, Plan, Reach};

use crate::{Motion, Params, hindrance, obstruction, successor};

#[data]
#[derive(Default)]
pub(crate) struct Searches {
    open: Vec<(Job, Search)>,
    /// Orders whose plan has been found.
    planned: Queue<Plan>,
}

#[data]
struct Search {
    request: Request<Reach>,
    /// Whether it is an order, and not a request for an offer.
    ordered: bool,
    taking_part: bool,
}

impl Searches {
    pub(crate) fn begin(&mut self, cx: &Cx<Params>, request: Request<Reach>, ordered: bool, rest_out: bool) {
        let taking_part = hindrance(cx).is_none() && cx.params.stroke <= request.skill.distance;
        let looped = request.skill.via.iter().any(|name| name == cx.name());
        let search = Search { request, ordered, taking_part };
        match obstruction(cx).or_else(|| looped.then(|| format!("the line leads back to {}", cx.name()))) {
            Some(why) => self.end(cx, search, Err(why)),
            None => self.ask(cx, search, rest_out),
        }
    }

    pub(crate) fn resume(&mut self, cx: &Cx<Params>, job: &Job, answer: Result<Offer, String>, rest_out: bool) {
        if let Some(at) = self.open.iter().position(|(asked, _)| asked == job) {
            let (_, search) = self.open.remove(at);
            self.consider(cx, search, answer, rest_out);
        }
    }

    pub(crate) fn cancel(&mut self, cx: &Context, job: &Job) {
        if let Some(at) = self.open.iter().position(|(_, search)| search.ordered && search.request.job == *job) {
            cx.release(&self.open.remove(at).0);
            cx.fail(job, Failure::cancelled());
        }
    }

    pub(crate) fn take_planned(&mut self) -> Option<Request<Plan>> {
        self.planned.pop()
    }

    fn ask(&mut self, cx: &Cx<Params>, search: Search, rest_out: bool) {
        let Reach { distance, mut via } = search.request.skill.clone();
        let distance = distance.saturating_sub(if search.taking_part { cx.params.stroke } else { 0 });
        via.push(cx.name().to_owned());
        let answer = match successor(cx, rest_out) {
            Ok(Some(next)) => {
                return self.open.push((cx.schedule(next, &LineSkill::Extend(Reach { distance, via })), search));
            }
            Ok(None) if distance == 0 => Ok(Offer::default()),
            Ok(None) => Err("no strokes of the line add up to it".to_owned()),
            Err(why) => Err(why),
        };
        self.consider(cx, search, answer, rest_out);
    }

    fn consider(&mut self, cx: &Cx<Params>, search: Search, answer: Result<Offer, String>, rest_out: bool) {
        match answer {
            Err(_) if search.taking_part => self.ask(cx, Search { taking_part: false, ..search }, rest_out),
            answer => self.end(cx, search, answer),
        }
    }

    fn end(&mut self, cx: &Cx<Params>, Search { request, ordered, taking_part }: Search, rest: Result<Offer, String>) {
        let found = rest.map(|rest| {
            let mut plan: Plan = decode(&rest.detail).unwrap_or_default();
            if !taking_part {
                return (plan, rest.duration);
            }
            plan.cylinders.insert(0, cx.name().to_owned());
            let own = cx.params.timeout;
            (plan, if cx.params.motion == Motion::Sequential { own + rest.duration } else { own.max(rest.duration) })
        });
        match found {
            Ok((plan, _)) if ordered => self.planned.push(request.with(plan)),
            Err(why) if ordered => cx.fail(&request.job, Failure::infeasible(why)),
            found => cx
                .report(&request.job, found.map(|(plan, time)| Offer { detail: encode(&plan), ..Offer::taking(time) })),
        }
    }
}
