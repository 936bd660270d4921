//! Explores the reachable states of a machine, running its real packages through `save` and `restore`.
//!
//! A state (`world`) holds every controller's and model's saved bytes, inbox and timers, and the wires.
//! A move (`machine`) delivers one event, fires one timer, lets time pass, or is something that a person or
//! a fault does. The search is breadth-first over those moves. `docs/verify.md` says what that does and does not cover.

mod guess;
mod machine;
mod report;
mod rig;
mod script;
mod search;
mod steps;
mod world;

use std::time::Duration;

use imc_contract::Runtime;
use imc_machine::Definition;

pub use report::{Bound, Pass, Report, Rule, Trace, TraceStep, Violation};

use crate::machine::{Allowance, Machine};
use crate::search::Explorer;

/// What to explore, and how far.
#[derive(Clone, Debug)]
pub struct Options {
    /// Orders, each `COMPONENT SKILL [KEY=VALUE]...`, placed in this sequence and at any moments.
    /// With none, one is chosen for each skill of each component that no other commands.
    pub orders: Vec<String>,
    /// What a person does to the plant, each `MODEL COMMAND [KEY=VALUE]...`, in this sequence and at any moments.
    pub actions: Vec<String>,
    /// How often a safety input may trip in one run.
    pub trips: u8,
    /// How many device faults may occur in one run.
    pub faults: u8,
    /// The most states of one pass.
    pub most_states: u32,
    /// The machine time within which every order must end.
    pub horizon: Duration,
    /// Whether steps that cannot affect each other are taken in one sequence only. Off, the search is
    /// slower and must come to the same verdict.
    pub reduce: bool,
}

impl Default for Options {
    fn default() -> Self {
        let horizon = Duration::from_mins(10);
        Self {
            orders: Vec::new(),
            actions: Vec::new(),
            trips: 1,
            faults: 1,
            most_states: 2_000_000,
            horizon,
            reduce: true,
        }
    }
}

/// Called now and then with the pass so far. Returns false to stop the search.
pub type Progress<'a> = &'a mut dyn FnMut(&Pass) -> bool;

/// Explores a machine whose packages are ready in `runtime`. The error is a fault in the options, or a package that cannot start.
///
/// It makes several passes, each allowing more disturbances than the last, and ends at the first violation.
pub fn verify(
    definition: &Definition,
    runtime: &mut dyn Runtime,
    options: &Options,
    progress: Progress<'_>,
) -> Result<Report, String> {
    let mut machine = Machine::new(definition, runtime, options)?;
    let mut report = Report::default();
    let start = match machine.start() {
        Ok(start) => start,
        Err(breach) => return Ok(Report { violation: Some(machine.violation(breach, Vec::new())), ..report }),
    };
    let orders = if options.orders.is_empty() { guess::orders(&mut machine, &start) } else { options.orders.clone() };
    let is_idle = orders.is_empty() && options.actions.is_empty();
    let actions = if is_idle { guess::actions(&machine) } else { options.actions.clone() };
    machine.load_script(&orders, &actions)?;
    (report.orders, report.actions) = (orders, actions);
    let most = machine.possible(options.trips, options.faults);
    let mut allowances = Vec::from_iter(
        (0..=most.faults).flat_map(|faults| (0..=most.trips).map(move |trips| Allowance { trips, faults })),
    );
    allowances.sort_by_key(|allowance| u16::from(allowance.trips) + u16::from(allowance.faults));
    for allowance in allowances {
        let (pass, found) = Explorer::run(&mut machine, start.clone(), allowance, progress);
        let stopped = pass.bound == Some(Bound::Stopped);
        report.passes.push(pass);
        report.violation = found.map(|(breach, moves)| {
            let steps = machine.narrate(start.clone(), &moves);
            machine.violation(breach, steps)
        });
        if stopped || report.violation.is_some() {
            break;
        }
    }
    report.exhaustive = report.violation.is_none() && report.passes.iter().all(|pass| pass.bound.is_none());
    Ok(report)
}

/// Takes the steps of a trace as far as the machine still allows them, and explores from there with no
/// further disturbance. The orders and actions are the trace's.
pub fn rerun(
    definition: &Definition,
    runtime: &mut dyn Runtime,
    trace: &Trace,
    options: &Options,
    progress: Progress<'_>,
) -> Result<Report, String> {
    let mut machine = Machine::new(definition, runtime, options)?;
    let mut report = Report { orders: trace.orders.clone(), actions: trace.actions.clone(), ..Report::default() };
    let start = match machine.start() {
        Ok(start) => start,
        Err(breach) => return Ok(Report { violation: Some(machine.violation(breach, Vec::new())), ..report }),
    };
    machine.load_script(&trace.orders, &trace.actions)?;
    let (mut world, mut taken, mut breach) = (start.clone(), Vec::new(), None);
    for step in &trace.steps {
        let open = machine.moves(&world, Allowance { trips: u8::MAX, faults: u8::MAX });
        let Some(chosen) = open.into_iter().find(|open| machine.label(*open) == step.choice) else { break };
        taken.push(chosen);
        breach = machine.apply(&mut world, chosen).err();
        if breach.is_some() {
            break;
        }
    }
    report.followed = Some(taken.len());
    if breach.is_none() {
        let (pass, found) = Explorer::run(&mut machine, world, Allowance::default(), progress);
        report.exhaustive = pass.bound.is_none() && found.is_none();
        report.passes.push(pass);
        if let Some((found, moves)) = found {
            breach = Some(found);
            taken.extend(moves);
        }
    }
    report.violation = breach.map(|breach| {
        let steps = machine.narrate(start, &taken);
        machine.violation(breach, steps)
    });
    Ok(report)
}
