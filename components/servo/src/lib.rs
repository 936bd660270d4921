//! `std/servo`: a linear axis under PID control.

mod control;
mod model;
mod sheet;
#[cfg(test)]
mod tests;

use imc_sdk::prelude::*;

use control::{Goal, Pid, Profile};
use sheet::{Params, Skill};

/// The alarm that stands from a fault until it is acknowledged.
const FAULT: &str = "fault";
/// Homing leaves the switch at this part of the homing speed, so that latency hardly moves the zero.
const CREEP: f64 = 0.2;
/// While it moves, it tells its position this often.
const REPORT: Span = Span::millis(50);
/// How long it may take to come within `tolerance` once the profile has ended.
const SETTLE: Span = Span::secs(2);
/// The loop sleeps once the axis has been in place and quite still for this long.
const DOZE: Span = Span::millis(100);
/// Periods that one tick makes up for. After a longer gap the move just takes longer.
const MOST_MISSED: u64 = 50;

ports! {
    /// The amplifier's command: a magnitude if `reverse` is bound, and otherwise signed.
    #[imc(unit = "V")]
    output DRIVE: f64;
    /// The amplifier's direction: on towards `min`.
    #[imc(optional)]
    output REVERSE: bool;
    /// The encoder, scaled so that it rises towards `max`. Its zero may be anywhere.
    #[imc(unit = "mm")]
    input POSITION: f64;
    /// The limit switch below `min`: on while it is pressed.
    input LOW: bool;
    /// The limit switch above `max`: on while it is pressed.
    input HIGH: bool;
    /// The amplifier's fault contact: on while it has tripped.
    #[imc(optional)]
    input TRIPPED: bool;
}

#[data]
enum Timer {
    Tick,
    Settle,
}

#[data]
enum Note {
    /// To every component that links to the axis.
    At { position: f64, homed: bool, min: f64, max: f64 },
}

#[data]
#[derive(Copy, Default)]
enum Task {
    /// Keeps its place, if it is homed.
    #[default]
    Hold,
    /// Homing: towards the low switch.
    Seek,
    /// Homing: off it again.
    Leave,
    Move {
        to: f64,
        speed: f64,
        acceleration: f64,
    },
    Run {
        velocity: f64,
    },
    /// Its job was cancelled.
    Brake,
}

#[data]
#[derive(Default)]
struct Servo {
    job: Option<Job>,
    task: Task,
    homed: bool,
    /// The position that homing gave the low switch.
    switch: f64,
    /// What is added to the encoder's reading.
    offset: f64,
    /// The position where the present step of homing began.
    start: f64,
    profile: Profile,
    pid: Pid,
    volts: f64,
    /// When the next tick is due; none while the loop is at rest.
    due: Option<Time>,
    /// Where and when the encoder was last seen to move, or had no reason to.
    moved: (f64, Time),
    /// Where and when the encoder's reading last changed at all.
    stirred: (f64, Time),
    /// The position last told, and when.
    told: Option<(f64, Time)>,
}

/// A linear axis with a DC motor, an incremental encoder and two limit switches, under PID control.
///
/// It homes on the low switch, then follows trapezoidal velocity profiles within `min` and `max`. A new order
/// replaces the one under way. At rest its loop sleeps, until the axis is pushed out of `tolerance`. A limit switch, a
/// stall, a lost encoder or too great a following error cuts the drive; acknowledge the alarm, then home again.
#[component(name = "std/servo", picture = "picture.svg", model = model::Motor)]
impl Component for Servo {
    type Params = Params;
    type Skill = Skill;
    type Timer = Timer;

    fn check(cx: &Cx<Params>) -> Result<(), String> {
        if cx.params.min >= cx.params.max {
            return Err("`min` must be below `max`".into());
        }
        let period = Span::millis(1)..=Span::millis(100);
        if period.contains(&cx.params.period) { Ok(()) } else { Err("`period` must be from 1ms to 100ms".into()) }
    }

