//! A running controller or model: events in, effects and saved state out.

use crate::context::Memory;
use crate::event::{Effect, Event, Message, Setup};
use crate::json::{parse, text};
use crate::{Call, Component, Context, Cx, Failure, Level, Model, Package, Schema, Table, Time, Value, Verbs, decode};

/// The version of what the SDK saves around a component's own state.
const ENVELOPE: u64 = 1;

pub(crate) trait Instance {
    fn context(&self) -> &Context;
    fn load(&mut self, format: &str, state: &Value) -> Result<(), String>;
    fn dump(&self) -> String;
    fn handle(&mut self, event: Event);
    fn update(&mut self);
    fn status(&self) -> Value;
    fn is_working(&self) -> bool;
}

/// Makes the controller of `P`, or its model.
pub(crate) fn create<P: Package>(setup: Setup) -> Result<Box<dyn Instance>, String> {
    if let Some(settings) = &setup.model {
        let (params, settings) = (Schema::from_params(&setup.params)?, Schema::from_params(settings)?);
        let cx = Cx { params, settings, context: Context::new(setup, Table::default()) };
        P::Model::check(&cx)?;
        return Ok(Box::new(Simulated { state: P::Model::default(), cx }));
    }
    let (params, safe_values) = (Schema::from_params(&setup.params)?, P::PORTS.safe_values(&setup.params));
    let cx = Cx { params, settings: (), context: Context::new(setup, safe_values) };
    P::check(&cx)?;
    Ok(Box::new(Controller { state: P::default(), cx }))
}

impl dyn Instance {
    pub(crate) fn step(&mut self, now: Time, event: Event) -> Vec<Effect> {
        self.context().begin(now, event);
        loop {
            while let Some(event) = self.context().next_event() {
                self.handle(event);
            }
            self.update();
            if !self.context().end_pass() {
                return self.context().end(&self.status());
            }
        }
    }

    pub(crate) fn save(&self) -> Vec<u8> {
        let memory = text(&*self.context().memory.borrow());
        format!(r#"{{"sdk":{ENVELOPE},"host":{memory},"state":{}}}"#, self.dump()).into_bytes()
    }

    pub(crate) fn restore(&mut self, format: &str, saved: &[u8]) -> Result<(), String> {
        let saved = parse(str::from_utf8(saved).map_err(|_| "the state is not text")?)?;
        match saved["sdk"].as_u64() {
            Some(ENVELOPE) => {}
            Some(newer) => return Err(format!("the state has SDK format {newer}, and this package reads {ENVELOPE}")),
            None => return Err("the state was not saved by imc-sdk".to_owned()),
        }
        self.context().memory.replace(decode::<Memory>(&saved["host"])?);
        self.load(format, &saved["state"])
    }

    pub(crate) fn busy(&self) -> bool {
        self.context().has_open_jobs() || self.is_working()
    }
}

/// Reads a call that needs no answer. One that does not fit is logged and passed over.
fn understand<V: Verbs>(cx: &Context, call: &Call) -> Option<V> {
    V::from_call(call).inspect_err(|why| cx.log(Level::Warning, &misfit(cx, call, why))).ok()
}

fn misfit(cx: &Context, call: &Call, why: &str) -> String {
    [cx.name(), " cannot take `", &call.name, "`: ", why].concat()
}

struct Controller<P: Package> {
    state: P,
    cx: Cx<P::Params>,
}

impl<P: Package> Controller<P> {
    fn receive(&mut self, message: Message) {
        let Self { state, cx } = self;
        let read = |call: &Call| P::Skill::from_call(call).map_err(|why| misfit(cx, call, &why));
        match message {
            Message::Schedule(request) => match read(&request.skill) {
                Ok(skill) => state.schedule(cx, request.with(skill)),
                Err(reason) => cx.report(&request.job, Err(reason)),
            },
            Message::Operate(request) => match read(&request.skill) {
                Ok(skill) => state.operate(cx, request.with(skill)),
                Err(reason) => cx.fail(&request.job, Failure::infeasible(reason)),
            },
            Message::Change(job, args) => {
                if let Some(skill) = understand(cx, &cx.changed_call(&job, args)) {
                    state.change(cx, job, skill);
                }
            }
            Message::Release(job) => state.release(cx, job),
            Message::Cancel(job) => state.cancel(cx, job),
            Message::Report(job, answer) => state.reported(cx, job, answer),
            Message::Progress(job, detail) => state.progressed(cx, job, detail),
            Message::Finished(job, outcome) => state.finished(cx, job, outcome),
            Message::Note(peer, call) => {
                if let Ok(note) = Verbs::from_call(&call) {
                    state.note(cx, &peer, note);
                }
            }
        }
    }
}

impl<P: Package> Instance for Controller<P> {
    fn context(&self) -> &Context {
        &self.cx
    }

