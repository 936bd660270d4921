//! Shows a machine losing a controller, and checks what it says against the plant.

mod example;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail, ensure};
use imc_contract::{Direction, Name, Reason, choices};
use imc_hmi::Client;
use imc_machine::Definition;
use imc_node::Disturbance;
use imc_replica::{Command, Happening, OrderState, State, Status};
use imc_sim::PlantClient;

pub(crate) use self::example::Example;
use self::example::{Order, Script};
use crate::client;
use crate::launch::{Launch, Plan, scratch};
use crate::output::say;
use crate::project::Project;

const POLL: Duration = Duration::from_millis(10);

/// The longest wait for any one thing. Compiling the packages in a debug build takes the most.
const PATIENCE: Duration = Duration::from_secs(120);

/// How often a visitor's machine is looked at.
const IDLE_POLL: Duration = Duration::from_millis(200);

/// Runs an example from start to end, or until Ctrl-C if it is to stay.
pub(crate) fn run(example: &Example, stay: bool) -> anyhow::Result<()> {
    let scratch = scratch("imc-demo-")?;
    let machine = example.unpack(scratch.path())?;
    let definition = Project::load(&machine)?.definition;
    say(&format!("{}: {}", example.name, example.script.about));
    say(&format!("Starting a simulated plant and a process for each of {}.", choices(definition.nodes.keys())));

    let plan =
        Plan { machine: machine.file.clone(), data: scratch.path().join("data"), simulated: true, talkative: false };
    let launch = Launch::start(plan, definition.nodes.keys())?;
    let mut demo = Demo {
        plant: PlantClient::new(launch.plant().unwrap_or_default()),
        client: client::connect(&machine)?,
        launch,
        definition,
        script: &example.script,
        open: VecDeque::new(),
        placed: 0,
    };
    demo.until("the nodes to be ready", |_, status| {
        Ok((status.ready && status.nodes.values().all(|node| node.up && node.prepared)).then_some(()))
    })?;
    let page = client::operator_page(&machine, &demo.definition).unwrap_or_default();
    say(&format!("Operator page: {page}\n"));
    demo.show()?;
    if !stay {
        say(&format!("To keep it running and try the page yourself: imc demo {} --stay", example.name));
        return Ok(());
    }
    say(&format!("\nIt keeps producing until Ctrl-C. Open {page}, or try:"));
    say(&format!("  imc status -m {}", machine.file.display()));
    demo.produce()
}

struct Demo<'a> {
    launch: Launch,
    client: Client,
    plant: PlantClient,
    definition: Definition,
    script: &'a Script,
    open: VecDeque<(Name, &'a Order)>,
    placed: usize,
}

