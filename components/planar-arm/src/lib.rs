//! `std/planar-arm`: an armrest on two servo axes.

mod axes;
mod model;
mod point;
mod sheet;

use imc_sdk::Verbs;
use imc_sdk::prelude::*;

use axes::{Axes, Note};
use point::Point;
use sheet::{Command, Params, Skill};

/// Recordings are part of the state, which is replicated at every step.
const MOST_POINTS: usize = 200;
const MOST_RECORDINGS: usize = 8;
/// Targets lie in this middle part of each axis's travel.
const TARGET_AREA: f64 = 0.7;

ports! {
    /// The strain gauge for a push to the right.
    #[imc(optional, unit = "N")]
    input FORCE_X: f64;
    /// The strain gauge for a push forwards.
    #[imc(optional, unit = "N")]
    input FORCE_Y: f64;
    /// The head's tilt to the right.
    #[imc(optional, unit = "°")]
    input TILT_X: f64;
    /// The head's tilt forwards.
    #[imc(optional, unit = "°")]
    input TILT_Y: f64;
    /// Tells a display to show the game's target.
    #[imc(optional)]
    output SHOW_TARGET: bool;
    /// The target, to the right.
    #[imc(optional, unit = "mm", safe = "hold")]
    output TARGET_X: f64;
    /// The target, forwards.
    #[imc(optional, unit = "mm", safe = "hold")]
    output TARGET_Y: f64;
    /// The axis that runs forwards to the right.
    #[imc(skills = ["home", "move", "run"])]
    link RIGHT;
    /// The axis that runs forwards to the left.
    #[imc(skills = ["home", "move", "run"])]
    link LEFT;
}

#[data]
enum Timer {
    /// The end of a session, or of a target.
    Up,
}

#[data]
enum Phase {
    Homing,
    /// The sensors steer it.
    Steered,
    Recording(Vec<Point>),
    /// Along a path, with so many points behind it.
    Following {
        passed: usize,
    },
    Playing {
        target: Point,
        hit: u32,
        missed: u32,
        random: u64,
    },
    /// The order ends like this once both axes are at rest.
    Ending(Result<Value, Failure>),
}

#[data]
#[derive(Default)]
struct Arm {
    queue: Queue<Skill>,
    order: Option<(Request<Skill>, Phase)>,
    axes: Axes,
    recordings: Table<Vec<Point>>,
}

/// An armrest that two servo axes move in a plane, each along one diagonal.
///
/// It goes to a point, follows the head or a force, resists a force, follows a preset or recorded path, or
/// plays a game of targets. Orders queue. If either axis fails, the other stops. A sensor that cannot be read
/// makes it stand still. It is a control example, not a medical device.
#[component(name = "std/planar-arm", picture = "picture.svg", model = model::Person)]
impl Component for Arm {
    type Params = Params;
    type Skill = Skill;
    type Command = Command;
    type Timer = Timer;
    type Note = Note;

    fn check(cx: &Cx<Params>) -> Result<(), String> {
        if cx.peer(RIGHT) == cx.peer(LEFT) { Err("`right` and `left` must be two axes".into()) } else { Ok(()) }
    }

    fn schedule(&mut self, cx: &Cx<Params>, request: Request<Skill>) {
        cx.report(&request.job, self.can(cx, &request.skill).map(|()| Offer::default()));
    }

    fn operate(&mut self, _: &Cx<Params>, request: Request<Skill>) {
        self.queue.push(request);
    }

    fn cancel(&mut self, cx: &Cx<Params>, job: Job) {
        if !self.queue.cancel(cx, &job) {
            self.end(cx, Err(Failure::cancelled()));
        }
    }

    fn finished(&mut self, cx: &Cx<Params>, job: Job, outcome: Outcome) {
        if let Some(failure) = self.axes.finished(&job, outcome) {
            self.end(cx, Err(Failure::failed(failure.reason)));
        }
    }

    fn command(&mut self, _: &Cx<Params>, Command::Forget { name }: Command) {
        self.recordings.remove(&name);
    }

    fn enabled(&mut self, cx: &Cx<Params>, _: bool) {
        if let Err(reason) = cx.in_service() {
            self.end(cx, Err(Failure::failed(reason)));
        }
    }

    fn note(&mut self, cx: &Cx<Params>, peer: &str, note: Note) {
        self.axes.hear(cx, peer, note);
    }

