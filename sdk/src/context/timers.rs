//! Timers, which run on, and timeouts, which run only while the component may move.

use super::Context;
use crate::event::Effect;
use crate::{Span, Time, Verbs, data};

#[data]
pub(super) enum Timer {
    Plain,
    /// A timeout that runs out at this time.
    Until(Time),
    /// A timeout with this much left.
    Paused(Span),
}

impl Context {
    /// Fires `timer` once, this long from now, safe or not. It replaces an equal timer.
    pub fn set_timer(&self, timer: &impl Verbs, after: Span) {
        self.arm(timer.to_call().key(), Some(Timer::Plain), Some(after));
    }

    /// Fires `timer` once the component has been free to move for this long.
    pub fn set_timeout(&self, timer: &impl Verbs, after: Span) {
        let key = timer.to_call().key();
        if self.may_move() {
            self.arm(key, Some(Timer::Until(self.now() + after)), Some(after));
        } else {
            self.arm(key, Some(Timer::Paused(after)), None);
        }
    }

    /// Cancels a timer or a timeout, if it is set.
    pub fn cancel_timer(&self, timer: &impl Verbs) {
        self.arm(timer.to_call().key(), None, None);
    }

    /// Whether a timer or a timeout is set and has not fired.
    pub fn is_set(&self, timer: &impl Verbs) -> bool {
        self.memory.borrow().timers.contains(&timer.to_call().key())
    }

    /// Keeps a timeout running from when `condition` becomes true until it is false.
    pub fn timeout_while(&self, condition: bool, timer: &impl Verbs, after: Span) {
        match (condition, self.is_set(timer)) {
            (true, false) => self.set_timeout(timer, after),
            (false, true) => self.cancel_timer(timer),
            _ => {}
        }
    }

    fn arm(&self, key: String, timer: Option<Timer>, after: Option<Span>) {
        let timers = &mut self.memory.borrow_mut().timers;
        let before = match timer {
            Some(timer) => timers.insert(&key, timer),
            None => timers.remove(&key),
        };
        if after.is_some() || before.is_some() {
            self.emit(Effect::Timer(key, after));
        }
    }

    pub(super) fn pause_or_resume_timeouts(&self) {
        let (now, may_move) = (self.now(), self.may_move());
        for (key, timer) in self.memory.borrow_mut().timers.iter_mut() {
            let (next, after) = match *timer {
                Timer::Until(end) if !may_move => (Timer::Paused(end - now), None),
                Timer::Paused(left) if may_move => (Timer::Until(now + left), Some(left)),
                _ => continue,
            };
            *timer = next;
            self.emit(Effect::Timer(key.to_owned(), after));
        }
    }
}
