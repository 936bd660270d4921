//! The faults, and their cures.

use std::time::Duration;

use fastrand::Rng;
use imc_contract::{MachineTime, Name, Value};
use imc_machine::{Durability, Role};
use imc_replica::Command;
use imc_sim::{Action, Weather};

use super::{Hunt, Subject};

/// In parts per million, each way. A poor crystal drifts by a hundred.
const DRIFT: i64 = 20_000;

/// What can happen in a storm.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Event {
    Kill,
    PowerCut,
    Freeze,
    Isolation,
    Retirement,
    Stall,
    OneWayCut,
    PartialPartition,
    Split,
    BadNetwork,
    SlowDisks,
    ClockDrift,
    Blackout,
    FullDisk,
    BlankReplacement,
    SafetyTrip,
    UnpluggedDevice,
    Stop,
    NodeAddedOrRemoved,
    Rollback,
    Drain,
    Trap,
    Move,
    Swap,
    Apply,
}

use Event::*;

/// Losing one controller at a time, during changes.
const MILD: [Event; 8] = [Kill, PowerCut, Freeze, Isolation, Trap, Move, Swap, Apply];
/// With `MILD`, everything. What is here twice happens more often.
const WILD: [Event; 20] = [
    Retirement,
    Stall,
    OneWayCut,
    PartialPartition,
    Split,
    BadNetwork,
    SlowDisks,
    ClockDrift,
    Blackout,
    FullDisk,
    BlankReplacement,
    SafetyTrip,
    UnpluggedDevice,
    Stop,
    NodeAddedOrRemoved,
    Rollback,
    Drain,
    Isolation,
    BadNetwork,
    Blackout,
];

enum Cure {
    Restart(Name),
    Thaw(Name),
    Heal,
    Weather,
    FreeDisk(Name),
    Act(Action),
    Tell(Command),
}

pub(super) struct Storm {
    mild: bool,
    /// Each storm has only some kinds of event, so that rare ones meet.
    events: Vec<Event>,
    /// The mean time between two events.
    pace: Duration,
    next: MachineTime,
    cures: Vec<(MachineTime, Cure)>,
    weather: Weather,
    /// Whether anything has been done that may rightly hold the machine.
    pub(super) may_hold: bool,
}

impl Storm {
    pub(super) fn new(subject: &Subject, rng: &mut Rng) -> Self {
        let mild = rng.u32(..10) < subject.mild_in_ten;
        let all = MILD.iter().chain(if mild { &[][..] } else { &WILD });
        let mut events: Vec<Event> = all.copied().filter(|_| rng.u32(..10) < if mild { 7 } else { 4 }).collect();
        events.push(MILD[rng.usize(..4)]);
        let pace = subject.storm / [8, 16, 32][rng.usize(..3)];
        Self {
            mild,
            events,
            pace,
            next: MachineTime(0),
            cures: Vec::new(),
            weather: Weather::default(),
            may_hold: !mild,
        }
    }

    pub(super) fn is_mild(&self) -> bool {
        self.mild
    }
}