    fn update(&mut self, cx: &Cx<Params>) {
        loop {
            if let Some((request, phase)) = self.order.take() {
                match self.advance(cx, &request.skill, phase) {
                    Phase::Ending(outcome) if self.axes.are_idle() => {
                        cx.cancel_timer(&Timer::Up);
                        let at = self.axes.position().tenths();
                        cx.finish(
                            &request.job,
                            outcome.map(|result| if result.is_null() { encode(&at) } else { result }),
                        );
                    }
                    phase => break self.order = Some((request, phase)),
                }
            }
            let Some(request) = self.queue.pop() else { break };
            match self.can(cx, &request.skill) {
                Ok(()) => self.order = Some((request.clone(), self.begin(cx, &request.skill))),
                Err(reason) => cx.fail(&request.job, Failure::infeasible(reason)),
            }
        }
        cx.set(SHOW_TARGET, self.target().is_some());
        if let Some(target) = self.target() {
            cx.set(TARGET_X, target.x);
            cx.set(TARGET_Y, target.y);
        }
    }

    fn status(&self, _: &Cx<Params>) -> Value {
        let homed = self.axes.are_homed();
        json!({
            "mode": self.order.as_ref().map_or("idle".to_owned(), |(request, _)| request.skill.to_call().name),
            "homed": homed,
            "at": encode(&if homed { self.axes.position().tenths() } else { Point::default() }),
            "target": encode(&self.target()),
            "recordings": self.recordings.keys().collect::<Vec<_>>(),
        })
    }
}

impl Arm {
    fn target(&self) -> Option<Point> {
        if let Some((_, Phase::Playing { target, .. })) = self.order { Some(target) } else { None }
    }

    fn path<'a>(&'a self, cx: &'a Cx<Params>, name: &str) -> &'a [Point] {
        preset(cx, name).or(self.recordings.get(name)).map_or(&[], Vec::as_slice)
    }

    fn can(&self, cx: &Cx<Params>, skill: &Skill) -> Result<(), String> {
        cx.in_service()?;
        let reached = |points: &[Point]| points.iter().all(|point| self.axes.reach(*point));
        let why = match skill {
            Skill::Home => return Ok(()),
            _ if !self.axes.are_homed() => " is not homed; order `home`",
            Skill::Manual { x, y } if !reached(&[Point { x: *x, y: *y }]) => " does not reach that point",
            Skill::Trajectory { name, .. } if self.path(cx, name).is_empty() => " has no path of that name",
            Skill::Trajectory { name, .. } if !reached(self.path(cx, name)) => " does not reach all of that path",
            Skill::Manual { .. } | Skill::Trajectory { .. } => return Ok(()),
            Skill::Head { .. } if cx.is_bound(TILT_X) || cx.is_bound(TILT_Y) => return Ok(()),
            Skill::Head { .. } => " has no tilt sensor",
            _ if !cx.is_bound(FORCE_X) && !cx.is_bound(FORCE_Y) => " has no strain gauge",
            Skill::Record { name, .. } if preset(cx, name).is_some() => " has a preset path of that name",
            Skill::Record { name, .. }
                if self.recordings.len() >= MOST_RECORDINGS && !self.recordings.contains(name) =>
            {
                " has no room for another recording; `forget` one"
            }
            _ => return Ok(()),
        };
        Err([cx.name(), why].concat())
    }

    fn begin(&mut self, cx: &Cx<Params>, skill: &Skill) -> Phase {
        match *skill {
            Skill::Home => {
                self.axes.home(cx);
                Phase::Homing
            }
            Skill::Manual { x, y } => self.arrive_at(cx, Point { x, y }),
            Skill::Trajectory { .. } => Phase::Following { passed: 0 },
            Skill::Head { duration } | Skill::Assist { duration } | Skill::Resist { duration } => {
                cx.set_timeout(&Timer::Up, duration);
                Phase::Steered
            }
            Skill::Record { duration, .. } => {
                cx.set_timeout(&Timer::Up, duration);
                Phase::Recording(Vec::new())
            }
            Skill::Game { each, seed, .. } => {
                let mut random = seed.map_or((cx.now() - Time::ZERO).as_micros(), u64::from);
                Phase::Playing { target: self.show_target(cx, each, &mut random), hit: 0, missed: 0, random }
            }
        }
    }

