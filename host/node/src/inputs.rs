//! The way in to the replica, and who takes its turns.
//!
//! Waking a thread costs more than a turn does. So a thread that brings a packet or a finished sync takes
//! the turn itself if nobody else is taking one. The `control` thread takes all others, and those that
//! fall due by the clock.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::{self, Thread};
use std::time::Duration;

use imc_contract::Name;
use imc_replica::{Answer, Command, Packet, Replica};
use tokio::sync::oneshot;

use crate::control::{Control, Next};
use crate::{Ended, Error, clock, lock};

/// Inputs taken before the next turn, so that a flood of them cannot put off a heartbeat.
const BATCH: usize = 256;

pub(crate) type Look = Box<dyn FnOnce(&Replica, Duration) + Send>;

/// All that the node's threads tell the replica.
pub(crate) enum Input {
    Packet(Packet),
    LinkDown(Name),
    Stored(u64),
    /// The guard has news for the replica.
    Turn,
    Submit {
        by: Name,
        command: Command,
        reply: oneshot::Sender<Answer>,
    },
    Look(Look),
    Retire,
    /// Nothing more can be stored: retire, and then fail.
    DiskFailed(Error),
    Fail(Error),
}

/// The queue of inputs. Clones share it.
#[derive(Clone)]
pub(crate) struct Inputs {
    queue: flume::Sender<Input>,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    /// Empty unless the `control` thread is asleep.
    seat: Mutex<Option<Box<Seat>>>,
    control: OnceLock<Thread>,
}

/// What it takes to have a turn. Only its holder takes inputs from the queue, so they stay in order.
struct Seat {
    control: Control,
    queue: flume::Receiver<Input>,
    next: Next,
    /// When the `control` thread wakes by itself.
    alarm: Duration,
}

impl Inputs {
    /// A queue, and the end of it that [`serve`](Self::serve) takes.
    pub(crate) fn new() -> (Self, flume::Receiver<Input>) {
        let (queue, receiver) = flume::unbounded();
        (Self { queue, shared: Arc::default() }, receiver)
    }

    /// How many are waiting.
    pub(crate) fn len(&self) -> usize {
        self.queue.len()
    }

    /// Leaves an input to the `control` thread.
    pub(crate) fn send(&self, input: Input) -> Result<(), Ended> {
        self.queue.send(input).map_err(|_| Ended)?;
        self.wake();
        Ok(())
    }

    /// Takes a turn with an input on this thread, unless another is taking one. It may run components.
    pub(crate) fn bring(&self, input: Input) {
        let _ = self.queue.send(input);
        let settled = self.shared.seat.try_lock().is_ok_and(|mut seat| {
            seat.as_mut().is_some_and(|seat| {
                seat.turn_if_due();
                seat.queue.is_empty() && matches!(seat.next, Next::Turn(due) if due >= seat.alarm)
            })
        });
        if !settled {
            self.wake();
        }
    }

    fn wake(&self) {
        self.shared.control.get().inspect(|thread| thread.unpark());
    }

    /// Makes this the `control` thread, until the node has retired or cannot go on.
    pub(crate) fn serve(&self, control: Control, queue: flume::Receiver<Input>) -> (Result<(), Error>, Control) {
        self.shared.control.get_or_init(thread::current);
        let mut seat = Box::new(Seat { control, queue, next: Next::Turn(Duration::ZERO), alarm: Duration::ZERO });
        loop {
            seat.turn_if_due();
            let due = match seat.next {
                Next::Turn(due) => due,
                Next::End(result) => return (result, seat.control),
            };
            if seat.queue.is_empty() && due > clock::now() {
                seat.alarm = due;
                *lock(&self.shared.seat) = Some(seat);
                thread::park_timeout(due.saturating_sub(clock::now()));
                seat = lock(&self.shared.seat).take().expect("only this thread empties the seat");
            }
        }
    }
}

impl Seat {
    fn turn_if_due(&mut self) {
        if matches!(self.next, Next::Turn(due) if due <= clock::now() || !self.queue.is_empty()) {
            let turn = AssertUnwindSafe(|| self.control.turn(self.queue.try_iter().take(BATCH)));
            let next = catch_unwind(turn).unwrap_or_else(|_| Err(Error::Refused("the replica panicked".to_owned())));
            self.next = next.unwrap_or_else(|error| Next::End(Err(error)));
        }
    }
}