    fn started(&mut self, cx: &Cx<Params>, reason: Reason) {
        // The encoder's counter may have lost power too.
        if reason == Reason::Restart {
            self.give_up(cx, "was restarted and must be homed again");
        } else if self.homed && self.switch != cx.params.min - cx.params.overtravel {
            self.give_up(cx, "has a new zero and must be homed again");
        }
        self.told = None;
    }

    fn schedule(&mut self, cx: &Cx<Params>, request: Request<Skill>) {
        cx.report(&request.job, self.plan(cx, &request.skill).map(|_| Offer::default()));
    }

    fn operate(&mut self, cx: &Cx<Params>, Request { job, skill, .. }: Request<Skill>) {
        match self.plan(cx, &skill) {
            Err(reason) => cx.fail(&job, Failure::infeasible(reason)),
            Ok(task) => {
                if let Some(earlier) = self.job.replace(job) {
                    cx.fail(&earlier, Failure::failed([cx.name(), " was given another order"].concat()));
                }
                self.homed &= task != Task::Seek;
                (self.task, self.start) = (task, self.position(cx).unwrap_or(self.profile.position));
            }
        }
    }

    fn change(&mut self, cx: &Cx<Params>, _: Job, skill: Skill) {
        if let (Task::Move { .. } | Task::Run { .. }, Ok(task @ (Task::Move { .. } | Task::Run { .. }))) =
            (self.task, self.plan(cx, &skill))
        {
            self.task = task;
        }
    }

    fn cancel(&mut self, _: &Cx<Params>, _: Job) {
        self.task = Task::Brake;
    }

    fn timer(&mut self, cx: &Cx<Params>, timer: Timer) {
        let outcome = match timer {
            Timer::Tick => self.tick(cx),
            Timer::Settle => Err("does not settle within its tolerance"),
        };
        outcome.unwrap_or_else(|cause| self.fault(cx, cause));
    }

    fn peer(&mut self, _: &Cx<Params>, _: &str, _: bool) {
        self.told = None;
    }

    fn acknowledged(&mut self, cx: &Cx<Params>, alarm: &str) {
        cx.clear(alarm);
    }

    fn enabled(&mut self, cx: &Cx<Params>, enabled: bool) {
        if !enabled {
            self.give_up(cx, "was disabled");
        }
    }

    fn update(&mut self, cx: &Cx<Params>) {
        if !cx.may_move() {
            // It may be moved by hand meanwhile, and must not jump back.
            self.rest(cx);
            self.profile.position = self.position(cx).unwrap_or(self.profile.position);
            if self.task == Task::Brake {
                self.end(cx, Err(Failure::cancelled()));
            }
        } else if let Err(cause) = self.watch_switches(cx) {
            self.fault(cx, cause);
        } else if self.due.is_none() && (self.task != Task::Hold || (self.homed && self.is_off_target(cx))) {
            self.wake(cx);
        }
        let unsigned = cx.is_bound(REVERSE);
        cx.set(DRIVE, if unsigned { self.volts.abs() } else { self.volts });
        cx.set(REVERSE, self.volts < 0.0);
        self.tell(cx);
    }

    fn status(&self, cx: &Cx<Params>) -> Value {
        let Params { min, max, .. } = cx.params;
        let position = self.told.filter(|_| self.homed).map(|(position, _)| position);
        let state = match self.task {
            _ if cx.alarm(FAULT).is_some() => "fault",
            Task::Seek | Task::Leave => "homing",
            Task::Hold if self.homed => "holding",
            Task::Hold => "not-homed",
            Task::Move { .. } | Task::Run { .. } | Task::Brake => "moving",
        };
        let travel = position.map(|position| hundredths((position - min) / (max - min)));
        json!({ "state": state, "position": position.map(hundredths), "travel": travel })
    }
}

impl Servo {
    fn position(&self, cx: &Cx<Params>) -> Option<f64> {
        cx.get(POSITION).map(|reading| reading + self.offset)
    }

