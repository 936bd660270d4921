//! `std/light-zone`: a group of lights, with opening hours and a power cap.

mod cap;
mod model;
#[cfg(test)]
mod tests;

use imc_sdk::prelude::*;

use cap::Cap;

/// Members that change together are added up once, this long after the first.
const GATHER: Span = Span::millis(10);
/// How long the lights must be steady before the meter is believed.
const SETTLE: Span = Span::secs(1);
const MINUTES_A_DAY: i64 = 24 * 60;

ports! {
    /// The local time of day, from a clock that knows the time zone.
    #[imc(optional, unit = "min")]
    input TIME: i64;
    /// Lights, or smaller zones.
    #[imc(many, skills = ["switch", "dim", "fade", "auto"])]
    link MEMBERS;
    /// A `std/meter` over the same lights. With it, a cap holds even if lamps draw more than their rating.
    #[imc(optional)]
    link METER;
}

#[schema]
struct Params {
    /// The time of day from which lights may come on by themselves, such as "8h".
    #[imc(default = "0h")]
    opens: Span,
    /// The time of day at which they go off. Before `opens`, it means the next day.
    #[imc(default = "24h")]
    closes: Span,
    /// The most that its lights may draw together.
    #[imc(unit = "W", min = 0)]
    cap: Option<f64>,
}

#[schema]
enum Skill {
    /// Turn every member on or off, until `auto`.
    Switch {
        /// Whether to turn them on.
        on: bool,
    },
    /// Set every member to a level, until `auto`.
    Dim {
        /// Their level.
        #[imc(unit = "%", min = 0, max = 100)]
        level: f64,
    },
    /// Take every member to a level gradually, and leave it there until `auto`.
    Fade {
        /// Their level.
        #[imc(unit = "%", min = 0, max = 100)]
        level: f64,
        /// How long they take.
        over: Span,
    },
    /// Let every member follow its room again.
    Auto,
}

#[schema]
enum Command {
    /// Cap the zone's power. The parameter `cap` still holds if it is lower.
    Cap {
        /// The most that its lights may draw together.
        #[imc(unit = "W", min = 0)]
        watts: f64,
    },
    /// Lift the cap that the command set.
    Uncap,
}

#[data]
enum Timer {
    Gather,
    Settle,
}

#[data]
enum Note {
    /// To members: whether they may come on, and the part of their demand that they may draw.
    Terms { open: bool, share: f64 },
    /// From members: what they would draw if this zone set no cap.
    Demand { watts: f64 },
    /// From the meter.
    Reading { watts: f64, complete: bool },
}

/// An order that has been passed on.
#[data]
struct Relayed {
    job: Job,
    waiting: Vec<Job>,
    failure: Option<Failure>,
}

#[data]
#[derive(Default)]
struct Zone {
    orders: Vec<Relayed>,
    demands: Table<f64>,
    /// The terms of each zone that this one is in.
    outer: Table<(bool, f64)>,
    cap: Cap,
    told_members: Option<Note>,
    told_outer: Option<Note>,
}

/// A group of lights or of smaller groups, with opening hours and a power cap.
///
/// An order goes to every member, and ends when all have answered. Outside its hours no member comes on
/// by itself; while its clock cannot be read the zone is open. Under a cap all members dim by the same share.
#[component(name = "std/light-zone", picture = "picture.svg", model = model::Floor)]
impl Component for Zone {
    type Params = Params;
    type Skill = Skill;
    type Command = Command;
    type Timer = Timer;
    type Note = Note;

    fn check(cx: &Cx<Params>) -> Result<(), String> {
        match hours(cx) {
            (opens, closes) if opens.max(closes) > MINUTES_A_DAY => Err("a time of day is at most \"24h\"".into()),
            hours if hours != (0, MINUTES_A_DAY) && !cx.is_bound(TIME) => {
                Err("`opens` and `closes` need the signal `time`".into())
            }
            _ => Ok(()),
        }
    }

    fn operate(&mut self, cx: &Cx<Params>, Request { job, skill, .. }: Request<Skill>) {
        if let Err(reason) = cx.in_service() {
            return cx.fail(&job, Failure::infeasible(reason));
        }
        let waiting = cx.peers(MEMBERS).iter().map(|member| cx.operate(member, &skill)).collect();
        self.orders.push(Relayed { job, waiting, failure: None });
    }

    fn cancel(&mut self, cx: &Cx<Params>, job: Job) {
        self.orders.iter().filter(|order| order.job == job).flat_map(|order| &order.waiting).for_each(|j| cx.cancel(j));
    }