    fn advance(&mut self, cx: &Cx<Params>, skill: &Skill, mut phase: Phase) -> Phase {
        let (at, near, time_is_up) = (self.axes.position(), cx.params.near, !cx.is_set(&Timer::Up));
        match (&mut phase, skill) {
            (Phase::Homing, _) if self.axes.are_idle() => return self.arrive_at(cx, self.axes.at([0.5; 2])),
            (Phase::Homing | Phase::Ending(_), _) => return phase,
            (Phase::Following { passed }, Skill::Trajectory { name, laps }) => {
                let path = self.path(cx, name);
                let Some(&last) = path.last() else { return self.stop(cx, Err(Failure::failed("its path is gone"))) };
                let left = path.iter().cycle().take(path.len().saturating_mul(*laps as usize)).skip(*passed);
                let Some((skipped, next)) = left.enumerate().find(|(_, point)| (**point - at).length() > near) else {
                    return self.arrive_at(cx, last);
                };
                *passed += skipped;
                let velocity = (*next - at).with_length(cx.params.speed);
                self.axes.run(cx, velocity);
                return phase;
            }
            (Phase::Recording(points), Skill::Record { name, .. }) => {
                let ends = time_is_up || points.len() + 1 >= MOST_POINTS;
                if ends || points.last().is_none_or(|last| (*last - at).length() > near) {
                    // The loop's tolerance may leave it a hair outside the travel.
                    points.push(self.axes.nearest(at.tenths()));
                }
                if ends {
                    let result = json!({ "points": points.len() });
                    self.recordings.insert(name, std::mem::take(points));
                    return self.stop(cx, Ok(result));
                }
            }
            (Phase::Playing { target, hit, missed, random }, Skill::Game { targets, each, .. }) => {
                let reached = (*target - at).length() <= near;
                if reached || time_is_up {
                    *(if reached { &mut *hit } else { &mut *missed }) += 1;
                    if *hit + *missed >= *targets {
                        return self.stop(cx, Ok(json!({ "hit": *hit, "missed": *missed })));
                    }
                    *target = self.show_target(cx, *each, random);
                }
            }
            _ if time_is_up => return self.stop(cx, Ok(Value::Null)),
            _ => {}
        }
        self.axes.run(cx, steering(cx, skill));
        phase
    }

    /// Draws a target that is not reached already, unless the workspace is too small for that.
    fn show_target(&self, cx: &Cx<Params>, each: Span, random: &mut u64) -> Point {
        cx.set_timeout(&Timer::Up, each);
        let mut part = || {
            // Knuth's MMIX generator, of which only the high bits are good.
            *random = random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
            0.5 + TARGET_AREA * ((*random >> 40) as f64 / f64::from(1 << 24) - 0.5)
        };
        let mut draws = (0..20).map(|_| self.axes.at([part(), part()]).tenths());
        let is_far = |target: &Point| (*target - self.axes.position()).length() > 4.0 * cx.params.near;
        draws.find(is_far).unwrap_or(self.axes.at([0.5; 2]))
    }

    fn arrive_at(&mut self, cx: &Cx<Params>, point: Point) -> Phase {
        self.axes.go_straight(cx, point);
        Phase::Ending(Ok(Value::Null))
    }

    fn stop(&mut self, cx: &Cx<Params>, outcome: Outcome) -> Phase {
        self.axes.stop(cx);
        Phase::Ending(outcome)
    }

    /// Cuts the order short. The first cause stands.
    fn end(&mut self, cx: &Cx<Params>, outcome: Outcome) {
        self.axes.stop(cx);
        if let Some((_, phase)) = self.order.as_mut().filter(|(_, phase)| !matches!(phase, Phase::Ending(Err(_)))) {
            *phase = Phase::Ending(outcome);
        }
    }
}

fn preset<'a>(cx: &'a Cx<Params>, name: &str) -> Option<&'a Vec<Point>> {
    cx.params.paths.as_ref()?.get(name)
}

/// The velocity that the person asks for.
fn steering(cx: &Cx<Params>, skill: &Skill) -> Point {
    let params = &cx.params;
    let (sensors, threshold, gain) = match skill {
        Skill::Head { .. } => ([TILT_X, TILT_Y], params.tilt_threshold, params.tilt_gain),
        Skill::Resist { .. } => ([FORCE_X, FORCE_Y], params.resist_threshold, -params.force_gain),
        _ => ([FORCE_X, FORCE_Y], params.assist_threshold, params.force_gain),
    };
    let [Some(x), Some(y)] = sensors.map(|sensor| if cx.is_bound(sensor) { cx.get(sensor) } else { Some(0.0) }) else {
        return Point::default();
    };
    let reading = Point { x, y };
    reading.with_length(((reading.length() - threshold).max(0.0) * gain).clamp(-params.speed, params.speed))
}

export!(Arm);
