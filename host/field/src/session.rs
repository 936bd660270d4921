//! The rules that every driver follows while its device is demanded: when to read, when to write,
//! when to try again, and what to report.

use std::sync::Arc;
use std::time::Duration;

use imc_contract::{Name, Value};
use imc_machine::{Demand, Device, Point};
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until};

use crate::inputs::Inputs;
use crate::link::Link;
use crate::outputs::{Outputs, Urgency};
use crate::{Port, Sample};

/// How soon a demand that changed with no wake-up is noticed.
pub(crate) const RECHECK: Duration = Duration::from_millis(20);
/// The first pause before reconnecting. It doubles with each failure in a row.
const SHORTEST_PAUSE: Duration = Duration::from_millis(5);
/// Short beside the default `hold`, so that a device that is back in time does not hold the machine.
const LONGEST_PAUSE: Duration = Duration::from_millis(80);
/// The resolution of tokio's timers.
const SHORTEST_POLL: Duration = Duration::from_millis(1);
/// How many changes may be written in a row while a poll, which may carry a safety input, is overdue.
const LONGEST_BURST: usize = 8;
/// How many connections the last write gets.
const LAST_ATTEMPTS: usize = 3;
/// How long a device must work before a further fault is logged as a new one.
const STEADY: Duration = Duration::from_secs(1);

/// The device that a demand is about.
pub(crate) fn demanded(demand: &Demand) -> Option<&Arc<Device>> {
    match demand {
        Demand::Release => None,
        Demand::Probe(device) | Demand::Drive(device, _) => Some(device),
    }
}

/// Whether a connection made for `old` serves `new`. A swap may change safe values, and must not reconnect.
pub(crate) fn same_wiring(old: &Arc<Device>, new: &Arc<Device>) -> bool {
    fn points(device: &Device) -> impl Iterator<Item = (&Name, Point)> {
        let wiring = |point: &Point| Point { safe: Default::default(), safe_overridden: false, ..point.clone() };
        device.inputs.iter().chain(&device.outputs).map(move |(name, point)| (name, wiring(point)))
    }
    let settings = |device: &Device| (device.poll, device.timeout, device.refresh, device.inputs.len());
    Arc::ptr_eq(old, new) || old.driver == new.driver && settings(old) == settings(new) && points(old).eq(points(new))
}

/// One device, from when it is demanded until it is released or wired differently.
pub(crate) struct Session {
    /// The device's name and address.
    place: String,
    device: Arc<Device>,
    port: Arc<dyn Port>,
    /// Changes at each wake-up, and is true once the task is to finish.
    woken: watch::Receiver<bool>,
    inputs: Inputs,
    pause: Duration,
    /// When the fault that was logged was last seen.
    troubled: Option<Instant>,
}

/// A demand for the session's own device.
enum Wish {
    Probe,
    Drive(Arc<[Option<Value>]>),
}

impl Session {
    pub(crate) fn new(place: String, device: Arc<Device>, port: Arc<dyn Port>, woken: watch::Receiver<bool>) -> Self {
        Self { place, inputs: Inputs::new(&device), device, port, woken, pause: SHORTEST_PAUSE, troubled: None }
    }

    /// Serves the device. Gives nothing if it was withdrawn, or else how the last write went.
    pub(crate) async fn run(mut self, mut link: impl Link) -> Option<Result<(), String>> {
        let mut attempts = 0;
        loop {
            let finishing = *self.woken.borrow();
            if matches!(self.wish()?, Wish::Probe) && finishing {
                return Some(Ok(()));
            }
            let error = match self.converse(&mut link).await {
                Ok(ended) => return ended,
                Err(error) => error,
            };
            link.disconnect();
            self.inputs.lose();
            self.report(Some(&error));
            attempts += usize::from(finishing);
            if attempts == LAST_ATTEMPTS {
                return Some(Err(self.placed(&error)));
            }
            sleep(if *self.woken.borrow() { SHORTEST_PAUSE } else { self.pause }).await;
            self.pause = (self.pause * 2).min(LONGEST_PAUSE);
        }
    }

