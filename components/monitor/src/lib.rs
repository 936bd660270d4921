//! `std/monitor`: it watches a supervisor, finds out what went wrong, and recovers.

mod case;
mod params;
#[cfg(test)]
mod tests;
mod watch;
mod worlds;

use case::Case;
use imc_sdk::Level;
use imc_sdk::prelude::*;
use params::{GO_ON, Params, UNTRACEABLE, WRONG_TOKEN};
use std_petri::{Note, World};
use watch::{Symptom, Timer, Watch};
use worlds::{Verdict, Worlds};

std_petri::expression_ports! {}

/// The alarm while the supervisor waits for an operator.
const HALTED: &str = "halted";
/// The alarm while a symptom lasts that needs no halt.
const WARNING: &str = "warning";
/// The alarm while the parameters do not fit the net.
const SETUP: &str = "setup";
/// The alarm that says why the last command did nothing.
const REFUSED: &str = "refused";

/// What an operator can do.
#[schema]
pub enum Command {
    /// Answers a question about the present symptom, which ranks its causes anew.
    Evidence {
        /// Yes or no.
        answer: bool,
        /// The evidence's name. If left out, the first that has no answer yet.
        about: Option<String>,
    },
    /// Says which cause was repaired, and goes on with its recovery. Acknowledging the alarm does so for the likeliest.
    Repaired {
        /// The cause.
        cause: String,
    },
    /// Goes on from a legal world of the operator's choice.
    Resume {
        /// The world's name, or its places.
        world: String,
    },
}

#[data]
#[derive(Copy, Default)]
enum Mode {
    /// There is no supervisor, or its net does not fit the parameters.
    #[default]
    Idle,
    Watching,
    /// A step of recovery has been taken, and the case stays open until it is seen to have worked.
    Recovering,
    Warning,
    Halted,
}

/// How often each thing has happened.
#[data]
#[derive(Default)]
struct Totals {
    mended: u64,
    recoveries: u64,
    halts: u64,
}

/// The saved state.
#[data]
#[derive(Default)]
pub struct Monitor {
    supervisor: String,
    worlds: Worlds,
    /// The names of the supervisor's jobs.
    jobs: Vec<String>,
    ticket: u64,
    mode: Mode,
    watch: Watch,
    case: Option<Case>,
    /// For each cause: in which world its last resort was taken, and how often since that world last went well.
    streaks: Table<(usize, u32)>,
    totals: Totals,
}

/// A monitor and troubleshooter for the `std/supervisor` that links to it.
///
/// It computes the net's legal worlds, and suspends the supervisor on a wrong world, a time-out, a
/// broken rule or a wrong amount. It ranks the causes, recovers by itself where it can, and
/// otherwise goes on with the recovery once an operator has acknowledged the repair.
#[component(name = "std/monitor", picture = "picture.svg")]
impl Component for Monitor {
    type Params = Params;
    type Command = Command;
    type Timer = Timer;
    type Note = Note;

    fn check(cx: &Cx<Params>) -> Result<(), String> {
        cx.params.check(cx)
    }

    fn started(&mut self, cx: &Cx<Params>, reason: Reason) {
        if reason == Reason::Reconfigure && cx.is_available(&self.supervisor) {
            cx.note(&self.supervisor, &Note::Greet);
        }
    }

    fn peer(&mut self, cx: &Cx<Params>, peer: &str, available: bool) {
        if available {
            // Its hello may have come first, when it could not yet be answered.
            cx.note(peer, &Note::Greet);
        } else if peer == self.supervisor && self.mode != Mode::Halted {
            self.close(cx, Mode::Idle);
        }
    }

    fn note(&mut self, cx: &Cx<Params>, peer: &str, note: Note) {
        match note {
            Note::Hello { .. } if peer != self.supervisor && cx.is_available(&self.supervisor) => {
                cx.raise(REFUSED, &format!("{peer} needs a monitor of its own: this one watches {}", self.supervisor));
            }
            Note::Hello { net, jobs, world } => {
                (self.supervisor, self.jobs) = (peer.to_owned(), jobs);
                self.meet(cx, Worlds::of(&net), &world);
            }
            Note::Entered { ticket, world, values } if ticket == self.ticket && self.is_watching() => {
                self.watch.values = values;
                self.judge(cx, &world);
            }
            _ => {}
        }
    }

    fn timer(&mut self, cx: &Cx<Params>, timer: Timer) {
        if let Some(symptom) = self.watch.expired(cx, &self.worlds, timer) {
            self.diagnose(cx, symptom);
        }
    }

    fn command(&mut self, cx: &Cx<Params>, command: Command) {
        match self.obey(cx, command) {
            Ok(()) => cx.clear(REFUSED),
            Err(why) => cx.raise(REFUSED, &why),
        }
    }

