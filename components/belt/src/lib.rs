//! `std/belt`: an indexing belt with one station.

mod model;

use imc_sdk::prelude::*;

ports! {
    /// The drive.
    output MOTOR: bool;
    /// On while a container is at the station.
    input PRESENT: bool;
    /// On while the belt really moves.
    #[imc(optional)]
    input MOVING: bool;
    /// The valves and readers at the station. Only its model needs them.
    #[imc(many, optional)]
    link STATION;
}

/// What the machine file sets.
#[schema]
pub struct Params {
    /// How long it may take until the next container is there.
    #[imc(default = "10s")]
    timeout: Span,
}

/// What it can be asked to do.
#[schema]
pub enum Skill {
    /// Runs until the next container is at the station.
    Index,
}

/// What an operator can do in manual mode.
#[schema]
pub enum Jog {
    /// Runs the belt.
    #[imc(jog)]
    Run,
}

/// Its timer.
#[data]
pub enum Timer {
    /// No container has come.
    Timeout,
}

/// The saved state.
#[data]
#[derive(Default)]
pub struct Belt {
    waiting: Queue<Skill>,
    job: Option<Job>,
}

impl Belt {
    fn end(&mut self, cx: &Context, outcome: Outcome) {
        cx.cancel_timer(&Timer::Timeout);
        if let Some(job) = self.job.take() {
            cx.finish(&job, outcome);
        }
    }
}

/// A belt that brings an endless row of containers to one station.
///
/// Its model has molds, bottles or the like, each with its size on a label, and tells how each was filled.
/// For a belt that a supervisor drives by its own signals, use the model alone, under `[plant]`.
#[component(name = "std/belt", picture = "picture.svg", model = model::Line)]
impl Component for Belt {
    type Params = Params;
    type Skill = Skill;
    type Command = Jog;
    type Timer = Timer;

    fn operate(&mut self, cx: &Cx<Params>, request: Request<Skill>) {
        if let Err(why) = cx.in_service() {
            return cx.fail(&request.job, Failure::infeasible(why));
        }
        self.waiting.push(request);
    }

    fn cancel(&mut self, cx: &Cx<Params>, job: Job) {
        if !self.waiting.cancel(cx, &job) {
            self.end(cx, Err(Failure::cancelled()));
        }
    }

    fn timer(&mut self, cx: &Cx<Params>, _: Timer) {
        self.end(cx, Err(Failure::failed(format!("no container came to {} within {}", cx.name(), cx.params.timeout))));
    }

    fn jog(&mut self, cx: &Cx<Params>, _: Jog) {
        cx.set(MOTOR, true);
    }

    fn update(&mut self, cx: &Cx<Params>) {
        if cx.rose(PRESENT) {
            self.end(cx, Ok(json!({})));
        }
        self.job = self.job.take().or_else(|| self.waiting.pop().map(|request| request.job));
        cx.set(MOTOR, self.job.is_some() && cx.get(PRESENT).is_some());
        cx.timeout_while(self.job.is_some(), &Timer::Timeout, cx.params.timeout);
    }

    fn status(&self, cx: &Cx<Params>) -> Value {
        let here = cx.is_on(PRESENT).then(|| json!({ "id": 0, "at": 0 }));
        json!({ "running": self.job.is_some() && cx.may_move(), "containers": Vec::from_iter(here) })
    }
}

export!(Belt);

#[cfg(test)]
mod tests {
    use imc_sdk::bench::{Bench, Part};

    use super::*;

    #[test]
    fn each_index_brings_the_next_container_or_fails() {
        let mut bench = Bench::started([Part::new::<Belt>("belt").model(json!({ "sizes": [4, 2] }))]);
        for (size, passed) in [(4, 0), (2, 1), (4, 2)] {
            assert!(bench.run("belt", "index", json!({})).is_ok());
            bench.wait(Span::secs(5));
            assert_eq!(
                (&bench.plant("belt")["here"]["size"], &bench.plant("belt")["empty"]),
                (&json!(size), &json!(passed))
            );
        }
        bench.fault("belt", "stuck", true);
        assert_eq!(bench.run("belt", "index", json!({})), Err(Failure::failed("no container came to belt within 10s")));
    }
}
