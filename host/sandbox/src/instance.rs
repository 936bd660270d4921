//! One running component: starting it, and turning each event into the call that delivers it.

use imc_contract::{
    Effect, Event, Failure, Fault, FaultKind, Instance, Limits, Message, Name, Outcome, Saved, Setup, Stimulus,
};
use wasmtime::Store;

use crate::bindings::{strings, types};
use crate::host::{Host, fault, quote};
use crate::package::{Compiled, Exports};

/// How many steps' fuel `init` and `restore` get together. Reading state costs more than writing it,
/// and state that could be saved must never be too large to restore.
const START_STEPS: u64 = 8;

/// `describe` runs once, at build time, and returns a picture among other things.
const DESCRIBE_LIMITS: Limits = Limits { fuel: 1_000_000_000, memory: 1 << 30, state: 4 << 20, effects: 1024 };

/// Bytes that one call may pass beyond the state limit, so that a small limit still admits a name.
const COPY_MARGIN: u64 = 4096;

/// How the text of a fault begins when `init` returned an error, and did not trap.
pub const REFUSED_SETUP: &str = "refused its setup";

pub(crate) struct Running {
    store: Store<Host>,
    exports: Exports,
}

impl Running {
    pub(crate) fn new(package: &Compiled, setup: &Setup, state: Option<&Saved>) -> Result<Self, Fault> {
        let failed = |kind, doing: &'static str| {
            move |cause: Fault| fault(if is_limit(cause.kind) { cause.kind } else { kind }, format!("{cause}, {doing}"))
        };
        let mut running = Self::blank(package, setup).map_err(failed(FaultKind::Init, "while starting"))?;
        running
            .call(Some("init"), |exports, store| exports.lifecycle.call_init(store, &setup.into()))
            .map_err(failed(FaultKind::Init, "in `init`"))?
            .map_err(|reason| fault(FaultKind::Init, format!("{REFUSED_SETUP}: {}", quote(&reason))))?;
        if let Some(Saved { format, bytes }) = state {
            running
                .call(Some("restore"), |exports, store| exports.lifecycle.call_restore(store, format, bytes))
                .map_err(failed(FaultKind::Restore, "in `restore`"))?
                .map_err(|reason| {
                    fault(FaultKind::Restore, format!("cannot restore state of format {format}: {}", quote(&reason)))
                })?;
        }
        // These calls belong to no step, so their log lines have nothing to be committed with.
        let host = running.store.data_mut();
        host.finish();
        host.limits = setup.limits;
        Ok(running)
    }

    pub(crate) fn describe(package: &Compiled) -> Result<String, Fault> {
        Self::blank(package, &Setup { limits: DESCRIBE_LIMITS, ..Setup::default() })?
            .call(Some("describe"), |exports, store| exports.lifecycle.call_describe(store))
    }

    /// An instance that has not been called yet, with the fuel for starting.
    fn blank(package: &Compiled, setup: &Setup) -> Result<Self, Fault> {
        let fuel = setup.limits.fuel.saturating_mul(START_STEPS);
        let mut host = Host::new(setup)?;
        host.limits.fuel = fuel;
        host.quiet = Some("init");
        let mut store = Store::new(package.pre.engine(), host);
        store.limiter(|host| host);
        // Oversized data is then refused before it is copied.
        store.set_hostcall_fuel(setup.limits.state.saturating_add(COPY_MARGIN).try_into().unwrap_or(usize::MAX));
        match store.set_fuel(fuel).and_then(|()| package.instantiate(&mut store)) {
            Ok(exports) => Ok(Self { store, exports }),
            Err(error) => Err(store.data().explain(&error)),
        }
    }

    /// Calls the component. `quiet` names the function if it may cause no effect.
    fn call<T>(
        &mut self,
        quiet: Option<&'static str>,
        function: impl FnOnce(&Exports, &mut Store<Host>) -> wasmtime::Result<T>,
    ) -> Result<T, Fault> {
        self.store.data_mut().quiet = quiet;
        function(&self.exports, &mut self.store).map_err(|error| self.store.data().explain(&error))
    }
}

fn is_limit(kind: FaultKind) -> bool {
    matches!(kind, FaultKind::Fuel | FaultKind::Memory | FaultKind::Stack)
}

