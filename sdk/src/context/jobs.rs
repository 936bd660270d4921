//! Asking and answering. Every request, in either direction, gets exactly one answer.

use serde_json::Value;

use super::Context;
use crate::event::{Effect, Event, Message};
use crate::{Call, Failure, Job, Offer, Outcome, Request, Verbs, data};

/// A request that has had no answer, and the skill that it names.
#[data]
pub(super) struct Open(Owed, Job, String);

/// Who owes what.
#[data]
#[derive(Copy)]
enum Owed {
    OurReport,
    OurResult,
    TheirReport,
    TheirResult,
}

impl Context {
    /// Answers a request for an offer: with terms, or with the reason why it is infeasible.
    pub fn report(&self, job: &Job, answer: Result<Offer, String>) {
        if self.close(Owed::OurReport, job) {
            self.answer(Message::Report(job.clone(), answer));
        }
    }

    /// Tells the client how its job is going.
    pub fn progress(&self, job: &Job, detail: Value) {
        if self.is_owed(Owed::OurResult, job) {
            self.answer(Message::Progress(job.clone(), detail));
        }
    }

    /// Ends a client's job, if it is open.
    pub fn finish(&self, job: &Job, outcome: Outcome) {
        if self.close(Owed::OurResult, job) {
            self.answer(Message::Finished(job.clone(), outcome));
        }
    }

    /// Ends a client's job as done.
    pub fn done(&self, job: &Job, result: Value) {
        self.finish(job, Ok(result));
    }

    /// Ends a client's job without its being done.
    pub fn fail(&self, job: &Job, failure: Failure) {
        self.finish(job, Err(failure));
    }

    /// Asks a linked component for an offer. The answer comes to `reported`.
    pub fn schedule(&self, provider: &str, skill: &impl Verbs) -> Job {
        let job = self.new_job(provider);
        self.schedule_job(&job, skill, 0);
        job
    }

    /// Asks a linked component for work. The answer comes to `finished`.
    pub fn operate(&self, provider: &str, skill: &impl Verbs) -> Job {
        let job = self.new_job(provider);
        self.operate_job(&job, skill, 0);
        job
    }

    /// A job with an id that this component has not used.
    pub fn new_job(&self, provider: &str) -> Job {
        let last = &mut self.memory.borrow_mut().last_job;
        *last += 1;
        Job { peer: provider.to_owned(), id: last.to_string() }
    }

    /// Like [`schedule`](Self::schedule), for a given job and with a priority.
    pub fn schedule_job(&self, job: &Job, skill: &impl Verbs, priority: i32) {
        self.ask(Owed::TheirReport, Message::Schedule, Request { job: job.clone(), skill: skill.to_call(), priority });
    }

    /// Like [`operate`](Self::operate), for a given job and with a priority. This takes up an offer.
    pub fn operate_job(&self, job: &Job, skill: &impl Verbs, priority: i32) {
        self.ask(Owed::TheirResult, Message::Operate, Request { job: job.clone(), skill: skill.to_call(), priority });
    }

    /// Declines an offer, or stops waiting for one.
    pub fn release(&self, job: &Job) {
        self.close(Owed::TheirReport, job);
        self.send_if_available(job, Message::Release(job.clone()));
    }

    /// Asks a provider to finish an open job with the arguments of `skill` instead.
    pub fn change(&self, job: &Job, skill: &impl Verbs) {
        if self.is_owed(Owed::TheirResult, job) {
            self.send_if_available(job, Message::Change(job.clone(), skill.to_call().args));
        }
    }

    /// Asks a provider to drop an open job. Its end still comes to `finished`.
    pub fn cancel(&self, job: &Job) {
        if self.is_owed(Owed::TheirResult, job) {
            self.send_if_available(job, Message::Cancel(job.clone()));
        }
    }

    fn send_if_available(&self, job: &Job, message: Message) {
        if self.is_available(&job.peer) {
            self.emit(Effect::Send(message));
        }
    }

    /// Does not ask whether the client is available: of the operator that is never said.
    fn answer(&self, message: Message) {
        self.emit(Effect::Send(message));
    }

    fn ask(&self, owed: Owed, message: fn(Request<Call>) -> Message, request: Request<Call>) {
        self.open(owed, &request);
        if self.is_available(&request.job.peer) {
            self.emit(Effect::Send(message(request)));
        } else {
            self.give_up(owed, request.job, Failure::infeasible);
        }
    }

    fn give_up(&self, owed: Owed, job: Job, failure: fn(String) -> Failure) {
        let reason = [&job.peer, " is unavailable"].concat();
        self.follow_with(Event::Message(match owed {
            Owed::TheirReport => Message::Report(job, Err(reason)),
            Owed::TheirResult => Message::Finished(job, Err(failure(reason))),
            Owed::OurReport => Message::Release(job),
            Owed::OurResult => Message::Cancel(job),
        }));
    }

    fn skill_of(&self, owed: Owed, job: &Job) -> Option<String> {
        self.memory.borrow().jobs.iter().find(|open| open.0 == owed && open.1 == *job).map(|open| open.2.clone())
    }

    fn is_owed(&self, owed: Owed, job: &Job) -> bool {
        self.skill_of(owed, job).is_some()
    }

    fn open(&self, owed: Owed, request: &Request<Call>) -> bool {
        let new = !self.is_owed(owed, &request.job);
        if new {
            self.memory.borrow_mut().jobs.push(Open(owed, request.job.clone(), request.skill.name.clone()));
        }
        new
    }

    fn close(&self, owed: Owed, job: &Job) -> bool {
        let jobs = &mut self.memory.borrow_mut().jobs;
        jobs.iter().position(|open| open.0 == owed && open.1 == *job).map(|at| jobs.remove(at)).is_some()
    }

    /// The skill of a client's open job, with other arguments.
    pub(crate) fn changed_call(&self, job: &Job, args: Value) -> Call {
        Call { name: self.skill_of(Owed::OurResult, job).unwrap_or_default(), args }
    }

    pub(crate) fn has_open_jobs(&self) -> bool {
        !self.memory.borrow().jobs.is_empty()
    }

    pub(super) fn abandon(&self, peer: &str) {
        for Open(owed, job, _) in self.memory.borrow().jobs.iter().filter(|open| open.1.peer == peer) {
            self.give_up(*owed, job.clone(), Failure::failed);
        }
    }

    /// Keeps the books on a message, and tells whether it is in order.
    pub(super) fn admit(&self, message: &Message) -> bool {
        match message {
            Message::Schedule(request) => self.open(Owed::OurReport, request),
            Message::Operate(request) => self.open(Owed::OurResult, request),
            Message::Change(job, _) | Message::Cancel(job) => self.is_owed(Owed::OurResult, job),
            Message::Report(job, _) => self.close(Owed::TheirReport, job),
            Message::Progress(job, _) => self.is_owed(Owed::TheirResult, job),
            Message::Finished(job, _) => self.close(Owed::TheirResult, job),
            Message::Release(_) | Message::Note(..) => true,
        }
    }
}