impl Hunt<'_> {
    /// Does what is due, and tells when there is more.
    pub(super) fn rage(&mut self) -> Result<MachineTime, String> {
        let now = self.cluster.now();
        for (_, cure) in self.storm.cures.extract_if(.., |(due, _)| *due <= now).collect::<Vec<_>>() {
            self.cure(cure)?;
        }
        if now >= self.storm.next {
            let event = self.storm.events[self.rng.usize(..self.storm.events.len())];
            let struck = self.strike(event)?;
            self.count(format!("{event:?}"), struck.into());
            self.give_token();
            // Now and then one event follows hard on another, as when a node fails during a swap.
            let mean = if self.rng.u32(..3) == 0 { Duration::from_millis(10) } else { self.storm.pace };
            self.storm.next = now + mean.mul_f64(2.0 * self.rng.f64());
        }
        Ok(self.storm.cures.iter().map(|(due, _)| *due).fold(self.storm.next, MachineTime::min))
    }

    /// Ends every fault.
    pub(super) fn calm(&mut self) -> Result<(), String> {
        self.cluster.remark("the storm is over".to_owned());
        std::mem::take(&mut self.storm.cures).into_iter().try_for_each(|(_, cure)| self.cure(cure))
    }

    /// Starts the nodes that have ended, as a service manager does.
    pub(super) fn revive(&mut self) -> Result<(), String> {
        self.members().into_iter().try_for_each(|node| self.cure(Cure::Restart(node)))
    }

    fn cure(&mut self, cure: Cure) -> Result<(), String> {
        match cure {
            Cure::Restart(node) if !self.cluster.is_running(&node) => self.cluster.restart(&node)?,
            Cure::Thaw(node) if self.cluster.is_frozen(&node) => self.cluster.thaw(&node)?,
            Cure::Restart(_) | Cure::Thaw(_) => {}
            Cure::Heal => self.cluster.heal(),
            Cure::Weather => self.set_weather(Weather::default()),
            Cure::FreeDisk(node) => {
                self.cluster.fill_disk(&node, false)?;
                self.cure(Cure::Restart(node))?;
            }
            Cure::Act(action) => self.act(&action)?,
            Cure::Tell(command) => drop(self.tell(command)),
        }
        Ok(())
    }

    fn act(&mut self, action: &Action) -> Result<(), String> {
        self.cluster.remark(format!("{action:?}"));
        self.cluster.act(action)
    }

    fn set_weather(&mut self, weather: Weather) {
        self.storm.weather = weather.clone();
        self.cluster.set_weather(weather);
    }

    /// Plans a cure: within a few heartbeats, around `suspect`, around `hold`, or well after the lease.
    fn later(&mut self, cure: Cure) {
        let most = [15, 80, 400, 900][self.rng.usize(..4)];
        self.storm
            .cures
            .push((self.cluster.now() + Duration::from_micros(self.rng.u64(most * 100..most * 1000)), cure));
    }

    /// A running node: often the leader, or the owner of a device. In a mild storm, a controller.
    fn victim(&mut self) -> Option<Name> {
        let (status, mut nodes) = (self.cluster.status()?, self.members());
        nodes.extend(std::iter::repeat_n(status.leader.clone(), nodes.len() / 2).flatten());
        let owners: Vec<Name> = status.devices.values().filter_map(|device| device.node.clone()).collect();
        nodes.extend(owners.iter().cloned());
        let is_controller = |node: &Name| status.nodes.get(node).is_some_and(|node| node.role == Role::Controller);
        nodes.retain(|node| self.cluster.is_running(node) && (!self.storm.mild || is_controller(node)));
        self.pick(&nodes)
    }

    /// Whether the machine is sure to have a majority with its memory, if one more node loses its own.
    fn can_spare_a_node(&self) -> bool {
        let voters = self.cluster.image().map_or(0, |image| image.definition().voters().len());
        let troubled = |cure: &Cure| matches!(cure, Cure::Restart(_) | Cure::FreeDisk(_) | Cure::Thaw(_) | Cure::Heal);
        let changing = self.operator.changes.keys().any(|ticket| self.cluster.answer(*ticket).is_none());
        let staged = self
            .cluster
            .status()
            .and_then(|it| it.change)
            .is_some_and(|it| it.state == imc_replica::ChangeState::Preparing);
        let steady = !self.storm.events.contains(&NodeAddedOrRemoved) || !(changing || staged);
        voters >= 3 && steady && !self.storm.cures.iter().any(|(_, cure)| troubled(cure)) && self.is_whole()
    }

    /// Tells whether the event could happen.
    fn strike(&mut self, event: Event) -> Result<bool, String> {
        let forgets = self.subject.definition.durability == Durability::Memory;
        let one_at_a_time = match event {
            Kill | PowerCut => self.storm.mild || forgets,
            Freeze | Isolation => self.storm.mild,
            Retirement | FullDisk => forgets,
            BlankReplacement => true,
            Blackout if forgets => return Ok(false),
            _ => false,
        };
        if one_at_a_time && !self.can_spare_a_node() {
            return Ok(false);
        }
        let asked = match event {
            Move => self.move_component(),
            Swap => self.swap(),
            Apply => self.apply(),
            Rollback => self.roll_back(),
            Stop => self.tell(Command::Stop),
            NodeAddedOrRemoved if forgets => None,
            NodeAddedOrRemoved => self.change_nodes(),
            Trap | SafetyTrip | UnpluggedDevice => return self.strike_plant(event),
            _ => return self.victim().map_or(Ok(false), |node| self.strike_node(event, node).map(|()| true)),
        };
        Ok(asked.is_some())
    }

    fn strike_plant(&mut self, event: Event) -> Result<bool, String> {
        let definition = &self.subject.definition;
        let (fault, cure) = match event {
            Trap if self.subject.is_cell => {
                self.later(Cure::Tell(Command::Reset { component: "rogue".into() }));
                [Some(Value::Bool(true)), None].map(|value| Action::Set { signal: "rogue.in".into(), value }).into()
            }
            SafetyTrip if let Some(input) = self.pick(&definition.safety.keys().collect::<Vec<_>>()) => {
                [false, true].map(|safe| Action::Safety { input: input.clone(), safe }).into()
            }
            UnpluggedDevice if let Some(device) = self.pick(&definition.devices.keys().collect::<Vec<_>>()) => {
                [false, true].map(|plugged| Action::Plug { device: device.clone(), plugged }).into()
            }
            _ => return Ok(false),
        };
        self.later(Cure::Act(cure));
        self.act(&fault).map(|()| true)
    }

    fn strike_node(&mut self, event: Event, node: Name) -> Result<(), String> {
        let definition = &self.subject.definition;
        self.storm.may_hold |= definition.devices.values().any(|device| device.nodes.contains(&node))
            || definition.components.values().any(|component| component.nodes == [node.clone()]);
        let (members, millis) = (self.members(), |rng: &mut Rng, most: u64| Duration::from_millis(rng.u64(1..most)));
        let other = self.pick(&members).unwrap_or_else(|| node.clone());
        let (cluster, rng) = (&mut self.cluster, &mut self.rng);
        if event == Kill && rng.bool() {
            // Real survivors do not all notice at once.
            for survivor in members.iter().filter(|member| **member != node) {
                let _ = cluster.stall(survivor, Duration::from_micros(rng.u64(..8000)));
            }
        }
        let cure = match event {
            Kill => cluster.kill(&node).map(|()| Cure::Restart(node))?,
            PowerCut => cluster.power_off(&node).map(|()| Cure::Restart(node))?,
            Retirement => return self.retire(node),
            Freeze => cluster.freeze(&node).map(|()| Cure::Thaw(node))?,
            Stall => return cluster.stall(&node, millis(rng, 400)),
            ClockDrift => return cluster.drift(&node, rng.i64(-DRIFT..=DRIFT)),
            BlankReplacement => return cluster.replace(&node),
            FullDisk => cluster.fill_disk(&node, true).map(|()| Cure::FreeDisk(node))?,
            Isolation => cluster.isolate(&node).map(|()| Cure::Heal)?,
            OneWayCut | PartialPartition | Split => {
                let (side, outward): (Vec<bool>, _) = (members.iter().map(|_| rng.bool()).collect(), rng.bool());
                for (from, to) in (0..members.len()).flat_map(|from| (0..members.len()).map(move |to| (from, to))) {
                    let link = [&members[from], &members[to]];
                    let cut = match event {
                        OneWayCut => *link[usize::from(outward)] == node && (side[from] || side[to]),
                        PartialPartition => link.contains(&&node) && link.contains(&&other),
                        _ => side[from] != side[to],
                    };
                    if cut && from != to {
                        cluster.cut(link[0], link[1])?;
                    }
                }
                Cure::Heal
            }
            Blackout => {
                for node in self.cluster.nodes().cloned().collect::<Vec<_>>() {
                    if self.cluster.power_off(&node).is_ok() {
                        self.later(Cure::Restart(node));
                    }
                }
                return Ok(());
            }
            Drain => {
                self.tell(Command::Drain { node: node.clone(), undo: false });
                Cure::Tell(Command::Drain { node, undo: true })
            }
            _ => {
                let mut weather = self.storm.weather.clone();
                if event == SlowDisks {
                    weather.sync = Duration::ZERO..millis(rng, 60);
                } else {
                    [weather.loss, weather.duplication, weather.lateness] =
                        [(); 3].map(|()| 0.4 * rng.f64() * rng.f64());
                    weather.delay = Duration::ZERO..millis(rng, 30) * [1, 20][rng.usize(..2)];
                }
                self.set_weather(weather);
                Cure::Weather
            }
        };
        self.later(cure);
        Ok(())
    }

    /// A node that is asked to stop takes a while, so its restart is tried again after that.
    fn retire(&mut self, node: Name) -> Result<(), String> {
        self.later(Cure::Restart(node.clone()));
        self.storm.cures.push((self.cluster.now() + Duration::from_millis(1500), Cure::Restart(node.clone())));
        self.cluster.retire(&node)
    }
}
