//! A part of a building as seen from outside, and the clock on its wall.

use imc_sdk::Verbs;
use imc_sdk::prelude::*;

use crate::{MEMBERS, MINUTES_A_DAY, TIME, clock_face, tell_outer};

const MINUTE: Span = Span::secs(60);

#[schema]
pub(crate) struct Settings {
    /// The time of day at first.
    #[imc(default = "18h")]
    time: Span,
}

#[schema]
pub(crate) enum Command {
    /// Set the clock, which runs on from there.
    SetTime {
        /// The hour.
        #[imc(min = 0, max = 23)]
        hour: u8,
        /// The minute.
        #[imc(min = 0, max = 59, default = 0)]
        minute: u8,
    },
    /// Fill or empty every room.
    Occupy {
        /// Whether people are in them.
        occupied: bool,
    },
    /// Change the weather at every window.
    Daylight {
        /// The daylight.
        #[imc(unit = "lx", min = 0)]
        lux: f64,
    },
}

#[data]
pub(crate) enum Timer {
    Minute,
}

/// Some lights, added up.
#[data]
#[derive(Copy, Default)]
struct Draws {
    watts: f64,
    lit: u32,
    dimmest: f64,
    brightest: f64,
}

#[data]
#[derive(Default)]
pub(crate) struct Floor {
    minutes: Option<i64>,
    members: Table<Draws>,
    told: Option<Draws>,
}

#[model]
impl Model for Floor {
    type Settings = Settings;
    type Command = Command;
    type Timer = Timer;
    type Note = Call;

    fn command(&mut self, cx: &Cx<(), Settings>, command: Command) {
        if let Command::SetTime { hour, minute } = command {
            self.minutes = Some(i64::from(hour) * 60 + i64::from(minute));
            cx.cancel_timer(&Timer::Minute);
        }
        cx.peers(MEMBERS).iter().for_each(|member| cx.note(member, &command));
    }

    fn timer(&mut self, _: &Cx<(), Settings>, Timer::Minute: Timer) {
        self.minutes = self.minutes.map(|minutes| (minutes + 1) % MINUTES_A_DAY);
    }

    fn peer(&mut self, _: &Cx<(), Settings>, _: &str, _: bool) {
        self.told = None;
    }

    /// Members say what they draw, and an outer zone passes its commands on.
    fn note(&mut self, cx: &Cx<(), Settings>, peer: &str, note: Call) {
        if cx.peers(MEMBERS).iter().any(|member| member == peer) {
            self.members.insert(peer, decode(&note.args).unwrap_or_default());
        } else if let Ok(command) = Command::from_call(&note) {
            self.command(cx, command);
        }
    }

    fn update(&mut self, cx: &Cx<(), Settings>) {
        if cx.is_bound(TIME) {
            cx.set(TIME, *self.minutes.get_or_insert((cx.settings.time.as_secs_f64() / 60.0) as i64 % MINUTES_A_DAY));
            cx.timeout_while(true, &Timer::Minute, MINUTE);
        }
        let all = self.members.values().copied().reduce(|a, b| Draws {
            watts: a.watts + b.watts,
            lit: a.lit.saturating_add(b.lit),
            dimmest: a.dimmest.min(b.dimmest),
            brightest: a.brightest.max(b.brightest),
        });
        let all = all.unwrap_or_default();
        if self.told.replace(all) != Some(all) {
            tell_outer(cx, &Call::new("draws", encode(&all)));
        }
    }

    fn status(&self, _: &Cx<(), Settings>) -> Value {
        let Draws { watts, lit, dimmest, brightest } = self.told.unwrap_or_default();
        json!({
            "time": self.minutes.map(clock_face),
            "watts": (watts * 10.0).round() / 10.0,
            "lit": lit,
            "dimmest": dimmest,
            "brightest": brightest,
        })
    }
}
