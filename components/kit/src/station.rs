//! The controller of a pneumatic tool that moves parts between a few fixed places.
//!
//! Every axis has one coil and a spring, so every coil holds while unsafe. The tool moves sideways
//! only while it is up, and comes down only where it is meant to, wherever a jog has left it.

use imc_sdk::Signal;
use imc_sdk::prelude::*;

/// The alarm of an axis that did not arrive. The sequence waits until it is acknowledged.
const JAM: &str = "jam";

/// A cylinder: its coil, its sensor with the coil off, and its sensor with the coil on.
pub struct Axis(pub Signal<'static, bool>, pub Signal<'static, bool>, pub Signal<'static, bool>);

/// The signals of a tool. A *place* is a bit for each sideways axis, and 0 is home.
pub struct Head {
    /// Lowers the tool.
    pub lift: Axis,
    /// Move it between places.
    pub sideways: &'static [Axis],
    /// Takes hold of a part.
    pub grip: Signal<'static, bool>,
    /// On while it has one.
    pub gripped: Signal<'static, bool>,
}

impl Axis {
    fn is_at(&self, cx: &Context, far: bool) -> bool {
        cx.get(self.1) == Some(!far) && cx.get(self.2) == Some(far)
    }
}

impl Head {
    /// Each sideways axis, and whether it is out at `place`.
    fn axes(&self, place: u8) -> impl Iterator<Item = (&Axis, bool)> {
        self.sideways.iter().enumerate().map(move |(bit, axis)| (axis, place >> bit & 1 == 1))
    }
}

/// What an operator can do in manual mode.
#[schema]
pub enum Jog {
    /// Lowers the tool.
    #[imc(jog)]
    Lower,
    /// Raises it.
    #[imc(jog)]
    Raise,
    /// Takes hold of a part.
    #[imc(jog)]
    Grip,
    /// Lets go.
    #[imc(jog)]
    Release,
    /// Moves the tool sideways, if it is up.
    #[imc(jog)]
    Go {
        /// 0 is home, and 1 the other end.
        #[imc(max = 1)]
        place: u8,
    },
}

/// A station's timer.
#[data]
pub enum Timer {
    /// An axis has not arrived.
    Stroke,
}

#[data]
#[derive(Copy, Default)]
struct Pose {
    place: u8,
    down: bool,
    grip: bool,
}

/// Jobs of the skill `S`, done one at a time as transfers from place to place.
#[data]
pub struct Sequence<S> {
    waiting: Queue<S>,
    task: Option<Task>,
    /// The poses still to reach. The grip changes last, once the tool is there.
    poses: Vec<Pose>,
    coils: Pose,
}

#[data]
struct Task {
    job: Job,
    outcome: Outcome,
    /// Where the part came from, if the task is one transfer and can so be undone.
    origin: Option<u8>,
    cancelled: bool,
}

impl<S> Default for Sequence<S> {
    fn default() -> Self {
        Self { waiting: Queue::default(), task: None, poses: Vec::new(), coils: Pose::default() }
    }
}

/// The offer of a station that needs `transfers` at its dock. `detail` is what it will return.
pub fn offer(cx: &Context, dock: &str, transfers: usize, timeout: Span, mut detail: Value) -> Result<Offer, String> {
    detail["dock"] = dock.into();
    cx.in_service().map(|()| Offer { cost: transfers as f64, duration: timeout.times(8.0 * transfers as f64), detail })
}

impl<S> Sequence<S> {
    /// Queues a job.
    pub fn push(&mut self, cx: &Context, request: Request<S>) {
        match cx.in_service() {
            Ok(()) => self.waiting.push(request),
            Err(why) => cx.fail(&request.job, Failure::infeasible(why)),
        }
    }

    /// Moves a part for each pair of places, and then ends `job` with `result`.
    pub fn begin(&mut self, job: Job, transfers: &[(u8, u8)], result: Value) {
        let poses =
            |&(from, to)| [Pose { place: from, down: true, grip: true }, Pose { place: to, down: true, grip: false }];
        self.poses = transfers.iter().flat_map(poses).chain([Pose::default()]).collect();
        let origin = transfers.first().filter(|_| transfers.len() == 1).map(|(from, _)| *from);
        self.task = Some(Task { job, outcome: Ok(result), origin, cancelled: false });
    }

    /// A single transfer is undone if its part has not been let go. A longer task runs to its end, unless it jams.
    pub fn cancel(&mut self, cx: &Context, job: &Job) {
        self.waiting.cancel(cx, job);
        let Some(task) = self.task.as_mut().filter(|task| task.job == *job) else { return };
        task.cancelled = true;
        match (task.origin, self.coils.grip, &mut self.poses[..]) {
            (Some(origin), true, [.., release, _]) => release.place = origin,
            (Some(_), false, [_, _, _]) => self.poses = vec![Pose::default()],
            _ => return,
        }
        task.outcome = Err(Failure::cancelled());
    }

    /// An axis has not arrived in time.
    pub fn jam(&self, cx: &Context, head: &Head) {
        let what = if cx.get(head.gripped) == Some(self.coils.grip) {
            "reach its position"
        } else {
            "take or let go of its part"
        };
        cx.raise(JAM, &format!("{} did not {what}", cx.name()));
    }

    /// Moves one axis by hand.
    pub fn jog(&mut self, cx: &Context, head: &Head, jog: &Jog) {
        match jog {
            Jog::Lower | Jog::Raise => self.coils.down = *jog == Jog::Lower,
            Jog::Grip | Jog::Release => self.coils.grip = *jog == Jog::Grip,
            Jog::Go { place } if head.lift.is_at(cx, false) => self.coils.place = place % (1 << head.sideways.len()),
            Jog::Go { .. } => {}
        }
        self.drive(cx, head);
    }

    /// Advances the sequence and sets the coils. Returns the next job once the tool is free for it:
    /// [`begin`](Self::begin) or fail that, and run again.
    pub fn run(&mut self, cx: &Context, head: &Head, timeout: Span) -> Option<Request<S>> {
        let before = (self.coils, self.poses.len());
        while let Some(&pose) = self.poses.first().filter(|_| cx.may_move() && cx.alarm(JAM).is_none()) {
            if !self.approach(cx, head, pose) {
                break;
            }
            self.poses.remove(0);
        }
        let carrying = self.coils.grip && self.poses.first().is_some_and(|pose| pose.down && !pose.grip);
        if carrying && cx.is_off(head.gripped) {
            self.give_up(cx, format!("{} lost its part", cx.name()));
        } else if let Some(why) = cx.alarm(JAM).filter(|_| self.task.as_ref().is_some_and(|task| task.cancelled)) {
            self.give_up(cx, why);
        }
        // The way home is no part of the job, once the tool is clear of the pallet.
        let clear = self.poses.len() <= 1 && !self.coils.down && head.lift.is_at(cx, false);
        if let Some(task) = self.task.take_if(|_| clear) {
            cx.finish(&task.job, task.outcome);
        }
        if before != (self.coils, self.poses.len()) {
            cx.cancel_timer(&Timer::Stroke);
        }
        cx.timeout_while(!self.poses.is_empty() && cx.alarm(JAM).is_none(), &Timer::Stroke, timeout);
        self.drive(cx, head);
        (!self.is_busy() && cx.may_move() && cx.alarm(JAM).is_none()).then(|| self.waiting.pop()).flatten()
    }

    fn give_up(&mut self, cx: &Context, why: String) {
        cx.raise(JAM, &why);
        self.poses = vec![Pose::default()];
        self.task.take().iter().for_each(|task| cx.fail(&task.job, Failure::failed(&why)));
    }

    /// Sets the coils for the next stroke towards `pose`, and tells whether it is reached.
    fn approach(&mut self, cx: &Context, head: &Head, pose: Pose) -> bool {
        let there = self.coils.place == pose.place && head.axes(pose.place).all(|(axis, out)| axis.is_at(cx, out));
        if !there {
            if !std::mem::take(&mut self.coils.down) && head.lift.is_at(cx, false) {
                self.coils.place = pose.place;
            }
            return false;
        }
        self.coils.down = pose.down;
        if head.lift.is_at(cx, pose.down) {
            self.coils.grip = pose.grip;
        }
        head.lift.is_at(cx, pose.down) && cx.get(head.gripped) == Some(pose.grip)
    }

    fn drive(&self, cx: &Context, head: &Head) {
        cx.set(head.lift.0, self.coils.down);
        cx.set(head.grip, self.coils.grip);
        head.axes(self.coils.place).for_each(|(axis, out)| cx.set(axis.0, out));
    }

    /// Whether the tool is at work or on its way home.
    pub fn is_busy(&self) -> bool {
        !self.poses.is_empty() || self.task.is_some()
    }

    /// What people see of it.
    pub fn status(&self, cx: &Context) -> Value {
        let state = if cx.alarm(JAM).is_some() {
            "jammed"
        } else if self.is_busy() {
            "working"
        } else {
            "idle"
        };
        json!({ "state": state, "place": self.coils.place })
    }
}

/// The handlers that every station has in common, inside the `impl Component` of a type with a `sequence`.
#[macro_export]
macro_rules! station_handlers {
    ($head:expr) => {
        fn operate(&mut self, cx: &Cx<Self::Params>, request: Request<Self::Skill>) {
            self.sequence.push(cx, request);
        }

        fn cancel(&mut self, cx: &Cx<Self::Params>, job: Job) {
            self.sequence.cancel(cx, &job);
        }

        fn timer(&mut self, cx: &Cx<Self::Params>, _: $crate::station::Timer) {
            self.sequence.jam(cx, &$head);
        }

        fn acknowledged(&mut self, cx: &Cx<Self::Params>, alarm: &str) {
            cx.clear(alarm);
        }

        fn busy(&self) -> bool {
            self.sequence.is_busy()
        }
    };
}

/// Declares the signals and the link that every station has, and then its own.
#[macro_export]
macro_rules! station_ports {
    ($($own:tt)*) => {
        ::imc_sdk::ports! {
            /// On while the tool is up.
            input UP: bool;
            /// On while it is down.
            input DOWN: bool;
            /// Lowers it.
            #[imc(safe = "hold")]
            output LOWER: bool;
            /// On while it holds a part.
            input GRIPPED: bool;
            /// Takes hold of a part.
            #[imc(safe = "hold")]
            output GRIP: bool;
            $($own)*
            /// The conveyor section that has its dock. Only its model needs it.
            #[imc(optional)]
            link CONVEYOR;
        }
    };
}
