//! `std/valve`: a dosing valve.

mod model;

use imc_sdk::prelude::*;
use std_kit::vessel::thousandths;

ports! {
    /// Opens the valve, which a spring closes.
    output OPEN: bool;
    /// The meter's running total. Where it falls, it is taken to have been reset.
    #[imc(unit = "L")]
    input TOTAL: f64;
    /// The meter's rate of flow, which is only shown.
    #[imc(optional, unit = "L/s")]
    input FLOW: f64;
    /// The tank that it draws from. Only its model needs it.
    #[imc(optional)]
    link SUPPLY;
}

/// What the machine file sets.
#[schema]
pub struct Params {
    /// How much still comes after the order to close. It closes this much early.
    #[imc(unit = "L", min = 0, default = 0)]
    overrun: f64,
    /// How long the total must stand still before a dose has ended.
    #[imc(default = "200ms")]
    settle: Span,
    /// How long it may be open with no flow, or closed with flow, before the dose fails.
    #[imc(default = "5s")]
    timeout: Span,
}

/// What it can be asked to do.
#[schema]
pub enum Skill {
    /// Lets a volume through. Its result, and its progress if it ends early, has the litres `poured`.
    Dose {
        /// The whole volume.
        #[imc(unit = "L", min = 0)]
        litres: f64,
        /// How much of it an interrupted dose has poured already.
        #[imc(unit = "L", min = 0, default = 0)]
        poured: f64,
    },
}

/// What an operator can do in manual mode.
#[schema]
pub enum Jog {
    /// Opens the valve.
    #[imc(jog)]
    Open,
}

/// Its timers.
#[data]
pub enum Timer {
    /// The total has stood still since the valve closed.
    Settled,
    /// The valve is open, and nothing flows.
    Dry,
    /// The valve is closed, and something flows.
    Leaking,
}

#[data]
struct Dose {
    job: Job,
    litres: f64,
    poured: f64,
    cancelled: bool,
}

/// The saved state.
#[data]
#[derive(Default)]
pub struct Valve {
    waiting: Queue<Skill>,
    dose: Option<Dose>,
    /// The meter's last good reading.
    total: Option<f64>,
}

impl Valve {
    fn wants_more(&self, cx: &Cx<Params>) -> bool {
        self.dose.as_ref().is_some_and(|dose| !dose.cancelled && dose.poured < dose.litres - cx.params.overrun)
    }

    fn end(&mut self, cx: &Context, failure: Option<String>) {
        let Some(Dose { job, poured, cancelled, .. }) = self.dose.take() else { return };
        let report = json!({ "poured": thousandths(poured) });
        match failure.map(Failure::failed).or(cancelled.then(Failure::cancelled)) {
            Some(failure) => {
                cx.progress(&job, report);
                cx.fail(&job, failure);
            }
            None => cx.done(&job, report),
        }
        [Timer::Settled, Timer::Dry, Timer::Leaking].iter().for_each(|timer| cx.cancel_timer(timer));
    }
}

/// An on/off valve with a flow meter, which doses a volume.
///
/// It is closed while unsafe or while the meter cannot be read, and then goes on with the rest of the dose.
#[component(name = "std/valve", picture = "picture.svg", model = model::Pipe)]
impl Component for Valve {
    type Params = Params;
    type Skill = Skill;
    type Command = Jog;
    type Timer = Timer;

    fn operate(&mut self, cx: &Cx<Params>, request: Request<Skill>) {
        match cx.in_service() {
            Ok(()) => self.waiting.push(request),
            Err(why) => cx.fail(&request.job, Failure::infeasible(why)),
        }
    }

    fn cancel(&mut self, cx: &Cx<Params>, job: Job) {
        if let (false, Some(dose)) = (self.waiting.cancel(cx, &job), &mut self.dose) {
            dose.cancelled = true;
        }
    }

    fn input(&mut self, cx: &Cx<Params>, _: &str) {
        let Some(total) = cx.get(TOTAL) else { return };
        let more = total - self.total.replace(total).unwrap_or(total);
        if let Some(dose) = self.dose.as_mut().filter(|_| more > 0.0) {
            dose.poured += more;
            cx.cancel_timer(&Timer::Settled);
            cx.cancel_timer(&Timer::Dry);
        }
    }

