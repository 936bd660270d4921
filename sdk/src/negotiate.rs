//! The contract net: a call for offers, an award, a second choice, and reservation.

use crate::{Context, Job, Offer, Span, Table, Verbs, data};

/// One provider's offer.
#[data]
pub struct Bid {
    /// The provider, and the id under which to award the job.
    pub job: Job,
    /// Its terms.
    pub offer: Offer,
}

/// A call for offers, kept in the client's state.
///
/// Pass it each report, and [`close`](Self::close) it when its deadline fires. Once it
/// [is closed](Self::is_closed), [`next_best`](Self::next_best) gives the winner, and then a second
/// choice if that one fails. End it with [`release`](Self::release).
#[data]
#[derive(Default)]
pub struct Tender {
    silent: Vec<Job>,
    /// Cheapest first. Ties go by the providers' names, so that the order of the answers decides nothing.
    bids: Vec<Bid>,
    refusals: Vec<String>,
}

impl Tender {
    /// Asks each of `providers` for an offer. The timer `deadline` fires after `within`.
    pub fn call<P: AsRef<str>>(
        cx: &Context,
        providers: &[P],
        skill: &impl Verbs,
        priority: i32,
        deadline: &impl Verbs,
        within: Span,
    ) -> Self {
        let ask = |provider: &P| {
            let job = cx.new_job(provider.as_ref());
            cx.schedule_job(&job, skill, priority);
            job
        };
        cx.set_timer(deadline, within);
        Self { silent: providers.iter().map(ask).collect(), ..Self::default() }
    }

    /// Takes a report, and tells whether it was for this tender.
    pub fn report(&mut self, job: &Job, answer: &Result<Offer, String>) -> bool {
        let Some(at) = self.silent.iter().position(|asked| asked == job) else { return false };
        let job = self.silent.remove(at);
        match answer {
            Ok(offer) => {
                let better = |bid: &&Bid| (bid.offer.cost, &bid.job.peer) < (offer.cost, &job.peer);
                self.bids.insert(self.bids.iter().take_while(better).count(), Bid { job, offer: offer.clone() });
            }
            Err(reason) => self.refusals.push(reason.clone()),
        }
        true
    }

    /// Stops waiting for those that have not answered.
    pub fn close(&mut self, cx: &Context) {
        for job in self.silent.drain(..) {
            cx.release(&job);
            self.refusals.push([&job.peer, " did not answer in time"].concat());
        }
    }

    /// Whether no more offers will come.
    pub fn is_closed(&self) -> bool {
        self.silent.is_empty()
    }

    /// Takes the cheapest offer that is left. Award it with [`Context::operate_job`], or release it.
    pub fn next_best(&mut self) -> Option<Bid> {
        (!self.bids.is_empty()).then(|| self.bids.remove(0))
    }

    /// Why the others made no offer.
    pub fn refusals(&self) -> String {
        self.refusals.join("; ")
    }

    /// Lets go of every offer that is left.
    pub fn release(&mut self, cx: &Context) {
        self.close(cx);
        for bid in self.bids.drain(..) {
            cx.release(&bid.job);
        }
    }
}

/// Who holds each of some named resources.
///
/// A holder gets all that it asks for or nothing. Holders that each ask once for all that they need
/// never wait while they hold, and so cannot deadlock.
#[data]
#[derive(Default)]
pub struct Reservations(Table<String>);

impl Reservations {
    /// Who holds `resource`.
    pub fn holder(&self, resource: &str) -> Option<&str> {
        self.0.get(resource).map(String::as_str)
    }

    /// Gives `holder` all of `resources` or none, and tells which.
    pub fn reserve(&mut self, holder: &str, resources: &[String]) -> bool {
        let free = resources.iter().all(|resource| self.holder(resource).is_none_or(|other| other == holder));
        for resource in resources.iter().filter(|_| free) {
            self.0.insert(resource, holder.to_owned());
        }
        free
    }

    /// Frees all that `holder` has.
    pub fn release(&mut self, holder: &str) {
        self.0.retain(|_, other| other != holder);
    }
}
