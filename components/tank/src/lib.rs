//! `std/tank`: a mixer, or a holding tank.

mod model;
#[cfg(test)]
mod tests;

use imc_sdk::prelude::*;

ports! {
    /// How much it holds.
    #[imc(unit = "L")]
    input LEVEL: f64;
    /// The valve of each ingredient.
    #[imc(many, optional)]
    output INLET: bool;
    /// The agitator.
    #[imc(optional)]
    output STIR: bool;
    /// The outlet's valve or pump.
    output OUTLET: bool;
    /// Tanks that each deliver a batch into this one, before the `recipe` is added.
    #[imc(many, optional, skills = ["deliver"])]
    link SOURCES;
}

/// The pause before a source that failed is asked again.
const RETRY: Span = Span::secs(1);
const STALLED: &str = "stalled";
const UNKNOWN: &str = "unknown-contents";

/// What the machine file sets.
#[schema]
pub struct Params {
    /// The level at which nothing more is let in.
    #[imc(unit = "L", min = 1)]
    capacity: f64,
    /// What is added to each batch, in this order.
    recipe: Option<Vec<Portion>>,
    /// How long a batch is stirred.
    #[imc(default = "0s")]
    mix: Span,
    /// Makes it a holding tank, which takes another batch whenever it holds less than this, and delivers at any time.
    #[imc(unit = "L", min = 0)]
    safe_volume: Option<f64>,
    /// The level at which it counts as empty.
    #[imc(unit = "L", min = 0, default = 0.1)]
    empty: f64,
    /// How long the level may stand still while an ingredient is let in or a batch is let out, before an alarm.
    #[imc(default = "10s")]
    timeout: Span,
}

/// One ingredient of a batch.
#[schema]
pub struct Portion {
    /// Its member of `inlet`.
    inlet: String,
    /// How much.
    #[imc(unit = "L", min = 0)]
    litres: f64,
}

/// What it can be asked to do.
#[schema]
pub enum Skill {
    /// Lets a batch out, once it is mixed. A holding tank keeps its outlet open until this is cancelled.
    Deliver,
}

/// What an operator can do in manual mode.
#[schema]
pub enum Jog {
    /// Opens the outlet.
    #[imc(jog)]
    Drain,
    /// Runs the agitator.
    #[imc(jog)]
    Stir,
    /// Opens an inlet.
    #[imc(jog)]
    Fill {
        /// Which one.
        inlet: String,
    },
}

/// Its timers.
#[data]
pub enum Timer {
    /// The batch has been stirred for long enough.
    Mixed,
    /// The level has stood still for too long.
    Stalled,
    /// A source may be asked again.
    Retry,
}

#[data]
#[derive(Default)]
enum Batch {
    #[default]
    None,
    /// The source with this number delivers.
    Drawing(usize, Option<Job>),
    /// The portion with this number is let in, from this level.
    Adding(usize, Option<f64>),
    Mixing,
    Ready,
}

/// The saved state.
#[data]
#[derive(Default)]
pub struct Tank {
    batch: Batch,
    waiting: Queue<Skill>,
    delivery: Option<Job>,
    batches: u64,
}

impl Tank {
    /// The batch's next stage, if it has come to one.
    fn next_stage(&mut self, cx: &Cx<Params>, level: f64) -> Option<Batch> {
        let Params { recipe, safe_volume, empty, .. } = &cx.params;
        match &mut self.batch {
            Batch::None => {
                let fed = !cx.peers(SOURCES).is_empty() || recipe.as_ref().is_some_and(|recipe| !recipe.is_empty());
                (fed && safe_volume.map_or(level <= *empty, |safe| level < safe)).then_some(Batch::Drawing(0, None))
            }
            Batch::Drawing(at, job) => {
                let Some(source) = cx.peers(SOURCES).get(*at) else { return Some(Batch::Adding(0, None)) };
                match job {
                    Some(job) if level >= cx.params.capacity => cx.cancel(job),
                    None if level < cx.params.capacity && cx.is_available(source) && !cx.is_set(&Timer::Retry) => {
                        *job = Some(cx.operate(source, &Skill::Deliver));
                    }
                    _ => {}
                }
                None
            }
            Batch::Adding(at, from) => match recipe.iter().flatten().nth(*at) {
                Some(portion) => {
                    (level >= *from.get_or_insert(level) + portion.litres).then(|| Batch::Adding(*at + 1, None))
                }
                None => Some(Batch::Mixing),
            },
            Batch::Mixing => None,
            Batch::Ready => (safe_volume.is_some() || level <= *empty).then_some(Batch::None),
        }
    }

    /// The inlet that is to be open.
    fn inlet<'a>(&self, cx: &'a Cx<Params>) -> Option<&'a str> {
        let Batch::Adding(at, _) = self.batch else { return None };
        Some(&cx.params.recipe.as_ref()?.get(at)?.inlet)
    }
}

/// A tank that makes batches from other tanks and from ingredients, stirs them, and delivers them.
///
/// A mixer makes its next batch as soon as it is empty. With `safe-volume` it is a holding tank.
/// Every valve is closed while the level cannot be read.
#[component(name = "std/tank", picture = "picture.svg", model = model::Vat)]
impl Component for Tank {
    type Params = Params;
    type Skill = Skill;
    type Command = Jog;
    type Timer = Timer;

