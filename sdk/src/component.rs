//! The events of a controller.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::port::Ports;
use crate::{Cause, Cx, Failure, Job, Model, Offer, Outcome, Reason, Request, Schema, Verbs};

/// The control logic of one device. The type that implements it is the saved state.
///
/// Every handler is optional. After each event [`update`](Self::update) runs, and then
/// [`status`](Self::status). All that the component remembers must be in `self`: the host may
/// replace the instance between any two events.
///
/// The SDK keeps the conversation in order. A request that does not fit [`Skill`](Self::Skill) is
/// refused; an answer, a change or a cancellation comes only for a job that is open; and when a peer
/// is lost, what was asked of it fails and what it asked for is cancelled.
#[allow(unused_variables, reason = "the names document the handlers")]
pub trait Component: Default + Serialize + DeserializeOwned + 'static {
    /// What the machine file sets under `params`: a `#[schema]` struct.
    type Params: Schema;
    /// What it can be asked to do: a `#[schema]` enum, or [`Call`](crate::Call) with [`skills`](Self::skills).
    type Skill: Schema + Verbs;
    /// What an operator can tell it: a `#[schema]` enum.
    type Command: Schema + Verbs;
    /// Its timers: a `#[data]` enum.
    type Timer: Verbs;
    /// What peers tell it outside any job: a `#[data]` enum.
    type Note: Verbs;

    /// Says what is wrong with a setup that the description alone does not rule out.
    fn check(cx: &Cx<Self::Params>) -> Result<(), String> {
        Ok(())
    }

    /// Skills that follow from the parameters, as an array in the description's form.
    fn skills(cx: &Cx<Self::Params>) -> Option<Value> {
        None
    }

    /// It now runs on a new instance.
    fn started(&mut self, cx: &Cx<Self::Params>, reason: Reason) {}

    /// A client asks for an offer. Answer now or later with [`report`](crate::Context::report).
    /// By default an enabled component offers every skill for nothing.
    fn schedule(&mut self, cx: &Cx<Self::Params>, request: Request<Self::Skill>) {
        cx.report(&request.job, cx.in_service().map(|()| Offer::default()));
    }

    /// The client will not take up an offer.
    fn release(&mut self, cx: &Cx<Self::Params>, job: Job) {}

    /// A client asks for work. End it now or later with [`done`](crate::Context::done) or [`fail`](crate::Context::fail).
    fn operate(&mut self, cx: &Cx<Self::Params>, request: Request<Self::Skill>) {
        cx.fail(&request.job, Failure::infeasible([cx.name(), " does no work"].concat()));
    }

    /// The client wants an open job finished with other arguments.
    fn change(&mut self, cx: &Cx<Self::Params>, job: Job, skill: Self::Skill) {}

    /// The client no longer wants an open job, which must still be ended.
    fn cancel(&mut self, cx: &Cx<Self::Params>, job: Job) {}

    /// A provider makes an offer, or says why it cannot.
    fn reported(&mut self, cx: &Cx<Self::Params>, job: Job, answer: Result<Offer, String>) {}

    /// A provider tells how a job is going.
    fn progressed(&mut self, cx: &Cx<Self::Params>, job: Job, detail: Value) {}

    /// A provider has ended a job.
    fn finished(&mut self, cx: &Cx<Self::Params>, job: Job, outcome: Outcome) {}

    /// It may not move. Open jobs stay open, and timeouts are paused already.
    fn became_unsafe(&mut self, cx: &Cx<Self::Params>, cause: Cause) {}

    /// It may move again.
    fn became_safe(&mut self, cx: &Cx<Self::Params>) {}

    /// An input changed in value or quality.
    fn input(&mut self, cx: &Cx<Self::Params>, signal: &str) {}

    /// A timer or a timeout has run out.
    fn timer(&mut self, cx: &Cx<Self::Params>, timer: Self::Timer) {}

    /// A peer came, went, or changed its skills.
    fn peer(&mut self, cx: &Cx<Self::Params>, peer: &str, available: bool) {}

    /// A peer says something outside any job.
    fn note(&mut self, cx: &Cx<Self::Params>, peer: &str, note: Self::Note) {}

    /// An operator moves the device by hand. Outputs set here move although it is unsafe, and go
    /// back to their safe values when the jog ends.
    fn jog(&mut self, cx: &Cx<Self::Params>, command: Self::Command) {}

    /// An operator gives a command that is no jog.
    fn command(&mut self, cx: &Cx<Self::Params>, command: Self::Command) {}

    /// An operator has acknowledged an alarm.
    fn acknowledged(&mut self, cx: &Cx<Self::Params>, alarm: &str) {}

    /// The device was taken out of service, or put back.
    fn enabled(&mut self, cx: &Cx<Self::Params>, enabled: bool) {}

    /// Runs once after every event, like the scan of a PLC: the place to advance a sequence and set outputs.
    fn update(&mut self, cx: &Cx<Self::Params>) {}

    /// What people and the picture see: an object, published when it changes.
    fn status(&self, cx: &Cx<Self::Params>) -> Value {
        Value::Null
    }

    /// Whether it is busy although no job is open.
    fn busy(&self) -> bool {
        false
    }
}

/// A component with all that makes it a package. `#[component]` implements it.
pub trait Package: Component {
    /// Its simulation model, or `()`.
    type Model: Model;
    /// The state format that it writes.
    #[doc(hidden)]
    const FORMAT: &'static str;
    #[doc(hidden)]
    const HEAD: &'static str;
    #[doc(hidden)]
    const PORTS: Ports;
    #[doc(hidden)]
    const PICTURE: Option<&'static str>;

    /// Reads state that was saved in `format`.
    #[doc(hidden)]
    fn read(format: &str, state: &Value) -> Result<Self, String>;
}
