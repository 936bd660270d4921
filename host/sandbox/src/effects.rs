//! The functions that a component imports. Each checks its arguments and buffers an effect.

use imc_contract::{Effect, Json, Message, Name, Offer, Skill, Task, Value, choices};
use wasmtime::Result;

use crate::bindings::types::{self, Failure, Job};
use crate::bindings::{clock, outputs, publish, send};
use crate::host::{CALL_FUEL, Host, deny, quote};

fn json(what: &str, text: &str) -> Result<Json> {
    Json::parse(text).or_else(|error| deny(format!("passed malformed JSON as {what}: {error}")))
}

impl Host {
    fn send(&mut self, job: Job, bytes: usize, message: impl FnOnce(Name) -> Message) -> Result<()> {
        let bytes = bytes + job.peer.len() + job.id.len();
        self.cause(bytes, Effect::Send { to: job.peer.into(), message: message(job.id.into()) })
    }

    fn send_task(&mut self, job: Job, task: types::Task, message: fn(Name, Task) -> Message) -> Result<()> {
        let bytes = task.skill.len() + task.args.len();
        let args = json("a task's arguments", &task.args)?;
        self.send(job, bytes, |job| message(job, Task { skill: task.skill.into(), args, priority: task.priority }))
    }

    fn send_json(&mut self, job: Job, what: &str, text: &str, message: fn(Name, Json) -> Message) -> Result<()> {
        let body = json(what, text)?;
        self.send(job, text.len(), |job| message(job, body))
    }
}

impl types::Host for Host {}

impl clock::Host for Host {
    fn now(&mut self) -> Result<u64> {
        self.burn(CALL_FUEL)?;
        Ok(self.time.0)
    }

    fn set_timer(&mut self, timer: String, after: u64) -> Result<()> {
        self.cause(timer.len(), Effect::SetTimer { timer: timer.into(), after_micros: after })
    }

    fn cancel_timer(&mut self, timer: String) -> Result<()> {
        self.cause(timer.len(), Effect::CancelTimer(timer.into()))
    }
}

impl outputs::Host for Host {
    fn set(&mut self, signal: String, value: types::Value) -> Result<()> {
        let Some((signal, &kind)) = self.outputs.get_key_value(signal.as_str()) else {
            let granted = choices(self.outputs.keys());
            return deny(format!("set `{}`, which is not one of its bound outputs ({granted})", quote(&signal)));
        };
        let value = Value::from(value);
        let bytes = match &value {
            _ if value.kind() != kind => {
                return deny(format!("set the {kind} output `{signal}` to the {} {value}", value.kind()));
            }
            Value::Real(real) if !real.is_finite() => return deny(format!("set the output `{signal}` to {real}")),
            Value::Bytes(bytes) => bytes.len(),
            _ => 0,
        };
        self.cause(bytes, Effect::Output { signal: signal.clone(), value })
    }
}

impl send::Host for Host {
    fn schedule(&mut self, job: Job, task: types::Task) -> Result<()> {
        self.send_task(job, task, |job, task| Message::Schedule { job, task })
    }

    fn report(&mut self, job: Job, answer: std::result::Result<types::Offer, String>) -> Result<()> {
        match answer {
            Ok(types::Offer { cost, .. }) if !cost.is_finite() => deny(format!("offered a cost of {cost}")),
            Ok(types::Offer { cost, duration, detail }) => {
                let offer = Offer { cost, duration_micros: duration, detail: json("an offer's detail", &detail)? };
                self.send(job, detail.len(), |job| Message::Offer { job, offer })
            }
            Err(reason) => self.send(job, reason.len(), |job| Message::Infeasible { job, reason }),
        }
    }

    fn release(&mut self, job: Job) -> Result<()> {
        self.send(job, 0, |job| Message::Release { job })
    }

    fn operate(&mut self, job: Job, task: types::Task) -> Result<()> {
        self.send_task(job, task, |job, task| Message::Operate { job, task })
    }

    fn change(&mut self, job: Job, args: String) -> Result<()> {
        self.send_json(job, "a change's arguments", &args, |job, args| Message::Change { job, args })
    }

    fn cancel(&mut self, job: Job) -> Result<()> {
        self.send(job, 0, |job| Message::Cancel { job })
    }

    fn progress(&mut self, job: Job, detail: String) -> Result<()> {
        self.send_json(job, "a job's progress", &detail, |job, detail| Message::Progress { job, detail })
    }

    fn done(&mut self, job: Job, outcome: String) -> Result<()> {
        self.send_json(job, "a job's outcome", &outcome, |job, outcome| Message::Done { job, outcome })
    }

    fn failed(&mut self, job: Job, failure: Failure, reason: String) -> Result<()> {
        self.send(job, reason.len(), |job| Message::Failed { job, failure: failure.into(), reason })
    }

    fn note(&mut self, peer: String, topic: String, body: String) -> Result<()> {
        self.send_json(Job { peer, id: topic }, "a note's body", &body, |topic, body| Message::Note { topic, body })
    }
}

impl publish::Host for Host {
    fn status(&mut self, status: String) -> Result<()> {
        if !status.trim_start().starts_with('{') {
            return deny("published a status that is not a JSON object");
        }
        self.cause(status.len(), Effect::Status(json("its status", &status)?))
    }

    fn skills(&mut self, skills: String) -> Result<()> {
        if let Err(error) = serde_json::from_str::<Vec<Skill>>(&skills) {
            return deny(format!("published malformed skills: {}", quote(&error.to_string())));
        }
        self.cause(skills.len(), Effect::Skills(json("its skills", &skills)?))
    }

    fn raise_alarm(&mut self, alarm: String, text: String) -> Result<()> {
        self.cause(alarm.len() + text.len(), Effect::RaiseAlarm { alarm: alarm.into(), text })
    }

    fn clear_alarm(&mut self, alarm: String) -> Result<()> {
        self.cause(alarm.len(), Effect::ClearAlarm(alarm.into()))
    }

    fn log(&mut self, level: publish::Level, text: String) -> Result<()> {
        self.cause(text.len(), Effect::Log { level: level.into(), text })
    }
}