    fn acknowledged(&mut self, cx: &Cx<Params>, alarm: &str) {
        if alarm == REFUSED {
            cx.clear(REFUSED);
        } else if alarm == HALTED && self.mode == Mode::Halted {
            let cause = self.case.as_ref().and_then(|case| case.likeliest(&cx.params));
            self.repaired(cx, &cause.unwrap_or_default());
        }
    }

    fn update(&mut self, cx: &Cx<Params>) {
        if let Some(symptom) = self.watch.count(cx, false).filter(|_| self.is_watching()) {
            self.diagnose(cx, symptom);
        }
        let warned = self.case.as_ref().filter(|_| self.mode == Mode::Warning).map(|case| case.symptom.as_str());
        self.watch.time(cx, &self.worlds, &|symptom| self.is_watching() && warned != Some(symptom));
    }

    fn status(&self, cx: &Cx<Params>) -> Value {
        let case = self.case.as_ref();
        json!({
            "state": self.mode,
            "world": format!("w{}", self.watch.world),
            "worlds": self.worlds.all().map(World::to_string).collect::<Vec<_>>(),
            "symptom": case.map(|case| &case.symptom),
            "seen": case.map(|case| &case.text),
            "causes": case.map(|case| case.causes(&cx.params)).unwrap_or_default(),
            "evidence": case.map(|case| case.questions(&cx.params)).unwrap_or_default(),
            "totals": self.totals,
        })
    }
}

export!(Monitor);

impl Monitor {
    fn is_watching(&self) -> bool {
        !matches!(self.mode, Mode::Idle | Mode::Halted)
    }

    /// Takes in a supervisor's net and the world that it is in.
    fn meet(&mut self, cx: &Cx<Params>, worlds: Result<Worlds, String>, seen: &World) {
        let checked = worlds.and_then(|worlds| cx.params.check_against(cx, &worlds, &self.jobs).map(|()| worlds));
        let worlds = match checked {
            Ok(worlds) => worlds,
            Err(why) => {
                cx.raise(SETUP, &format!("{} stays suspended: {why}", self.supervisor));
                cx.note(&self.supervisor, &Note::Suspend);
                if self.mode != Mode::Halted {
                    self.close(cx, Mode::Idle);
                }
                return;
            }
        };
        cx.clear(SETUP);
        if worlds != self.worlds {
            // The numbers of the old net's worlds mean nothing in this one.
            let world = worlds.number(seen).or(worlds.number(&self.worlds.get(self.watch.world))).unwrap_or(0);
            self.watch.enter(cx, &worlds, world);
            (self.worlds, self.streaks) = (worlds, Table::default());
        } else if self.mode == Mode::Idle && self.worlds.number(seen) == Some(0) {
            // The supervisor was away, and may have been reset.
            self.watch.enter(cx, &self.worlds, 0);
        }
        match self.mode {
            Mode::Halted => return cx.note(&self.supervisor, &Note::Suspend),
            Mode::Idle => self.mode = Mode::Watching,
            _ => {}
        }
        self.judge(cx, seen);
    }

    fn judge(&mut self, cx: &Cx<Params>, seen: &World) {
        let last = self.watch.world;
        let never = self.worlds.parse(cx.params.never_mend.as_deref().unwrap_or_default()).unwrap_or_default();
        let found = |meant| format!("found {seen} for {}", self.worlds.get(meant));
        match self.worlds.judge(last, seen, &never) {
            Verdict::Legal(world) => self.advance(cx, world),
            Verdict::Meant(world) if cx.params.automatic => {
                cx.log(Level::Warning, &format!("mended a wrong world after w{last}: {}", found(world)));
                self.totals.mended += 1;
                self.advance(cx, world);
            }
            Verdict::Meant(world) | Verdict::Risky(world) => self.diagnose(cx, (WRONG_TOKEN.to_owned(), found(world))),
            Verdict::Untraceable => self.diagnose(cx, (UNTRACEABLE.to_owned(), format!("found {seen}"))),
        }
    }

    /// Lets the supervisor into a world that it has come to by itself, if it left the last one in order.
    fn advance(&mut self, cx: &Cx<Params>, world: usize) {
        let last = self.watch.world;
        if world != last {
            if let Some(symptom) = self.watch.count(cx, true) {
                return self.diagnose(cx, symptom);
            }
            self.streaks.retain(|_, (troubled, _)| *troubled != last);
        }
        self.permit(cx, world);
    }

    fn permit(&mut self, cx: &Cx<Params>, world: usize) {
        if world != self.watch.world {
            self.close(cx, Mode::Watching);
            self.watch.enter(cx, &self.worlds, world);
        }
        self.ticket += 1;
        cx.note(&self.supervisor, &Note::Permit { ticket: self.ticket, world: self.worlds.get(world) });
    }

    fn close(&mut self, cx: &Cx<Params>, mode: Mode) {
        (self.case, self.mode) = (None, mode);
        cx.clear(WARNING);
        cx.clear(HALTED);
    }

