//! Work that one component asks of another.

use serde_json::Value;

use crate::{Context, Span, data};

/// One piece of work.
#[data]
#[derive(Eq)]
pub struct Job {
    /// The other party: the client in a provider's eyes, and the provider in a client's.
    /// An operator's order comes from `operator`.
    pub peer: String,
    /// Chosen by the client.
    pub id: String,
}

/// A job, and what it is for.
#[data]
pub struct Request<S> {
    /// The job.
    pub job: Job,
    /// The skill, with its arguments.
    pub skill: S,
    /// Higher goes first.
    pub priority: i32,
}

impl<S> Request<S> {
    /// The same job and priority, with the skill in another form.
    pub fn with<T>(self, skill: T) -> Request<T> {
        Request { job: self.job, skill, priority: self.priority }
    }
}

/// A provider's terms.
#[data]
#[derive(Default)]
pub struct Offer {
    /// What clients compare: the least wins.
    pub cost: f64,
    /// How long the work takes.
    pub duration: Span,
    /// Whatever else the client needs to know.
    pub detail: Value,
}

impl Offer {
    /// An offer whose cost is its duration in seconds.
    pub fn taking(duration: Span) -> Self {
        Self { cost: duration.as_secs_f64(), duration, detail: Value::Null }
    }
}

/// How a job ended: with the provider's result, or without being done.
pub type Outcome = Result<Value, Failure>;

/// Why a job ended without being done.
#[data]
pub struct Failure {
    /// What became of it.
    pub kind: FailureKind,
    /// The cause, for an operator.
    pub reason: String,
}

/// What became of a job that was not done.
#[data]
#[derive(Copy, Eq)]
pub enum FailureKind {
    /// It cannot be done as asked, and nothing has moved.
    Infeasible,
    /// It was begun and went wrong.
    Failed,
    /// The client cancelled it.
    Cancelled,
}

impl Failure {
    /// It cannot be done as asked, and nothing has moved.
    pub fn infeasible(reason: impl Into<String>) -> Self {
        Self { kind: FailureKind::Infeasible, reason: reason.into() }
    }

    /// It was begun and went wrong.
    pub fn failed(reason: impl Into<String>) -> Self {
        Self { kind: FailureKind::Failed, reason: reason.into() }
    }

    /// The client cancelled it.
    pub fn cancelled() -> Self {
        Self { kind: FailureKind::Cancelled, reason: "cancelled".to_owned() }
    }
}

/// Requests that wait their turn: by priority, and then by arrival.
#[data]
pub struct Queue<S>(Vec<Request<S>>);

impl<S> Default for Queue<S> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<S> Queue<S> {
    /// Puts a request in its place.
    pub fn push(&mut self, request: Request<S>) {
        let at = self.0.iter().take_while(|ahead| ahead.priority >= request.priority).count();
        self.0.insert(at, request);
    }

    /// Takes the request whose turn it is.
    pub fn pop(&mut self) -> Option<Request<S>> {
        (!self.0.is_empty()).then(|| self.0.remove(0))
    }

    /// Takes out the request for `job`.
    pub fn remove(&mut self, job: &Job) -> Option<Request<S>> {
        self.0.iter().position(|request| request.job == *job).map(|at| self.0.remove(at))
    }

    /// Ends `job` as cancelled if it waits here, and tells whether it did.
    pub fn cancel(&mut self, cx: &Context, job: &Job) -> bool {
        self.remove(job).inspect(|_| cx.fail(job, Failure::cancelled())).is_some()
    }

    /// The requests, next first.
    pub fn iter(&self) -> impl Iterator<Item = &Request<S>> {
        self.0.iter()
    }

    /// The skill that `job` waits with, to change.
    pub fn skill_mut(&mut self, job: &Job) -> Option<&mut S> {
        self.0.iter_mut().find(|request| request.job == *job).map(|request| &mut request.skill)
    }

    /// How many wait.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether none waits.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
