//! One run of a scenario.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use imc_contract::{MachineTime, Name, format_duration};
use imc_machine::Definition;
use imc_replica::{Accepted, Change, ChangeState, Command, OrderState};

use super::condition::Condition;
use super::path::{MESSAGES, Memory, Path, World};
use super::step::{Disturbance, Request, Step};
use super::words::spell;
use super::{Case, Outcome, case_error};
use crate::cluster::{ANSWER_PATIENCE, draw};
use crate::{Cluster, Options};

/// How long an order with `--wait`, or a change, may take.
const LONG_PATIENCE: Duration = Duration::from_secs(600);
/// How long a machine gets to become ready. One that does not may be what the scenario is about.
const START_UP: Duration = Duration::from_secs(5);
/// The lines of the journal that come with a failure.
const LAST_LINES: usize = 30;

/// Why a step fails.
type Failure = String;

impl Case {
    /// Runs it once. With `trace`, the outcome holds all that happened.
    pub fn run(&self, seed: u64, trace: bool) -> Outcome {
        let (file, name) = (self.path.clone(), self.script.name.clone());
        let mut outcome =
            Outcome { file, name, seed, seconds: 0.0, shown: Vec::new(), failure: None, trace: String::new() };
        let cluster = match Cluster::new(self.machine.clone(), &self.sandbox, Options::seeded(seed)) {
            Ok(cluster) => cluster,
            Err(why) => return Outcome { failure: Some(self.error("name", &why)), ..outcome },
        };
        let (memory, always, rng) = (Memory::default(), Vec::new(), Rng::with_seed(!seed));
        let mut run = Run { case: self, cluster, memory, always, rng, shown: Vec::new(), orders: BTreeSet::new() };
        outcome.failure = run.all().err();
        if trace || outcome.failure.is_some() {
            outcome.trace = run.cluster.trace(if trace { usize::MAX } else { LAST_LINES });
        }
        Outcome { seconds: (run.cluster.now() - MachineTime(0)).as_secs_f64(), shown: run.shown, ..outcome }
    }

    fn error(&self, key: &str, problem: &str) -> String {
        self.file.error(self.script.number, &[key.to_owned()], problem).to_string()
    }
}

/// All that ends a scenario unless it is expected.
pub(super) fn damage(cluster: &Cluster) -> impl Iterator<Item = String> {
    let of_plant = cluster.plant().damage().iter().map(ToString::to_string);
    of_plant.chain(cluster.faults().iter().cloned()).chain(cluster.breaches().iter().map(ToString::to_string))
}

struct Run<'a> {
    case: &'a Case,
    cluster: Cluster,
    memory: Memory,
    /// The conditions of `always`, each with its line.
    always: Vec<(Condition, &'a str)>,
    rng: Rng,
    shown: Vec<String>,
    orders: BTreeSet<Name>,
}

impl<'a> Run<'a> {
    fn all(&mut self) -> Result<(), String> {
        let Case { file, script, .. } = self.case;
        self.start_up().map_err(|why| self.case.error("name", &format!("the machine does not start: {why}")))?;
        self.memory.began = self.cluster.now();
        self.memory.messages = MESSAGES.map(|kind| (kind, self.cluster.messages(kind))).into();
        for (at, line) in script.steps.iter().enumerate() {
            self.cluster.remark(format!("> {line}"));
            // Damage that a step does at once is put down to that step.
            let done = self.step(line).and_then(|()| self.wait(Duration::ZERO, |_, _| true));
            done.map_err(|why| case_error(file, script, at, &format!("at {}, {why}", self.cluster.now())))?;
        }
        match script.damage.iter().find(|part| !damage(&self.cluster).any(|text| text.contains(*part))) {
            Some(part) => Err(self.case.error("damage", &format!("no damage with `{part}` in it has occurred"))),
            None => Ok(()),
        }
    }

    fn start_up(&mut self) -> Result<(), Failure> {
        self.wait(START_UP, |cluster, _| {
            cluster.status().is_some_and(|status| status.ready && status.nodes.values().all(|node| node.prepared))
        })?;
        if self.case.script.start {
            self.ask(Command::Start { manual: false })??;
        }
        Ok(())
    }