impl Demo<'_> {
    fn show(&mut self) -> anyhow::Result<()> {
        self.client.command(&Command::Start { manual: false })?;
        let orders = self.script.orders.len();
        let began = Instant::now();
        self.work_until("the first orders", orders / 2, |demo, _| {
            Ok((demo.placed == orders / 2 && demo.has_room() && began.elapsed() >= demo.script.run_for).then_some(()))
        })?;

        let edge = self.plant.edges(0).map_err(|error| anyhow!(error))?.last().map_or(0, |edge| edge.seq);
        let (component, node, doing) = self.work_until("a stroke", orders, |demo, status| demo.victim(status, edge))?;
        let before = self.client.history(0)?.last().and_then(|note| note.seq).unwrap_or(0);
        let status = self.client.status()?;
        self.launch.disturb(&node, Disturbance::Kill)?;
        let killed = Instant::now();
        let leading = if status.leader.as_ref() == Some(&node) { ", the leader," } else { "" };
        say(&format!("Killed {node}{leading} with SIGKILL while {component} was {doing}."));
        self.tell_of_failover(&node, &status, before)?;

        self.work_until("the orders to end", orders, |demo, _| {
            Ok((demo.placed == orders && demo.open.is_empty() && killed.elapsed() >= demo.script.run_for).then_some(()))
        })?;
        self.launch.disturb(&node, Disturbance::Revive)?;
        let totals = self.work_until("the node to rejoin", orders, |_, status| {
            Ok(status.nodes.get(&node).is_some_and(|it| it.up && it.prepared).then_some(status.totals))
        })?;
        say(&format!("Restarted {node}: it has caught up and stands ready again.\n"));

        let report = self.plant.report().map_err(|error| anyhow!(error))?;
        let damage: Vec<_> = report.damage.iter().map(ToString::to_string).collect();
        ensure!(damage.is_empty(), "the plant saw damage:\n  {}", damage.join("\n  "));
        let done = if orders == 0 { String::new() } else { format!("{} orders done, each once. ", totals.orders_done) };
        say(&format!("{done}The machine never stopped, and the plant saw no damage."));
        Ok(())
    }

    /// The component whose node to kill, once the moment has come: it is busy, and the plant has
    /// seen one of its outputs change since `edge`.
    fn victim(&self, status: &Status, edge: u64) -> anyhow::Result<Option<(Name, Name, &'static str)>> {
        let edges = self.plant.edges(edge).map_err(|error| anyhow!(error))?;
        let last_chance = self.placed == self.script.orders.len() && self.open.is_empty();
        let chosen = |name: &Name| self.script.kill.as_ref().is_none_or(|kill| kill == name);
        Ok(self.definition.components.iter().filter(|(name, _)| chosen(name)).find_map(|(name, component)| {
            let now = status.components.get(name)?;
            let outputs: Vec<_> = component.bound(Direction::Output).map(|(_, binding)| &binding.point).collect();
            let doing = match (now.busy, outputs.is_empty()) {
                (true, false) if edges.iter().any(|edge| outputs.contains(&&edge.address)) => "in mid-stroke",
                (true, true) => "at work",
                _ if last_chance => "running",
                _ => return None,
            };
            Some((name.clone(), now.node.clone()?, doing))
        }))
    }

    fn tell_of_failover(&mut self, lost: &Name, before: &Status, after: u64) -> anyhow::Result<()> {
        let owned = before.components.values().filter(|component| component.node.as_ref() == Some(lost)).count();
        let moved = self.until("the failover", |demo, status| {
            ensure_running(status)?;
            let moves = demo.client.history(after)?.into_iter().filter_map(|note| match note.what {
                Happening::Placed { component, node, from, reason: Reason::Failover, outage_micros } => {
                    (from.as_ref() == Some(lost)).then_some((component, node, outage_micros))
                }
                _ => None,
            });
            Ok(Some(moves.collect::<Vec<_>>()).filter(|moves| moves.len() >= owned))
        })?;
        let heirs: std::collections::BTreeSet<_> = moved.iter().map(|(_, node, _)| node).collect();
        let outage = moved.iter().map(|(.., micros)| *micros).max().unwrap_or(0) as f64 / 1e3;
        let components = choices(moved.iter().map(|(component, ..)| component));
        say(&format!("{} took over {components} with their state. Outage: {outage:.0} ms.", choices(heirs)));
        Ok(())
    }

    /// Places the list over and over, whatever a visitor does to the machine.
    fn produce(&mut self) -> anyhow::Result<()> {
        let mut state = State::Execute;
        loop {
            self.launch.attend(IDLE_POLL)?;
            let Some(status) = self.client.status().ok().filter(|status| status.live) else { continue };
            if std::mem::replace(&mut state, status.state) != state {
                say(&Happening::State { state, reason: status.reason }.to_string());
            }
            // What goes wrong now is the visitor's doing, and the page shows it.
            self.open.retain(|(id, _)| self.client.order(id).is_ok_and(|order| order.state.is_open()));
            if state == State::Execute {
                let _ = self.place(usize::MAX);
            }
        }
    }

    fn has_room(&self) -> bool {
        self.open.len() < self.script.at_once.unwrap_or(1).max(1)
    }

    /// Places orders while there is room, up to this many in all.
    fn place(&mut self, most: usize) -> anyhow::Result<()> {
        let orders = &self.script.orders;
        while self.has_room() && self.placed < most && !orders.is_empty() {
            let (order, id) = (&orders[self.placed % orders.len()], Name::from(format!("demo-{}", self.placed + 1)));
            let (component, skill) = (order.component.clone(), order.skill.clone());
            let args = order.args();
            self.client.command(&Command::Order { id: id.clone(), component, skill, args, priority: 0 })?;
            self.open.push_back((id, order));
            self.placed += 1;
        }
        Ok(())
    }

    /// Tells of the orders that have ended.
    fn collect(&mut self) -> anyhow::Result<()> {
        for (id, wanted) in std::mem::take(&mut self.open) {
            // The node that answers may be a moment behind the one that took the order.
            let Some(order) = self.client.order(&id).ok().filter(|order| !order.state.is_open()) else {
                self.open.push_back((id, wanted));
                continue;
            };
            let reason = order.reason.map(|reason| format!(" ({reason})")).unwrap_or_default();
            ensure!(order.state == wanted.expect.unwrap_or(OrderState::Done), "{wanted}: {}{reason}", order.state);
            let took = (order.ended.unwrap_or(order.placed) - order.placed).as_secs_f64();
            let took = if order.state == OrderState::Done { format!(" in {took:.1} s") } else { reason };
            say(&format!("  {wanted}: {}{took}", order.state));
        }
        Ok(())
    }

    /// Keeps the machine at work, on up to `orders` orders, until `found` has something.
    fn work_until<T>(
        &mut self,
        what: &str,
        orders: usize,
        mut found: impl FnMut(&Self, &Status) -> anyhow::Result<Option<T>>,
    ) -> anyhow::Result<T> {
        self.until(what, |demo, status| {
            ensure_running(status)?;
            demo.collect()?;
            demo.place(orders)?;
            found(demo, status)
        })
    }

    fn until<T>(
        &mut self,
        what: &str,
        mut found: impl FnMut(&mut Self, &Status) -> anyhow::Result<Option<T>>,
    ) -> anyhow::Result<T> {
        let began = Instant::now();
        loop {
            self.launch.attend(POLL)?;
            let status = self.client.status();
            if let Some(status) = status.as_ref().ok().filter(|status| status.live)
                && let Some(found) = found(self, status)?
            {
                return Ok(found);
            }
            if began.elapsed() > PATIENCE {
                let alarms = status.with_context(|| format!("gave up waiting for {what}"))?.alarms;
                bail!("gave up waiting for {what}; alarms: {}", choices(alarms.iter().map(|alarm| &alarm.text)));
            }
        }
    }
}

fn ensure_running(status: &Status) -> anyhow::Result<()> {
    let reason = status.reason.as_deref().unwrap_or("no reason is given");
    ensure!(status.state != State::Held, "the machine is held: {reason}");
    Ok(())
}