    /// Serves the device over one connection, until that fails.
    async fn converse(&mut self, link: &mut impl Link) -> Result<Option<Result<(), String>>, String> {
        link.connect().await?;
        let mut next_poll = Instant::now();
        let mut driven: Option<Outputs> = None;
        let mut probed = false;
        let mut burst = 0;
        loop {
            let finishing = *self.woken.borrow_and_update();
            let now = Instant::now();
            let Some(wish) = self.wish() else { return Ok(None) };
            match wish {
                Wish::Probe => {
                    driven = None;
                    if !std::mem::replace(&mut probed, true) && !finishing {
                        let outputs = link.read_back().await?;
                        self.port.probed(&self.device, outputs);
                    }
                }
                Wish::Drive(wanted) => {
                    probed = false;
                    let outputs = driven.get_or_insert_with(|| Outputs::new(&self.device, link.watchdog(), now));
                    if finishing {
                        outputs.close();
                    }
                    if let Some((urgency, _)) = outputs.due(&self.device, &wanted, now) {
                        let longest = if urgency == Urgency::Refresh { 1 } else { LONGEST_BURST };
                        if finishing || now < next_poll || burst < longest {
                            burst += 1;
                            self.write(link, outputs).await?;
                            continue;
                        }
                    }
                }
            }
            let refusal = driven.as_ref().and_then(Outputs::fault);
            if finishing {
                link.flush().await?;
                return Ok(Some(refusal.map_or(Ok(()), |why| Err(self.placed(&why)))));
            }
            if now < next_poll {
                let until = driven.as_ref().map_or(next_poll, |outputs| outputs.next_due(now).min(next_poll));
                tokio::select! {
                    biased;
                    Ok(()) = self.woken.changed() => {}
                    news = link.news() => {
                        news?;
                        next_poll = now;
                    }
                    () = sleep_until(until.min(now + RECHECK)) => {}
                }
                continue;
            }
            burst = 0;
            if let Some(found) = link.read().await? {
                let now = Instant::now();
                next_poll = (next_poll + self.device.poll.max(SHORTEST_POLL)).max(now);
                self.pause = SHORTEST_PAUSE;
                let fault = self.inputs.take(&self.device, found, now).or(refusal);
                self.report(fault.as_deref());
            }
        }
    }

    async fn write(&mut self, link: &mut impl Link, outputs: &mut Outputs) -> Result<(), String> {
        let mut due = || match self.wish() {
            Some(Wish::Drive(wanted)) => {
                outputs.due(&self.device, &wanted, Instant::now()).map(|(_, changes)| changes).unwrap_or_default()
            }
            _ => Vec::new(),
        };
        let written = link.write(&mut due).await?;
        outputs.note(written, Instant::now());
        Ok(())
    }

    /// What the node wants now; nothing if that is no longer this device.
    fn wish(&mut self) -> Option<Wish> {
        let demand = self.port.demand();
        self.device = demanded(&demand).filter(|device| same_wiring(&self.device, device))?.clone();
        Some(if let Demand::Drive(_, wanted) = demand { Wish::Drive(wanted) } else { Wish::Probe })
    }

    fn placed(&self, fault: &str) -> String {
        format!("{}: {fault}", self.place)
    }

    fn report(&mut self, fault: Option<&str>) {
        let fault = fault.map(|fault| self.placed(fault));
        if let Some(fault) = &fault {
            if self.troubled.replace(Instant::now()).is_none() {
                tracing::warn!("{fault}");
            }
        } else if self.troubled.take_if(|last| last.elapsed() >= STEADY).is_some() {
            tracing::info!("{}: works again", self.place);
        }
        self.port.sampled(Sample { device: self.device.clone(), readings: self.inputs.readings(), fault });
    }
}