    fn world(&self) -> World<'_> {
        World::new(&self.cluster, &self.memory)
    }

    /// Runs until `done`, for at most `limit`, and tells whether it is. Damage and `always` are watched meanwhile.
    fn wait(&mut self, limit: Duration, done: impl Fn(&Cluster, &World<'_>) -> bool) -> Result<bool, Failure> {
        let Self { case, cluster, memory, always, .. } = self;
        let mut failure = None;
        let over = cluster.run_until(limit, |cluster| {
            let world = World::new(cluster, memory);
            let unexpected = damage(cluster).find(|text| !case.script.damage.iter().any(|part| text.contains(part)));
            failure = unexpected.map(|text| format!("there is damage: {text}")).or_else(|| {
                let (condition, line) = always.iter().find(|(condition, _)| !condition.holds(&world))?;
                Some(format!("`{line}` no longer holds; {}", condition.explain(&world)))
            });
            failure.is_some() || done(cluster, &world)
        });
        failure.map_or(Ok(over), Err)
    }

    fn step(&mut self, line: &'a str) -> Result<(), Failure> {
        let known: Vec<String> = self.memory.values.keys().cloned().collect();
        match Step::parse(line, &known, &|path| self.present(path).map(|value| spell(&value)))? {
            Step::Until(condition, limit) => {
                if !self.until(&condition, limit)? {
                    let found = condition.explain(&self.world());
                    return Err(format!("this has not come true within {}; {found}", format_duration(limit)));
                }
            }
            Step::Expect(condition, span) => {
                if self.wait(span, |_, world| !condition.holds(world))? {
                    return Err(format!("this does not hold; {}", condition.explain(&self.world())));
                }
            }
            Step::Always(condition) => self.always.push((condition, line)),
            Step::Steady(path, span) => {
                let before = self.present(&path)?;
                if self.wait(span, |_, world| world.value(&path) != before)? {
                    return Err(format!(
                        "this was {}, and has changed; {}",
                        spell(&before),
                        self.world().describe(&path)
                    ));
                }
            }
            Step::Wait(range) => {
                let span = draw(&mut self.rng, &range);
                self.wait(span, |_, _| false)?;
            }
            Step::Let(name, path) => drop(self.memory.values.insert(name, self.present(&path)?)),
            Step::Show(path) => self.shown.push(self.world().describe(&path)),
            Step::Ask(request) => self.request(request)?.map_err(|why| format!("this is refused; {why}"))?,
            Step::Refused(request) => match self.request(request)? {
                Ok(()) => return Err("this is not refused".to_owned()),
                Err(why) => drop(self.memory.values.insert("refusal".to_owned(), why.into())),
            },
            Step::Act(action) => self.cluster.act(&action)?,
            Step::Disturb(how, node) => self.disturb(how, node)?,
        }
        Ok(())
    }

    /// Time alone may make a condition true, so it is also looked at when nothing happens.
    fn until(&mut self, condition: &Condition, limit: Duration) -> Result<bool, Failure> {
        let (end, slice) = (self.cluster.now() + limit, self.case.machine.timing.heartbeat);
        while !self.wait(slice.min(end - self.cluster.now()), |_, world| condition.holds(world))? {
            if self.cluster.now() >= end {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn present(&self, path: &Path) -> Result<serde_json::Value, Failure> {
        let world = self.world();
        Some(world.value(path)).filter(|value| !value.is_null()).ok_or_else(|| world.describe(path))
    }

    fn disturb(&mut self, how: Disturbance, node: Option<Name>) -> Result<(), Failure> {
        let cluster = &mut self.cluster;
        let concerned = |node: &&Name| match how {
            Disturbance::Restart => !cluster.is_running(node),
            _ => cluster.is_frozen(node),
        };
        let nodes = node.map_or_else(|| cluster.nodes().filter(concerned).cloned().collect(), |node| vec![node]);
        let act = match how {
            Disturbance::Kill => Cluster::kill,
            Disturbance::Retire => Cluster::retire,
            Disturbance::Restart => Cluster::restart,
            Disturbance::Replace => Cluster::replace,
            Disturbance::Freeze => Cluster::freeze,
            Disturbance::Thaw => Cluster::thaw,
            Disturbance::Cut => Cluster::isolate,
            Disturbance::Heal => {
                cluster.heal();
                return Ok(());
            }
        };
        nodes.iter().try_for_each(|node| act(cluster, node))?;
        if let Disturbance::Retire = how {
            self.wait(ANSWER_PATIENCE, |cluster, _| nodes.iter().all(|node| !cluster.is_running(node)))?;
        }
        Ok(())
    }

    /// The inner error is a refusal.
    fn ask(&mut self, command: Command) -> Result<Result<Accepted, String>, Failure> {
        let ticket = match self.cluster.submit_anywhere(command) {
            Ok(ticket) => ticket,
            Err(refusal) => return Ok(Err(refusal.text)),
        };
        self.wait(ANSWER_PATIENCE, |cluster, _| cluster.answer(ticket).is_some())?;
        Ok(self.cluster.answer(ticket).ok_or("there is no answer")?.clone().map_err(|refusal| refusal.text))
    }

    fn request(&mut self, request: Request) -> Result<Result<(), String>, Failure> {
        match request {
            Request::Command(mut command) => {
                if let Command::ChangeOrder { id, .. } | Command::CancelOrder { id } = &mut command
                    && let Some(last) =
                        self.memory.last_order.as_ref().filter(|_| *id == "last" && !self.orders.contains(id))
                {
                    id.clone_from(last);
                }
                let waits = !matches!(command, Command::Rollback { when_idle: true, .. });
                self.pursue(command, waits)
            }
            Request::Order(command, wait) => self.order(command, wait),
            Request::Swap { component, uses, shadow, when_idle, probation } => {
                let package = self.case.swapped.get(&uses.to_string()).ok_or("a package cannot come from a path")?;
                let running = self.cluster.image().ok_or("no node is running")?.definition();
                match running.with_package(&component, &uses, package.clone()) {
                    Ok(definition) => self.change(Arc::new(definition), when_idle, probation, shadow),
                    Err(problems) => Ok(Err(problems.join("; "))),
                }
            }
            Request::Apply { target, when_idle, probation } => {
                let definition = self.case.applied.get(&target).ok_or("a variant cannot come from a path")?;
                self.cluster.set_file(definition.clone());
                self.change(definition.clone(), when_idle, probation, false)
            }
        }
    }

    fn order(&mut self, mut command: Command, wait: bool) -> Result<Result<(), String>, Failure> {
        let Command::Order { id, .. } = &mut command else { return self.pursue(command, false) };
        if id.is_empty() {
            *id = format!("order-{}", self.orders.len() + 1).into();
        }
        let id = id.clone();
        self.orders.insert(id.clone());
        if let Err(refusal) = self.ask(command)? {
            return Ok(Err(refusal));
        }
        self.memory.last_order = Some(id.clone());
        let order = |cluster: &Cluster| cluster.image()?.order(&id).cloned();
        if wait && !self.wait(LONG_PATIENCE, |cluster, _| order(cluster).is_some_and(|order| !order.state.is_open()))? {
            return Err(format!("the order has not ended within {}", format_duration(LONG_PATIENCE)));
        }
        Ok(match order(&self.cluster).filter(|order| wait && order.state != OrderState::Done) {
            Some(order) => {
                Err(format!("the order is {}: {}", order.state, order.reason.as_deref().unwrap_or_default()))
            }
            None => Ok(()),
        })
    }

    fn change(
        &mut self,
        definition: Arc<Definition>,
        when_idle: bool,
        probation: Duration,
        shadow: bool,
    ) -> Result<Result<(), String>, Failure> {
        let base = self.cluster.image().ok_or("no node is running")?.revision();
        self.pursue(Command::Change(Change { base, definition, when_idle, probation, shadow }), !when_idle)
    }

    /// Gives a command and, if it `waits`, sees to its end any change that it begins.
    fn pursue(&mut self, command: Command, waits: bool) -> Result<Result<(), String>, Failure> {
        let id = match self.ask(command)? {
            Ok(Accepted { change: Some(id), .. }) if waits => id,
            answer => return Ok(answer.map(drop)),
        };
        let ended = |cluster: &Cluster| {
            let change = cluster.image()?.change(id)?;
            matches!(change.state, ChangeState::Done | ChangeState::Refused).then(|| change.reason.clone())
        };
        self.wait(LONG_PATIENCE, |cluster, _| ended(cluster).is_some())?;
        Ok(ended(&self.cluster).ok_or("the change has not ended")?.map_or(Ok(()), Err))
    }
}
