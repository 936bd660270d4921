//! `std/barcode-reader`: a reader that is triggered, and gives a number.

mod model;

use imc_sdk::prelude::*;

ports! {
    /// On while the reader is to look for a code.
    output TRIGGER: bool;
    /// A pulse restarts the reader.
    #[imc(optional)]
    output RESET: bool;
    /// On from a good read until the trigger goes off.
    input VALID: bool;
    /// What was read.
    input CODE: i64;
}

/// What the machine file sets.
#[schema]
pub struct Params {
    /// The smallest code that makes sense. A smaller one is a misread, and it reads again.
    min: Option<i64>,
    /// The largest.
    max: Option<i64>,
    /// How long a read may take before it fails. Without it, it reads until it is cancelled.
    timeout: Option<Span>,
    /// The length of a reset, and how long `code` may arrive after `valid`.
    #[imc(default = "100ms")]
    pulse: Span,
}

/// What it can be asked to do.
#[schema]
pub enum Skill {
    /// Reads a code. The result has its `value`.
    Read,
}

/// What an operator can do in manual mode.
#[schema]
pub enum Jog {
    /// Turns the beam on.
    #[imc(jog)]
    Trigger,
}

/// Its timers.
#[data]
pub enum Timer {
    /// A reset has ended, or the code has settled.
    Pulse,
    /// The read has taken too long.
    Timeout,
}

#[data]
#[derive(Copy, Default)]
enum Phase {
    /// Waits for a job, and for the last result to be withdrawn.
    #[default]
    Idle,
    Resetting,
    Reading,
}

/// The saved state.
#[data]
#[derive(Default)]
pub struct Reader {
    waiting: Queue<Skill>,
    job: Option<Job>,
    phase: Phase,
    /// Whether the last read came to nothing.
    doubtful: bool,
    last: Option<i64>,
}

impl Reader {
    fn end(&mut self, cx: &Context, outcome: Outcome) {
        (self.phase, self.doubtful) = (Phase::Idle, outcome.is_err());
        cx.cancel_timer(&Timer::Pulse);
        cx.cancel_timer(&Timer::Timeout);
        if let Some(job) = self.job.take() {
            cx.finish(&job, outcome);
        }
    }
}

/// A barcode reader with a trigger, and a numeric code as its result.
///
/// After a read that came to nothing, it resets the reader before the next.
#[component(name = "std/barcode-reader", picture = "picture.svg", model = model::Scanner)]
impl Component for Reader {
    type Params = Params;
    type Skill = Skill;
    type Command = Jog;
    type Timer = Timer;

    fn check(cx: &Cx<Params>) -> Result<(), String> {
        let crossed = cx.params.min.zip(cx.params.max).is_some_and(|(min, max)| min > max);
        if crossed { Err("`min` is above `max`".to_owned()) } else { Ok(()) }
    }

    fn operate(&mut self, _: &Cx<Params>, request: Request<Skill>) {
        self.waiting.push(request);
    }

    fn cancel(&mut self, cx: &Cx<Params>, job: Job) {
        if !self.waiting.cancel(cx, &job) {
            self.end(cx, Err(Failure::cancelled()));
        }
    }

    fn timer(&mut self, cx: &Cx<Params>, timer: Timer) {
        let sensible = cx.params.min.unwrap_or(i64::MIN)..=cx.params.max.unwrap_or(i64::MAX);
        match (timer, self.phase, cx.get(CODE).filter(|code| sensible.contains(code))) {
            (Timer::Timeout, ..) => self.end(cx, Err(Failure::failed(format!("{} read no code", cx.name())))),
            (Timer::Pulse, Phase::Reading, Some(code)) => {
                self.last = Some(code);
                self.end(cx, Ok(json!({ "value": code })));
            }
            (Timer::Pulse, ..) => self.phase = Phase::Idle,
        }
    }

    fn jog(&mut self, cx: &Cx<Params>, _: Jog) {
        cx.set(TRIGGER, true);
    }

    fn update(&mut self, cx: &Cx<Params>) {
        while let Some(request) = self.job.is_none().then(|| self.waiting.pop()).flatten() {
            match cx.in_service() {
                Ok(()) => self.job = Some(request.job),
                Err(why) => cx.fail(&request.job, Failure::infeasible(why)),
            }
        }
        if self.job.is_some() && self.phase == Phase::Idle {
            if std::mem::take(&mut self.doubtful) && cx.is_bound(RESET) {
                self.phase = Phase::Resetting;
            } else if cx.is_off(VALID) {
                self.phase = Phase::Reading;
            }
        }
        let (resetting, reading) = (self.phase == Phase::Resetting, self.phase == Phase::Reading);
        cx.set(RESET, resetting);
        cx.set(TRIGGER, reading);
        cx.timeout_while(resetting || reading && cx.is_on(VALID), &Timer::Pulse, cx.params.pulse);
        let timeout = cx.params.timeout.filter(|_| self.job.is_some());
        cx.timeout_while(timeout.is_some(), &Timer::Timeout, timeout.unwrap_or_default());
    }

    fn status(&self, _: &Cx<Params>) -> Value {
        json!({ "state": self.phase, "last": self.last })
    }
}

export!(Reader);

#[cfg(test)]
mod tests {
    use imc_sdk::bench::{Bench, Part};

    use super::*;

    fn reader() -> Bench {
        Bench::started([Part::new::<Reader>("eye").params(json!({ "max": 5, "timeout": "3s" })).model(json!({}))])
    }

    #[test]
    fn each_read_gives_the_label_that_is_there_now_and_never_a_senseless_one() {
        let mut bench = reader();
        for (code, outcome) in [
            (3, Ok(json!({ "value": 3 }))),
            (9, Err(Failure::failed("eye read no code"))),
            (5, Ok(json!({ "value": 5 }))),
        ] {
            bench.tend("eye", "show", json!({ "code": code }));
            assert_eq!(bench.run("eye", "read", json!({})), outcome);
        }
    }

    #[test]
    fn a_reader_that_hangs_is_reset_before_the_next_read() {
        let mut bench = reader();
        bench.tend("eye", "show", json!({ "code": 2 }));
        bench.tend("eye", "hang", json!({}));
        assert!(bench.run("eye", "read", json!({})).is_err());
        assert_eq!(bench.run("eye", "read", json!({})), Ok(json!({ "value": 2 })));
        assert_eq!(bench.plant("eye")["resets"], 1);
    }
}
