//! The WebAssembly side: the contract's calls become events, and effects become its imports.

use std::cell::RefCell;
use std::marker::PhantomData;

use bindings::exports::imc::component::{commands, lifecycle, operation, peers, safety, scheduling, signals, timers};
use bindings::imc::component::{clock, outputs, publish, send, types};

use crate::event::{Effect, Event, Message, Setup};
use crate::instance::{Instance, create};
use crate::json::{parse, text};
use crate::{
    Call, Cause, Failure, FailureKind, Job, Level, Offer, Package, Reason, Request, Sample, Span, Time, Value,
};

#[allow(missing_docs, unsafe_code, unreachable_pub, clippy::all, reason = "generated code")]
pub mod bindings {
    wit_bindgen::generate!({
        path: "wit",
        world: "component",
        pub_export_macro: true,
        export_macro_name: "export_world",
    });
}

thread_local! {
    static INSTANCE: RefCell<Option<Box<dyn Instance>>> = const { RefCell::new(None) };
}

/// The exports of the package `P`.
pub struct Guest<P>(PhantomData<P>);

fn with_instance<R>(work: impl FnOnce(&mut (dyn Instance + 'static)) -> R) -> R {
    INSTANCE.with_borrow_mut(|instance| work(instance.as_deref_mut().expect("`init` comes first")))
}

fn step(event: Event) {
    with_instance(|instance| instance.step(Time(clock::now()), event)).into_iter().for_each(perform);
}

fn receive(message: Message) {
    step(Event::Message(message));
}

/// Malformed JSON reads as null, which the handler's own type then refuses.
fn json(text: &str) -> Value {
    parse(text).unwrap_or_default()
}

fn call(name: String, args: &str) -> Call {
    Call { name, args: json(args) }
}

fn request(job: types::Job, task: types::Task) -> Request<Call> {
    Request { job: job.into(), skill: call(task.skill, &task.args), priority: task.priority }
}

fn task(Request { job, skill, priority }: Request<Call>, send: fn(&types::Job, &types::Task)) {
    send(&job.into(), &types::Task { skill: skill.name, args: text(&skill.args), priority });
}

/// Converts both ways between two enums with the same variants.
macro_rules! mirror {
    ($ours:ident, $theirs:ty: $($variant:ident),*) => {
        impl From<$ours> for $theirs {
            fn from(ours: $ours) -> Self {
                match ours { $($ours::$variant => Self::$variant),* }
            }
        }

        impl From<$theirs> for $ours {
            fn from(theirs: $theirs) -> Self {
                match theirs { $(<$theirs>::$variant => Self::$variant),* }
            }
        }
    };
}

mirror!(Reason, lifecycle::Reason: FirstStart, Failover, Move, Swap, Restart, Reconfigure);
mirror!(Cause, safety::Cause: Stopped, Held, Manual);
mirror!(FailureKind, types::Failure: Infeasible, Failed, Cancelled);
mirror!(Level, publish::Level: Debug, Info, Warning, Error);

impl From<types::Job> for Job {
    fn from(types::Job { peer, id }: types::Job) -> Self {
        Self { peer, id }
    }
}

impl From<Job> for types::Job {
    fn from(Job { peer, id }: Job) -> Self {
        Self { peer, id }
    }
}

fn perform(effect: Effect) {
    match effect {
        Effect::Send(message) => transmit(message),
        Effect::Output(signal, sample) => {
            let value = match sample {
                Sample::Bool(bit) => types::Value::Boolean(bit),
                Sample::Integer(whole) => types::Value::Integer(whole),
                Sample::Real(real) => types::Value::Real(real),
                Sample::Bytes(bytes) => types::Value::Bytes(bytes),
            };
            outputs::set(&signal, &value);
        }
        Effect::Timer(timer, Some(after)) => clock::set_timer(&timer, after.as_micros()),
        Effect::Timer(timer, None) => clock::cancel_timer(&timer),
        Effect::Status(status) => publish::status(&status),
        Effect::Skills(skills) => publish::skills(&skills),
        Effect::Alarm(alarm, Some(text)) => publish::raise_alarm(&alarm, &text),
        Effect::Alarm(alarm, None) => publish::clear_alarm(&alarm),
        Effect::Log(level, text) => publish::log(level.into(), &text),
    }
}

fn transmit(message: Message) {
    match message {
        Message::Schedule(request) => task(request, send::schedule),
        Message::Report(job, answer) => {
            let answer = answer.map(|offer| types::Offer {
                cost: offer.cost,
                duration: offer.duration.as_micros(),
                detail: text(&offer.detail),
            });
            send::report(&job.into(), answer.as_ref().map_err(String::as_str));
        }
        Message::Release(job) => send::release(&job.into()),
        Message::Operate(request) => task(request, send::operate),
        Message::Change(job, args) => send::change(&job.into(), &text(&args)),
        Message::Cancel(job) => send::cancel(&job.into()),
        Message::Progress(job, detail) => send::progress(&job.into(), &text(&detail)),
        Message::Finished(job, Ok(result)) => send::done(&job.into(), &text(&result)),
        Message::Finished(job, Err(failure)) => send::failed(&job.into(), failure.kind.into(), &failure.reason),
        Message::Note(peer, note) => send::note(&peer, &note.name, &text(&note.args)),
    }
}

impl<P: Package> lifecycle::Guest for Guest<P> {
    fn describe() -> String {
        crate::describe::<P>()
    }

    fn init(setup: lifecycle::Setup) -> Result<(), String> {
        // The trap that ends a panic says nothing. The host quotes the last error log in its fault.
        std::panic::set_hook(Box::new(|panic| publish::log(publish::Level::Error, &panic.to_string())));
        INSTANCE.set(Some(create::<P>(Setup {
            name: setup.name,
            params: parse(&setup.params)?,
            model: setup.model.as_deref().map(parse).transpose()?,
            links: setup.links.into_iter().map(|link| (link.name, link.peers)).collect(),
            signals: setup.signals,
        })?));
        Ok(())
    }

    fn restore(format: String, state: Vec<u8>) -> Result<(), String> {
        with_instance(|instance| instance.restore(&format, &state))
    }

    fn save() -> Vec<u8> {
        with_instance(|instance| instance.save())
    }

    fn busy() -> bool {
        with_instance(|instance| instance.busy())
    }

    fn started(reason: lifecycle::Reason) {
        step(Event::Started(reason.into()));
    }
}

impl<P> scheduling::Guest for Guest<P> {
    fn request(job: types::Job, task: types::Task) {
        receive(Message::Schedule(request(job, task)));
    }

    fn report(job: types::Job, answer: Result<types::Offer, String>) {
        let read = |offer: types::Offer| Offer {
            // Saved state is JSON, which has no infinity and no NaN.
            cost: if offer.cost.is_finite() { offer.cost } else { f64::MAX },
            duration: Span::micros(offer.duration),
            detail: json(&offer.detail),
        };
        receive(Message::Report(job.into(), answer.map(read)));
    }

    fn release(job: types::Job) {
        receive(Message::Release(job.into()));
    }
}

impl<P> operation::Guest for Guest<P> {
    fn request(job: types::Job, task: types::Task) {
        receive(Message::Operate(request(job, task)));
    }

    fn change(job: types::Job, args: String) {
        receive(Message::Change(job.into(), json(&args)));
    }

    fn cancel(job: types::Job) {
        receive(Message::Cancel(job.into()));
    }

    fn progress(job: types::Job, detail: String) {
        receive(Message::Progress(job.into(), json(&detail)));
    }

    fn done(job: types::Job, outcome: String) {
        receive(Message::Finished(job.into(), Ok(json(&outcome))));
    }

    fn failed(job: types::Job, failure: types::Failure, reason: String) {
        receive(Message::Finished(job.into(), Err(Failure { kind: failure.into(), reason })));
    }
}

impl<P> safety::Guest for Guest<P> {
    fn became_unsafe(cause: safety::Cause) {
        step(Event::Unsafe(cause.into()));
    }

    fn became_safe() {
        step(Event::Safe);
    }
}

impl<P> signals::Guest for Guest<P> {
    fn changed(signal: String, value: types::Value, quality: types::Quality) {
        let sample = match value {
            types::Value::Boolean(bit) => Sample::Bool(bit),
            types::Value::Integer(whole) => Sample::Integer(whole),
            types::Value::Real(real) => Sample::Real(real),
            types::Value::Bytes(bytes) => Sample::Bytes(bytes),
        };
        step(Event::Input(signal, (quality == types::Quality::Good).then_some(sample)));
    }
}

impl<P> timers::Guest for Guest<P> {
    fn fired(timer: String) {
        step(Event::Timer(timer));
    }
}

impl<P> peers::Guest for Guest<P> {
    fn available(peer: String, skills: Vec<String>) {
        step(Event::Peer(peer, Some(skills)));
    }

    fn unavailable(peer: String) {
        step(Event::Peer(peer, None));
    }

    fn note(peer: String, topic: String, body: String) {
        receive(Message::Note(peer, call(topic, &body)));
    }
}

impl<P> commands::Guest for Guest<P> {
    fn jog(command: String, args: String) {
        step(Event::Jog(call(command, &args)));
    }

    fn command(command: String, args: String) {
        step(Event::Command(call(command, &args)));
    }

    fn acknowledged(alarm: String) {
        step(Event::Acknowledged(alarm));
    }

    fn enabled(enabled: bool) {
        step(Event::Enabled(enabled));
    }
}