    fn timer(&mut self, cx: &Cx<Params>, timer: Timer) {
        let after = |what: &str| Some(format!("{} {what} for {}", cx.name(), cx.params.timeout));
        match timer {
            Timer::Settled => self.end(cx, None),
            Timer::Dry => self.end(cx, after("was open with no flow")),
            Timer::Leaking => self.end(cx, after("was closed with flow")),
        }
    }

    fn jog(&mut self, cx: &Cx<Params>, _: Jog) {
        cx.set(OPEN, true);
    }

    fn update(&mut self, cx: &Cx<Params>) {
        if self.dose.is_none()
            && let Some(Request { job, skill: Skill::Dose { litres, poured }, .. }) = self.waiting.pop()
        {
            self.dose = Some(Dose { job, litres, poured, cancelled: false });
        }
        let (filling, metered) = (self.wants_more(cx), cx.get(TOTAL).is_some());
        let closing = self.dose.is_some() && !filling;
        cx.set(OPEN, filling && metered);
        cx.timeout_while(filling, &Timer::Dry, cx.params.timeout);
        cx.timeout_while(closing && metered, &Timer::Settled, cx.params.settle);
        cx.timeout_while(closing, &Timer::Leaking, cx.params.timeout);
    }

    fn status(&self, cx: &Cx<Params>) -> Value {
        let dose = self.dose.as_ref();
        json!({
            "open": self.wants_more(cx) && cx.may_move(),
            "litres": dose.map(|dose| dose.litres),
            "poured": dose.map(|dose| (dose.poured * 10.0).round() / 10.0),
            "flow": cx.get(FLOW),
        })
    }
}

export!(Valve);

#[cfg(test)]
mod tests {
    use imc_sdk::bench::{Bench, Part};

    use super::*;

    fn tap() -> Bench {
        Bench::started([Part::new::<Valve>("tap").model(json!({ "rate": 1.0 }))])
    }

    fn assert_passed(bench: &Bench, litres: f64) {
        let passed = bench.plant("tap")["passed"].as_f64().unwrap();
        assert!((passed - litres).abs() < 0.051, "{passed} L");
    }

    #[test]
    fn doses_queue_and_a_stop_loses_no_volume() {
        let mut bench = tap();
        bench.order("tap", "dose", json!({ "litres": 2 }));
        let second = bench.order("tap", "dose", json!({ "litres": 1 }));
        bench.wait(Span::millis(500));
        bench.stop(Cause::Held);
        bench.wait(Span::secs(60));
        assert_passed(&bench, 0.5);
        bench.start();
        assert!(bench.finish(&second).is_ok());
        assert_passed(&bench, 3.0);
    }

    #[test]
    fn a_cancelled_dose_says_how_far_it_got_and_can_be_finished() {
        let mut bench = tap();
        let order = bench.order("tap", "dose", json!({ "litres": 3 }));
        bench.wait(Span::millis(1230));
        bench.cancel(&order);
        assert_eq!(bench.finish(&order), Err(Failure::cancelled()));
        assert_eq!(bench.progress(&order), [json!({ "poured": 1.23 })]);
        assert!(bench.run("tap", "dose", json!({ "litres": 3, "poured": 1.23 })).is_ok());
        assert_passed(&bench, 3.0);
    }

    #[test]
    fn a_valve_that_is_stuck_fails_its_dose() {
        for (fault, reason) in
            [("stuck-closed", "tap was open with no flow for 5s"), ("stuck-open", "tap was closed with flow for 5s")]
        {
            let mut bench = tap();
            bench.fault("tap", fault, true);
            assert_eq!(bench.run("tap", "dose", json!({ "litres": 1 })), Err(Failure::failed(reason)));
            assert!(!bench.is_on("tap", OPEN));
        }
    }

    #[test]
    fn it_closes_while_the_meter_is_bad_and_survives_the_meters_reset() {
        let mut bench = Bench::started([Part::new::<Valve>("tap")]);
        bench.set("tap", TOTAL, 100.0);
        let order = bench.order("tap", "dose", json!({ "litres": 2 }));
        bench.set("tap", TOTAL, 101.0);
        bench.set_bad("tap", TOTAL);
        assert!(!bench.is_on("tap", OPEN));
        bench.set("tap", TOTAL, 0.0);
        assert!(bench.is_on("tap", OPEN));
        bench.set("tap", TOTAL, 1.0);
        assert_eq!(bench.finish(&order), Ok(json!({ "poured": 2.0 })));
    }
}