    /// Opens a case on a symptom, or goes on with the one that it is back in.
    fn diagnose(&mut self, cx: &Cx<Params>, (symptom, text): Symptom) {
        let world = self.watch.world;
        let open = self.case.take().filter(|case| case.symptom == symptom && case.world == world);
        let mut case = open.unwrap_or_else(|| Case::new(&cx.params, &self.worlds, &symptom, world));
        case.text = format!("{symptom} in w{world}: {text}");
        for evidence in cx.params.evidence() {
            if let Some(value) = evidence.when.as_ref().and_then(|text| self.watch.value(cx, text)) {
                // Evidence that does not bear on this symptom, or fits none of its causes, is passed over.
                let _ = case.answer(&cx.params, &evidence.name, value != 0.0);
            }
        }
        let name = case.likeliest(&cx.params).unwrap_or_default();
        let cause = cx.params.cause(&name);
        let warns = cause.is_some_and(|cause| cause.warn);
        let step = cause.filter(|_| cx.params.automatic && !warns).and_then(|cause| {
            let step = cause.recovery().get(case.attempts)?;
            if case.attempts + 1 == cause.recovery().len() {
                let streak = self.streaks.entry(&name);
                *streak = (world, streak.1 + 1);
                cause.in_a_row.is_none_or(|most| streak.1 < most).then_some(())?;
            }
            Some(step)
        });
        case.attempts += usize::from(step.is_some());
        let summary = format!("{}, likeliest {name}", case.text);
        self.case = Some(case);
        if let Some(step) = step {
            cx.log(Level::Warning, &format!("{summary}; recovering: {step}"));
            self.totals.recoveries += 1;
            self.mode = Mode::Recovering;
            self.announce(cx);
            cx.note(&self.supervisor, &Note::Suspend);
            self.take(cx, step);
        } else if warns {
            self.warn(cx);
        } else {
            self.halt(cx);
        }
    }

    fn warn(&mut self, cx: &Cx<Params>) {
        self.mode = Mode::Warning;
        self.announce(cx);
        // The symptom may be in a world that the supervisor waits to be let into.
        self.take(cx, GO_ON);
    }

    fn halt(&mut self, cx: &Cx<Params>) {
        self.mode = Mode::Halted;
        self.totals.halts += 1;
        self.announce(cx);
        cx.note(&self.supervisor, &Note::Suspend);
    }

    fn announce(&self, cx: &Cx<Params>) {
        for (alarm, halted) in [(WARNING, false), (HALTED, true)] {
            match self.case.as_ref().filter(|_| (self.mode == Mode::Halted) == halted) {
                Some(case) => cx.raise(alarm, &case.summary(&cx.params)),
                None => cx.clear(alarm),
            }
        }
    }

    /// Takes a step of recovery.
    fn take(&mut self, cx: &Cx<Params>, step: &str) {
        let world = if step == GO_ON { None } else { self.worlds.find(step).ok() };
        self.permit(cx, world.unwrap_or(self.watch.world));
    }

    fn repaired(&mut self, cx: &Cx<Params>, cause: &str) {
        self.go_on(cx, cx.params.cause(cause).map_or(GO_ON, |cause| &cause.then));
    }

    /// Begins afresh at an operator's word.
    fn go_on(&mut self, cx: &Cx<Params>, step: &str) {
        self.streaks = Table::default();
        if cx.alarm(SETUP).is_some() || !cx.is_available(&self.supervisor) {
            return self.close(cx, Mode::Idle);
        }
        self.close(cx, Mode::Watching);
        self.take(cx, step);
    }

    fn obey(&mut self, cx: &Cx<Params>, command: Command) -> Result<(), String> {
        match (command, &mut self.case) {
            (Command::Resume { world }, _) => {
                self.worlds.find(&world)?;
                self.go_on(cx, &world);
            }
            (_, None) => return Err("there is no symptom at present".to_owned()),
            (Command::Repaired { cause }, Some(_)) if cx.params.cause(&cause).is_none() => {
                let known: Vec<_> = cx.params.causes().map(|(name, _)| name).collect();
                return Err(format!("`{cause}` is none of the causes: {}", known.join(", ")));
            }
            (Command::Repaired { cause }, Some(_)) => self.repaired(cx, &cause),
            (Command::Evidence { answer, about }, Some(case)) => {
                let next = case.question(&cx.params).map(|evidence| evidence.name.clone());
                case.answer(&cx.params, &about.or(next).ok_or("no question is open: say what it is `about`")?, answer)?;
                let cause = case.likeliest(&cx.params).and_then(|name| cx.params.cause(&name));
                // An answer can stop the machine, but never start it: somebody may have a hand in it.
                if self.mode != Mode::Halted && cause.is_some_and(|cause| !cause.warn && cause.recovery().is_empty()) {
                    self.halt(cx);
                }
                self.announce(cx);
            }
        }
        Ok(())
    }
}