    fn is_off_target(&self, cx: &Cx<Params>) -> bool {
        self.position(cx).is_some_and(|position| (self.profile.position - position).abs() > cx.params.tolerance)
    }

    fn plan(&self, cx: &Cx<Params>, skill: &Skill) -> Result<Task, String> {
        cx.in_service()?;
        let params = &cx.params;
        let refuse = |why: &str| Err([cx.name(), why].concat());
        let within = |asked: Option<f64>, most: f64| asked.map_or(most, |asked| asked.clamp(most * 1e-6, most));
        match *skill {
            _ if cx.alarm(FAULT).is_some() => refuse(" has a fault; acknowledge its alarm"),
            Skill::Home => Ok(Task::Seek),
            _ if !self.homed => refuse(" is not homed"),
            Skill::Move { to, .. } if !(params.min..=params.max).contains(&to) => refuse(" does not reach that far"),
            Skill::Move { to, speed, acceleration } => Ok(Task::Move {
                to,
                speed: within(speed, params.speed),
                acceleration: within(acceleration, params.acceleration),
            }),
            Skill::Run { velocity } => Ok(Task::Run { velocity: velocity.clamp(-params.speed, params.speed) }),
        }
    }

    fn goal(&self, params: &Params) -> Goal {
        let Params { min, max, overtravel, homing_speed, acceleration, .. } = *params;
        let (to, speed) = match self.task {
            Task::Move { to, speed, acceleration } => return Goal { to, speed, acceleration },
            Task::Seek => (self.start - (max - min) - 4.0 * overtravel, homing_speed),
            Task::Leave => (self.start + 4.0 * overtravel, homing_speed * CREEP),
            Task::Run { velocity } => (if velocity < 0.0 { min } else { max }, velocity.abs()),
            Task::Hold | Task::Brake => (self.profile.position, 0.0),
        };
        Goal { to, speed, acceleration }
    }