    fn check(cx: &Cx<Params>) -> Result<(), String> {
        let portions = || cx.params.recipe.iter().flatten();
        if let Some(portion) = portions().find(|portion| !cx.is_bound(INLET.at(&portion.inlet))) {
            return Err(format!("the recipe needs `signals.inlet.{}`", portion.inlet));
        }
        let most = cx.params.safe_volume.unwrap_or(0.0) + portions().map(|portion| portion.litres).sum::<f64>();
        if most > cx.params.capacity {
            Err("the recipe and `safe-volume` exceed `capacity`".to_owned())
        } else {
            Ok(())
        }
    }

    fn operate(&mut self, _: &Cx<Params>, request: Request<Skill>) {
        self.waiting.push(request);
    }

    fn cancel(&mut self, cx: &Cx<Params>, job: Job) {
        if !self.waiting.cancel(cx, &job) {
            self.delivery = None;
            cx.fail(&job, Failure::cancelled());
        }
    }

    fn finished(&mut self, cx: &Cx<Params>, _: Job, outcome: Outcome) {
        if let Batch::Drawing(at, _) = self.batch {
            self.batch = Batch::Drawing(at + usize::from(outcome.is_ok()), None);
            cx.timeout_while(outcome.is_err(), &Timer::Retry, RETRY);
        }
    }

    fn enabled(&mut self, cx: &Cx<Params>, enabled: bool) {
        if let (Batch::Drawing(_, Some(job)), false) = (&self.batch, enabled) {
            cx.cancel(job);
        }
    }

    fn input(&mut self, cx: &Cx<Params>, _: &str) {
        cx.cancel_timer(&Timer::Stalled);
        cx.clear(STALLED);
    }

    fn timer(&mut self, cx: &Cx<Params>, timer: Timer) {
        match timer {
            Timer::Mixed => (self.batch, self.batches) = (Batch::Ready, self.batches + 1),
            Timer::Stalled => {
                let what = self.inlet(cx).map_or("does not empty".to_owned(), |inlet| format!("gets no {inlet}"));
                cx.raise(STALLED, &format!("{} {what}", cx.name()));
            }
            Timer::Retry => {}
        }
    }

    fn acknowledged(&mut self, _: &Cx<Params>, alarm: &str) {
        if alarm == UNKNOWN && self.batch == Batch::None {
            self.batch = Batch::Mixing;
        }
    }

    fn jog(&mut self, cx: &Cx<Params>, jog: Jog) {
        match jog {
            Jog::Drain => cx.set(OUTLET, true),
            Jog::Stir => cx.set(STIR, true),
            Jog::Fill { inlet } => cx.set(INLET.at(&inlet), true),
        }
    }

    fn update(&mut self, cx: &Cx<Params>) {
        let (level, holding) = (cx.get(LEVEL), cx.params.safe_volume.is_some());
        while let Some(next) = level.filter(|_| cx.may_move()).and_then(|level| self.next_stage(cx, level)) {
            if let Some(job) = self.delivery.take_if(|_| self.batch == Batch::Ready && !holding) {
                cx.done(&job, json!({}));
            }
            self.batch = next;
        }
        if self.delivery.is_none() {
            self.delivery = self.waiting.pop().map(|request| request.job);
        }
        if self.batch == Batch::None && !holding && level.is_some_and(|level| level > cx.params.empty) {
            cx.raise(UNKNOWN, &format!("{} is not empty: drain it, or acknowledge to use this as a batch", cx.name()));
        } else {
            cx.clear(UNKNOWN);
        }
        let inlet = self.inlet(cx).filter(|_| level.is_some_and(|level| level < cx.params.capacity));
        cx.members(INLET).for_each(|member| cx.set(INLET.at(member), inlet == Some(member)));
        let delivering = self.delivery.is_some() && (holding || self.batch == Batch::Ready);
        cx.set(OUTLET, delivering && level.is_some());
        cx.set(STIR, self.batch == Batch::Mixing && cx.params.mix > Span::ZERO);
        // A holding tank that is always short would otherwise go round without a pause.
        cx.timeout_while(self.batch == Batch::Mixing, &Timer::Mixed, cx.params.mix.max(Span::millis(10)));
        cx.timeout_while(self.inlet(cx).is_some() || delivering && !holding, &Timer::Stalled, cx.params.timeout);
    }

    fn status(&self, cx: &Cx<Params>) -> Value {
        let state = match self.batch {
            Batch::None => "idle",
            Batch::Drawing(..) | Batch::Adding(..) => "filling",
            Batch::Mixing => "mixing",
            Batch::Ready if self.delivery.is_some() => "delivering",
            Batch::Ready => "ready",
        };
        let level = cx.get(LEVEL);
        let percent = level.map(|level| (100.0 * level / cx.params.capacity).round().clamp(0.0, 100.0) as i64);
        let litres = level.map(|level| level.round() as i64);
        json!({ "state": state, "litres": litres, "percent": percent, "batches": self.batches })
    }
}

export!(Tank);