impl Instance for Running {
    fn step(&mut self, stimulus: &Stimulus) -> Result<Outcome, Fault> {
        let host = self.store.data_mut();
        let limits = host.limits;
        host.time = stimulus.time;
        host.wasi.seed(stimulus.id);
        self.call(None, |exports, store| {
            store.set_fuel(limits.fuel)?;
            deliver(exports, store, &stimulus.event)
        })?;
        let state = self.call(Some("save"), |exports, store| exports.lifecycle.call_save(store))?;
        let (busy, fuel_left) = self
            .call(Some("busy"), |exports, store| Ok((exports.lifecycle.call_busy(&mut *store)?, store.get_fuel()?)))?;
        let host = self.store.data_mut();
        let (effects, host_fuel) = host.finish();
        if state.len() as u64 > limits.state {
            return Err(host.too_much_state());
        }
        if host_fuel > fuel_left {
            return Err(host.out_of_fuel());
        }
        Ok(Outcome { effects, state: state.into(), busy, fuel: limits.fuel - fuel_left + host_fuel })
    }
}

/// Calls a function of an interface, if the component exports that interface.
macro_rules! tell {
    ($interface:expr, $function:ident($($argument:expr),*)) => {
        $interface.as_ref().map_or(Ok(()), |interface| interface.$function($($argument),*))
    };
}

fn deliver(to: &Exports, store: &mut Store<Host>, event: &Event) -> wasmtime::Result<()> {
    match event {
        Event::Started(reason) => to.lifecycle.call_started(store, (*reason).into()),
        Event::Unsafe(cause) => tell!(to.safety, call_became_unsafe(store, (*cause).into())),
        Event::Safe => tell!(to.safety, call_became_safe(store)),
        Event::Input { signal, reading } => {
            tell!(to.signals, call_changed(store, signal, &(&reading.value).into(), reading.quality.into()))
        }
        Event::Timer(timer) => tell!(to.timers, call_fired(store, timer)),
        Event::PeerAvailable { peer, skills } => tell!(to.peers, call_available(store, peer, &strings(skills))),
        Event::PeerUnavailable { peer } => tell!(to.peers, call_unavailable(store, peer)),
        Event::Message { from, message } => deliver_message(to, store, from, message),
        Event::Jog { command, args } => tell!(to.commands, call_jog(store, command, &args.to_string())),
        Event::Command { command, args } => tell!(to.commands, call_command(store, command, &args.to_string())),
        Event::Acknowledged(alarm) => tell!(to.commands, call_acknowledged(store, alarm)),
        Event::Enabled(enabled) => tell!(to.commands, call_enabled(store, *enabled)),
    }
}

fn deliver_message(to: &Exports, store: &mut Store<Host>, from: &Name, message: &Message) -> wasmtime::Result<()> {
    let (_, id) = message.heading();
    let job = &types::Job { peer: from.to_string(), id: id.to_string() };
    let mut refuse = |message| store.data_mut().cause(0, Effect::Send { to: from.clone(), message });
    match message {
        Message::Schedule { .. } if to.scheduling.is_none() => {
            refuse(Message::Infeasible { job: id.clone(), reason: "it makes no offers".to_owned() })
        }
        Message::Operate { .. } if to.operation.is_none() => refuse(Message::Failed {
            job: id.clone(),
            failure: Failure::Infeasible,
            reason: "it takes no jobs".to_owned(),
        }),
        Message::Schedule { task, .. } => tell!(to.scheduling, call_request(store, job, &task.into())),
        Message::Offer { offer, .. } => tell!(to.scheduling, call_report(store, job, Ok(&offer.into()))),
        Message::Infeasible { reason, .. } => tell!(to.scheduling, call_report(store, job, Err(reason))),
        Message::Release { .. } => tell!(to.scheduling, call_release(store, job)),
        Message::Operate { task, .. } => tell!(to.operation, call_request(store, job, &task.into())),
        Message::Change { args, .. } => tell!(to.operation, call_change(store, job, &args.to_string())),
        Message::Cancel { .. } => tell!(to.operation, call_cancel(store, job)),
        Message::Progress { detail, .. } => tell!(to.operation, call_progress(store, job, &detail.to_string())),
        Message::Done { outcome, .. } => tell!(to.operation, call_done(store, job, &outcome.to_string())),
        Message::Failed { failure, reason, .. } => {
            tell!(to.operation, call_failed(store, job, (*failure).into(), reason))
        }
        Message::Note { topic, body } => tell!(to.peers, call_note(store, from, topic, &body.to_string())),
    }
}