    fn finished(&mut self, _: &Cx<Params>, job: Job, outcome: Outcome) {
        let Some(order) = self.orders.iter_mut().find(|order| order.waiting.contains(&job)) else { return };
        order.waiting.retain(|other| *other != job);
        if let Err(failure) = outcome {
            // The other members have moved, so the whole was not infeasible.
            let cancelled = failure.kind == FailureKind::Cancelled;
            order.failure.get_or_insert(if cancelled { failure } else { Failure::failed(failure.reason) });
        }
    }

    fn command(&mut self, _: &Cx<Params>, command: Command) {
        self.cap.commanded = match command {
            Command::Cap { watts } => Some(watts),
            Command::Uncap => None,
        };
    }

    fn timer(&mut self, cx: &Cx<Params>, timer: Timer) {
        match timer {
            Timer::Gather => self.cap.demand = cx.peers(MEMBERS).iter().filter_map(|name| self.demands.get(name)).sum(),
            Timer::Settle => self.cap.compare_with_meter(cx.params.cap, self.outer_share()),
        }
    }

    fn peer(&mut self, cx: &Cx<Params>, peer: &str, available: bool) {
        (self.told_members, self.told_outer) = (None, None);
        // A member that is lost holds its level, so its demand stands.
        if !available {
            self.outer.remove(peer);
            self.cap.metered.take_if(|_| cx.peer(METER) == Some(peer));
        }
    }

    fn note(&mut self, cx: &Cx<Params>, peer: &str, note: Note) {
        match note {
            Note::Terms { open, share } => drop(self.outer.insert(peer, (open, share))),
            Note::Reading { watts, complete } => self.cap.metered = complete.then_some(watts),
            Note::Demand { watts } => {
                self.demands.insert(peer, watts);
                if !cx.is_set(&Timer::Gather) {
                    cx.set_timer(&Timer::Gather, GATHER);
                }
            }
        }
    }

    fn update(&mut self, cx: &Cx<Params>) {
        for order in self.orders.extract_if(.., |order| order.waiting.is_empty()) {
            cx.finish(&order.job, order.failure.map_or(Ok(json!({})), Err));
        }

        let share = self.cap.share(cx.params.cap);
        let terms = Note::Terms { open: self.is_open(cx), share: share * self.outer_share() };
        if self.told_members.as_ref() != Some(&terms) {
            cx.peers(MEMBERS).iter().for_each(|member| cx.note(member, &terms));
            self.told_members = Some(terms);
        }
        let demand = Note::Demand { watts: self.cap.demand * share };
        if self.told_outer.as_ref() != Some(&demand) {
            tell_outer(cx, &demand);
            self.told_outer = Some(demand);
        }
        let watching = self.cap.limit(cx.params.cap).is_some() && self.cap.metered.is_some();
        cx.timeout_while(watching, &Timer::Settle, SETTLE);
    }

    fn status(&self, cx: &Cx<Params>) -> Value {
        json!({
            "open": self.is_open(cx),
            "time": cx.get(TIME).map(clock_face),
            "demand": self.cap.demand.round(),
            "cap": self.cap.limit(cx.params.cap),
            "share": (self.cap.share(cx.params.cap) * self.outer_share() * 100.0).round(),
        })
    }
}

impl Zone {
    fn is_open(&self, cx: &Cx<Params>) -> bool {
        let (opens, closes) = hours(cx);
        let within = |now| if opens <= closes { (opens..closes).contains(&now) } else { now >= opens || now < closes };
        cx.get(TIME).is_none_or(|now| within(now.rem_euclid(MINUTES_A_DAY))) && self.outer.values().all(|terms| terms.0)
    }

    fn outer_share(&self) -> f64 {
        self.outer.values().fold(1.0, |least, terms| terms.1.min(least))
    }
}

/// Tells the zones that this one is a member of: the peers that it has no link to.
fn tell_outer(cx: &Context, note: &impl imc_sdk::Verbs) {
    let is_outer = |peer: &&String| !cx.peers(MEMBERS).contains(peer) && !cx.peers(METER).contains(peer);
    cx.available().iter().filter(is_outer).for_each(|zone| cx.note(zone, note));
}

/// In minutes since midnight.
fn hours(cx: &Cx<Params>) -> (i64, i64) {
    let minutes = |span: Span| (span.as_secs_f64() / 60.0) as i64;
    (minutes(cx.params.opens), minutes(cx.params.closes))
}

fn clock_face(minutes: i64) -> String {
    format!("{:02}:{:02}", minutes / 60, minutes % 60)
}

export!(Zone);
