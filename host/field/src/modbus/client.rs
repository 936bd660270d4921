//! A Modbus device: it makes the planned requests, and changes the plans when the device refuses one.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use imc_contract::{ByName, SignalType, Value};
use imc_machine::{Device, Format, Location, Modbus, Point, Table, Watchdog, WordOrder};
use tokio_modbus::{Request, Response};

use super::codec::Cell;
use super::reads::{self, Block};
use super::writes::{Encoded, Form, Quirks};
use super::{Bus, describe, objects_to_form};
use crate::link::{Change, Due, Found, Link, Written};
use crate::units;

const NOT_MODBUS: &str = "it is no Modbus address";

pub(crate) struct Client<B> {
    bus: B,
    device: Arc<Device>,
    poll: Poll,
    /// The device's outputs, and then its watchdog.
    outputs: ByName<Point>,
    watchdog: Option<Watchdog>,
    /// How often the watchdog has been fed.
    meals: u16,
    quirks: Quirks,
    /// Whether the device has ever answered a masked write. Some ignore functions that they do not know.
    answers_masks: bool,
    /// Outputs that were refused in every form.
    refused: BTreeSet<usize>,
}

/// One reading of a set of points.
struct Poll {
    blocks: Vec<Block>,
    next: usize,
    found: Vec<Found>,
    /// Points that were refused even by themselves.
    refused: BTreeSet<usize>,
    /// Whether one of them has since been served.
    relented: bool,
}

impl Poll {
    fn new(points: &ByName<Point>) -> Self {
        let blocks = reads::plan(points.values().enumerate().filter_map(|(n, point)| Some((n, Cell::of(point)?))));
        let found = vec![Err(NOT_MODBUS.to_owned()); points.len()];
        Self { blocks, next: 0, found, refused: BTreeSet::new(), relented: false }
    }

    /// Makes the next request, and after the last one gives every point.
    async fn step(&mut self, bus: &mut impl Bus, points: &ByName<Point>) -> Result<Option<Vec<Found>>, String> {
        if let Some(block) = self.blocks.get_mut(self.next) {
            let first = &points.keys()[block.points().next().unwrap_or(0)];
            bus.turn().await?;
            match bus.call(&block.request()).await.map_err(|why| format!("reading {first}: {why}"))? {
                Ok(response) => {
                    for (point, raw) in block.decode(response) {
                        self.found[point] = units::from_raw(&points[point], raw);
                        self.relented |= self.refused.contains(&point);
                    }
                }
                Err(exception) => {
                    if objects_to_form(exception) {
                        if let Some(rest) = block.split() {
                            self.blocks.insert(self.next + 1, rest);
                            return Ok(None);
                        }
                        self.refused.extend(block.points());
                    }
                    block.points().for_each(|point| self.found[point] = Err(describe(exception)));
                }
            }
            self.next += 1;
        }
        if self.next < self.blocks.len() {
            return Ok(None);
        }
        self.next = 0;
        // A device that refused everything while it booted has taught nothing about its gaps.
        Ok(Some(if self.relented { std::mem::replace(self, Self::new(points)).found } else { self.found.clone() }))
    }
}

impl<B: Bus> Client<B> {
    pub(crate) fn new(bus: B, device: &Arc<Device>, modbus: &Modbus) -> Self {
        let mut outputs = device.outputs.clone();
        if let Some(&Watchdog { table, address, .. }) = modbus.watchdog.as_ref() {
            let format = if table == Table::Coil { Format::Bool } else { Format::U16 };
            let location = Location::Modbus { table, address, format, order: WordOrder::Abcd };
            outputs.insert(format!("the watchdog at {address}").into(), units::plain(location, SignalType::Integer));
        }
        Self {
            bus,
            device: device.clone(),
            poll: Poll::new(&device.inputs),
            outputs,
            watchdog: modbus.watchdog.clone(),
            meals: 0,
            quirks: Quirks::default(),
            answers_masks: false,
            refused: BTreeSet::new(),
        }
    }

