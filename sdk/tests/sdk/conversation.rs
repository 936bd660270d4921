//! What the SDK guarantees whatever a component does.

use imc_sdk::bench::{Bench, Part};
use imc_sdk::prelude::*;

ports! {
    /// Always wanted on.
    output RUN: bool;
    /// Does the work, if it is set.
    #[imc(optional)]
    link HELPER;
}

#[schema]
enum Skill {
    Work { seconds: u64 },
}

/// Works for a time, or has its helper do so. It knows nothing of safety or of lost peers.
#[data]
#[derive(Default)]
struct Naive {
    client: Option<Job>,
    cancellations: u32,
}

#[component(name = "test/naive")]
impl Component for Naive {
    type Skill = Skill;
    type Timer = Skill;

    fn operate(&mut self, cx: &Cx, Request { job, skill, .. }: Request<Skill>) {
        let Skill::Work { seconds } = skill;
        self.client = Some(job);
        match cx.peer(HELPER) {
            Some(helper) => drop(cx.operate(helper, &skill)),
            None => cx.set_timeout(&skill, Span::secs(seconds)),
        }
    }

    fn timer(&mut self, cx: &Cx, timer: Skill) {
        self.client.iter().for_each(|job| cx.done(job, encode(&timer)));
    }

    fn finished(&mut self, cx: &Cx, _: Job, outcome: Outcome) {
        self.client.iter().for_each(|job| cx.finish(job, outcome.clone()));
    }

    fn cancel(&mut self, _: &Cx, _: Job) {
        self.cancellations += 1;
    }

    fn update(&mut self, cx: &Cx) {
        cx.set(RUN, true);
    }

    fn status(&self, _: &Cx) -> Value {
        json!({ "cancellations": self.cancellations })
    }
}

fn pair() -> Bench {
    Bench::new([Part::new::<Naive>("boss").link(HELPER, &["helper"]), Part::new::<Naive>("helper")])
}

#[test]
fn outputs_and_timeouts_wait_while_unsafe() {
    let mut bench = pair();
    let order = bench.order("boss", "work", json!({ "seconds": 10 }));
    bench.wait(Span::secs(100));
    assert_eq!((bench.get("boss", RUN), bench.is_busy("boss")), (None, true));
    bench.start();
    bench.wait(Span::secs(4));
    bench.enable("helper", false);
    bench.wait(Span::secs(100));
    bench.enable("helper", true);
    assert_eq!(bench.finish(&order), Ok(json!({ "work": { "seconds": 10 } })));
    assert_eq!(
        (bench.now() - Time::ZERO, bench.is_on("boss", RUN), bench.is_busy("boss")),
        (Span::secs(210), true, false)
    );
}

#[test]
fn a_request_that_does_not_fit_is_refused_with_the_cause() {
    let mut bench = pair();
    let mut refusal = |skill| bench.run("boss", skill, json!({})).unwrap_err();
    assert_eq!(refusal("work"), Failure::infeasible("boss cannot take `work`: missing field `seconds`"));
    assert!(refusal("rest").reason.contains("expected `work`"));
}

#[test]
fn what_is_asked_of_a_lost_provider_fails() {
    let mut bench = pair();
    let order = bench.order("boss", "work", json!({ "seconds": 1 }));
    bench.lose("helper");
    assert_eq!(bench.finish(&order), Err(Failure::failed("helper is unavailable")));
    assert_eq!(bench.run("boss", "work", json!({ "seconds": 1 })), Err(Failure::infeasible("helper is unavailable")));
}

#[test]
fn the_jobs_of_a_lost_client_are_cancelled() {
    let mut bench = pair();
    bench.order("boss", "work", json!({ "seconds": 1 }));
    bench.lose("boss");
    assert_eq!(bench.status("helper")["cancellations"], 1);
}