    /// Acts on a switch as soon as it changes, without waiting for a tick.
    fn watch_switches(&mut self, cx: &Cx<Params>) -> Result<(), &'static str> {
        let (Some(position), params) = (self.position(cx), &cx.params) else { return Ok(()) };
        match self.task {
            Task::Hold if self.due.is_none() && self.volts == 0.0 => {}
            _ if cx.is_on(TRIPPED) => return Err("has a tripped amplifier"),
            Task::Seek if cx.is_on(LOW) => (self.task, self.start) = (Task::Leave, position),
            Task::Leave if cx.is_off(LOW) => {
                self.switch = params.min - params.overtravel;
                let shift = self.switch - position;
                self.offset += shift;
                self.profile.position += shift;
                self.homed = true;
                self.task =
                    Task::Move { to: params.min, speed: params.homing_speed, acceleration: params.acceleration };
            }
            _ if cx.is_on(LOW) && self.homed && self.profile.velocity <= 0.0 => {
                return Err("ran into its low limit switch");
            }
            _ if cx.is_on(HIGH) && self.task != Task::Seek => return Err("ran into its high limit switch"),
            _ => {}
        }
        Ok(())
    }

    fn wake(&mut self, cx: &Cx<Params>) {
        let position = self.position(cx).unwrap_or(self.profile.position);
        if !self.homed {
            self.profile.position = position;
        }
        self.moved = (position, cx.now());
        self.due = Some(cx.now() + cx.params.period);
        cx.set_timer(&Timer::Tick, cx.params.period);
    }

    /// Cuts the drive.
    fn rest(&mut self, cx: &Cx<Params>) {
        (self.volts, self.profile.velocity, self.pid) = (0.0, 0.0, Pid::default());
        self.sleep(cx);
    }

    fn sleep(&mut self, cx: &Cx<Params>) {
        self.due = None;
        self.pid.interrupt();
        cx.cancel_timer(&Timer::Tick);
        cx.cancel_timer(&Timer::Settle);
    }

    fn tick(&mut self, cx: &Cx<Params>) -> Result<(), &'static str> {
        let (Some(due), params, now) = (self.due, &cx.params, cx.now()) else { return Ok(()) };
        let position = self.position(cx).ok_or("cannot read its encoder")?;
        if cx.get(LOW).and(cx.get(HIGH)).is_none() {
            return Err("cannot read its limit switches");
        }

        // Ticks keep to a fixed grid, so the profile is the same however late they come.
        let (goal, dt) = (self.goal(params), params.period.as_secs_f64());
        let missed = (now - due).as_micros() / params.period.as_micros();
        (0..=missed.min(MOST_MISSED)).for_each(|_| self.profile.advance(goal, dt));
        let next = due + params.period.times(missed as f64 + 1.0);
        self.due = Some(next);
        cx.set_timer(&Timer::Tick, next - now);
        if missed > 1 {
            // After a failover, newer readings are still queued behind this tick.
            self.pid.interrupt();
            self.moved.1 = now;
            return Ok(());
        }

        let error = self.profile.position - position;
        if error.abs() > params.following_error {
            return Err("is too far from its profile");
        }
        self.volts = hundredths(self.pid.volts(params, error, &self.profile, dt));
        // A slow move builds up its following error slowly, while a motor without an encoder runs away.
        if self.volts.abs() < params.stall_volts || (position - self.moved.0).abs() > params.tolerance {
            self.moved = (position, now);
        } else if now - self.moved.1 > params.stall_time {
            return Err("does not move: it is jammed, or its motor or encoder has failed");
        }

        if position != self.stirred.0 {
            self.stirred = (position, now);
        }

        let arrived = self.profile.is_still() && (goal.speed == 0.0 || (goal.to - self.profile.position).abs() < 1e-6);
        cx.timeout_while(arrived && error.abs() > params.tolerance, &Timer::Settle, SETTLE);
        match self.task {
            _ if !arrived => {}
            Task::Seek => return Err("did not find its low limit switch"),
            Task::Leave => return Err("cannot get off its low limit switch"),
            _ if error.abs() > params.tolerance => {}
            Task::Run { .. } => {}
            Task::Hold if !self.homed => self.rest(cx),
            Task::Hold if now - self.stirred.1 < DOZE => {}
            // The voltage stays, since it may be holding a load.
            Task::Hold => self.sleep(cx),
            Task::Brake => self.end(cx, Err(Failure::cancelled())),
            Task::Move { .. } => self.end(cx, Ok(json!({ "position": hundredths(position) }))),
        }
        Ok(())
    }

    fn fault(&mut self, cx: &Cx<Params>, cause: &str) {
        cx.raise(FAULT, &[cx.name(), " ", cause].concat());
        self.give_up(cx, cause);
    }

    fn give_up(&mut self, cx: &Cx<Params>, cause: &str) {
        self.homed = false;
        self.rest(cx);
        self.end(cx, Err(Failure::failed([cx.name(), " ", cause].concat())));
    }

    /// A client hears where the axis is before it hears that its job has ended.
    fn end(&mut self, cx: &Cx<Params>, outcome: Outcome) {
        (self.task, self.told) = (Task::Hold, None);
        self.tell(cx);
        if let Some(job) = self.job.take() {
            cx.finish(&job, outcome);
        }
    }

    fn tell(&mut self, cx: &Cx<Params>) {
        let (position, now) = (self.position(cx).unwrap_or(self.profile.position), cx.now());
        let is_news = |(told, at): (f64, Time)| told != position && (self.due.is_none() || now - at >= REPORT);
        if self.told.is_none_or(is_news) {
            self.told = Some((position, now));
            let note = Note::At { position, homed: self.homed, min: cx.params.min, max: cx.params.max };
            cx.available().iter().for_each(|client| cx.note(client, &note));
        }
    }
}

fn hundredths(number: f64) -> f64 {
    (number * 100.0).round() / 100.0
}

export!(Servo);