    fn encode(&self, changes: &[Change]) -> Vec<Encoded> {
        let encode = |change: &Change| {
            let point = &self.outputs[change.output];
            let raw = match self.watchdog.as_ref().filter(|_| change.output == self.device.outputs.len()) {
                None => units::to_raw(point, &change.value),
                Some(Watchdog { value: Some(value), .. }) => f64::from(*value),
                Some(Watchdog { table: Table::Coil, .. }) => f64::from(self.meals.is_multiple_of(2)),
                Some(_) => f64::from(self.meals.wrapping_add(1)),
            };
            let cell = Cell::of(point).filter(|cell| matches!(cell.table, Table::Coil | Table::Holding))?;
            Some(Encoded { output: change.output, cell, words: cell.encode(raw), needed: change.needed })
        };
        changes.iter().filter_map(encode).collect()
    }

    fn writing(&self, output: usize, why: &str) -> String {
        format!("writing {}: {why}", self.outputs.keys()[output])
    }

    fn taken(&mut self, mut changes: Vec<Change>, outputs: &[usize]) -> Written {
        changes.retain(|change| outputs.contains(&change.output));
        self.meals = self.meals.wrapping_add(outputs.contains(&self.device.outputs.len()).into());
        if outputs.iter().any(|output| self.refused.contains(output)) {
            self.refused.clear();
            self.quirks = Quirks::default();
        }
        Written::Taken(changes)
    }
}

impl<B: Bus> Link for Client<B> {
    async fn connect(&mut self) -> Result<(), String> {
        self.poll.next = 0;
        self.bus.open().await
    }

    fn disconnect(&mut self) {
        self.bus.close();
    }

    async fn read(&mut self) -> Result<Option<Vec<Found>>, String> {
        self.poll.step(&mut self.bus, &self.device.inputs).await
    }

    async fn read_back(&mut self) -> Result<Vec<Option<Value>>, String> {
        let mut poll = Poll::new(&self.device.outputs);
        loop {
            if let Some(found) = poll.step(&mut self.bus, &self.device.outputs).await? {
                return Ok(found.into_iter().map(Result::ok).collect());
            }
        }
    }

    async fn write(&mut self, due: Due<'_>) -> Result<Written, String> {
        self.bus.turn().await?;
        let changes = due();
        let encoded = self.encode(&changes);
        let first = changes.first().map(|change| change.output);
        let plan = self.quirks.plan(&encoded).filter(|_| encoded.first().map(|output| output.output) == first);
        let (Some(first), Some(write)) = (first, plan) else {
            self.bus.pass();
            let refuse = |output| Written::Refused(output, self.writing(output, "it cannot be written over Modbus"));
            return Ok(first.map_or(Written::Taken(Vec::new()), refuse));
        };
        let mut requests = write.form.requests(write.table, write.address);
        let mut sent = 0;
        while let Some(request) = requests.get(sent) {
            if sent > 0 {
                self.bus.turn().await?;
                // The second request of one output goes out only if its value is still wanted. A
                // half-written number is finished whatever the new one, as long as the device is driven.
                let still = due();
                let stands = |change: &Change| {
                    !write.outputs.contains(&change.output)
                        || still.iter().any(|now| now.output == change.output && now.value == change.value)
                };
                if still.is_empty() || matches!(write.form, Form::Modified { .. }) && !changes.iter().all(stands) {
                    self.bus.pass();
                    return Ok(Written::Taken(Vec::new()));
                }
            }
            let answer = self.bus.call(request).await;
            if let Request::MaskWriteRegister(..) = request {
                self.answers_masks |= answer.is_ok();
                self.quirks.no_mask |= !self.answers_masks;
            }
            match (answer.map_err(|why| self.writing(first, &why))?, &write.form) {
                (Ok(Response::ReadHoldingRegisters(words)), Form::Modified { mask, bits }) => {
                    let words = words.iter().map(|word| word & !mask | bits).collect();
                    requests.extend(self.quirks.form(write.table, words).requests(write.table, write.address));
                }
                (Ok(_), _) => {}
                (Err(exception), _) if self.quirks.learn(&write, request, exception) => {
                    return Ok(Written::Taken(Vec::new()));
                }
                (Err(exception), _) => {
                    self.refused.insert(first);
                    return Ok(Written::Refused(first, self.writing(first, &describe(exception))));
                }
            }
            sent += 1;
        }
        Ok(self.taken(changes, &write.outputs))
    }

    fn watchdog(&self) -> Option<Duration> {
        self.watchdog.as_ref().map(|watchdog| watchdog.every)
    }
}