    fn load(&mut self, format: &str, state: &Value) -> Result<(), String> {
        P::read(format, state).map(|state| self.state = state)
    }

    fn dump(&self) -> String {
        text(&self.state)
    }

    fn handle(&mut self, event: Event) {
        let Self { state, cx } = self;
        match event {
            Event::Started(reason) => {
                if let Some(skills) = P::skills(cx) {
                    cx.emit(Effect::Skills(text(&skills)));
                }
                state.started(cx, reason);
            }
            Event::Unsafe(cause) => state.became_unsafe(cx, cause),
            Event::Safe => state.became_safe(cx),
            Event::Input(signal, _) => state.input(cx, &signal),
            Event::Timer(key) => understand(cx, &Call::from_key(&key)).map_or((), |timer| state.timer(cx, timer)),
            Event::Peer(peer, skills) => state.peer(cx, &peer, skills.is_some()),
            Event::Message(message) => self.receive(message),
            Event::Jog(call) => understand(cx, &call).map_or((), |command| state.jog(cx, command)),
            Event::Command(call) => understand(cx, &call).map_or((), |command| state.command(cx, command)),
            Event::Acknowledged(alarm) => state.acknowledged(cx, &alarm),
            Event::Enabled(enabled) => state.enabled(cx, enabled),
        }
    }

    fn update(&mut self) {
        Component::update(&mut self.state, &self.cx);
    }

    fn status(&self) -> Value {
        self.state.status(&self.cx)
    }

    fn is_working(&self) -> bool {
        self.state.busy()
    }
}

struct Simulated<M: Model> {
    state: M,
    cx: Cx<M::Params, M::Settings>,
}

impl<M: Model> Instance for Simulated<M> {
    fn context(&self) -> &Context {
        &self.cx
    }

    fn load(&mut self, _: &str, state: &Value) -> Result<(), String> {
        decode(state).map(|state| self.state = state)
    }

    fn dump(&self) -> String {
        text(&self.state)
    }

    fn handle(&mut self, event: Event) {
        let Self { state, cx } = self;
        match event {
            Event::Started(reason) => state.started(cx, reason),
            Event::Input(signal, _) => state.input(cx, &signal),
            Event::Timer(key) => understand(cx, &Call::from_key(&key)).map_or((), |timer| state.timer(cx, timer)),
            Event::Peer(peer, skills) => state.peer(cx, &peer, skills.is_some()),
            Event::Message(Message::Note(peer, call)) => {
                if let Ok(note) = Verbs::from_call(&call) {
                    state.note(cx, &peer, note);
                }
            }
            Event::Command(call) => match Verbs::from_call(&call) {
                Ok(fault) => {
                    let active = call.args["active"] != false;
                    cx.set_fault(&call.name, active);
                    state.fault(cx, fault, active);
                }
                Err(_) => understand(cx, &call).map_or((), |command| state.command(cx, command)),
            },
            Event::Message(Message::Schedule(request)) => cx.report(&request.job, Err("it is a model".to_owned())),
            Event::Message(Message::Operate(request)) => cx.fail(&request.job, Failure::infeasible("it is a model")),
            _ => {}
        }
    }

    fn update(&mut self) {
        Model::update(&mut self.state, &self.cx);
    }

    fn status(&self) -> Value {
        self.state.status(&self.cx)
    }

    fn is_working(&self) -> bool {
        false
    }
}
