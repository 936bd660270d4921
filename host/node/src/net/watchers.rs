//! The committed machine as JSON under `imc/MACHINE/`, for any zenoh client.
//!
//! This reads notes as the HTTP API does, and publishes with `Drop` on a priority below the log's.
//! A watcher that does not keep up loses samples, and costs nobody else any.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use imc_contract::{MachineTime, Name, Quality, Value};
use imc_replica::{Happening, Note, Signal};
use serde::Serialize;
use tokio::sync::broadcast::Receiver;
use tokio::sync::watch;
use zenoh::bytes::Encoding;
use zenoh::key_expr::KeyExpr;
use zenoh::qos::{CongestionControl, Priority};
use zenoh::query::Query;
use zenoh::{Session, Wait};

use super::Keys;
use super::closings::Closings;
use crate::{Error, Handle};

/// The least time between two samples of the status.
const STATUS_GAP: Duration = Duration::from_millis(100);

/// The most, so that a watcher can tell a quiet machine from a dead node.
const STATUS_PERIOD: Duration = Duration::from_secs(1);

/// Queries that may wait. One beyond these gets an empty answer.
const QUEUE: usize = 64;

#[derive(Serialize)]
struct Reading<'a> {
    address: &'a Name,
    value: Option<&'a Value>,
    quality: Quality,
    time: MachineTime,
}

impl<'a> Reading<'a> {
    fn of(signal: &'a Signal, time: MachineTime) -> Self {
        Self { address: &signal.address, value: signal.value.as_ref(), quality: signal.quality, time }
    }
}

/// Publishes and answers queries until the node ends.
pub(crate) async fn serve_watchers(session: Session, keys: Keys, node: Handle) -> Result<(), Error> {
    let (queue, queries) = flume::bounded(QUEUE);
    let everything = keys.topic("**");
    let queryable = session.declare_queryable(&everything).callback(move |query| drop(queue.try_send(query)));
    let _queryable = queryable.wait().map_err(Error::Zenoh)?;
    let answering = async {
        while let Ok(query) = queries.recv_async().await {
            answer(&keys, &node, query).await?;
        }
        Ok(())
    };
    let closings = Closings::of(&session)?;
    let mut publisher = Publisher { session: &session, closings, keys: &keys, shown: HashMap::new() };
    tokio::try_join!(publisher.run(&node), answering).map(drop)
}

struct Publisher<'a> {
    session: &'a Session,
    closings: Arc<Closings>,
    keys: &'a Keys,
    /// What was last published of each signal.
    shown: HashMap<Name, (Option<Value>, Quality)>,
}

impl Publisher<'_> {
    async fn run(&mut self, node: &Handle) -> Result<(), Error> {
        let audience = self.session.declare_publisher(self.keys.topic("**")).wait().map_err(Error::Zenoh)?;
        let (tell, mut watched) = watch::channel(false);
        let listener = audience.matching_listener().callback(move |status| _ = tell.send_replace(status.matching()));
        let _listener = listener.wait().map_err(Error::Zenoh)?;
        while watched.wait_for(|watched| *watched).await.is_ok() {
            self.shown.clear();
            self.publish(node, &watched).await?;
        }
        Ok(())
    }

    /// Publishes for as long as anybody is subscribed.
    async fn publish(&mut self, node: &Handle, watched: &watch::Receiver<bool>) -> Result<(), Error> {
        let mut notes = node.notes();
        let (mut last, mut stale) = (Instant::now(), true);
        while *watched.borrow() {
            let due = last + if stale { STATUS_GAP } else { STATUS_PERIOD };
            if let Ok(Ok(note)) = tokio::time::timeout_at(due.into(), notes.recv()).await {
                self.note(&note);
            }
            stale = true;
            if Instant::now() >= due {
                (last, stale) = (Instant::now(), false);
                self.status(node, &notes).await?;
            }
        }
        Ok(())
    }

    fn note(&mut self, note: &Note) {
        match &note.what {
            Happening::Order { order } => self.put(self.keys.item("orders", &order.id), order),
            Happening::Alarm { alarm } => self.put(self.keys.item("alarms", &alarm.id), alarm),
            Happening::Status { component, status } => self.put(self.keys.item("components", component), status),
            Happening::Signal { address, value, quality } => {
                self.signal(&Reading { address, value: Some(value), quality: *quality, time: note.time });
            }
            _ => {}
        }
        if note.seq.is_some() {
            self.put(self.keys.topic("events"), note);
        }
    }

    async fn status(&mut self, node: &Handle, notes: &Receiver<Arc<Note>>) -> Result<(), Error> {
        let (status, signals) = node.with(|replica, now| (replica.status(now), replica.image().signals())).await?;
        self.put(self.keys.topic("status"), &status);
        // A hold or a force changes a signal with no note of its own. Notes that wait come first.
        if notes.is_empty() {
            signals.iter().for_each(|signal| self.signal(&Reading::of(signal, status.time)));
        }
        Ok(())
    }

    fn signal(&mut self, reading: &Reading<'_>) {
        let now = (reading.value.cloned(), reading.quality);
        if self.shown.insert(reading.address.clone(), now.clone()) != Some(now) {
            self.put(self.keys.item("signals", reading.address), reading);
        }
    }

    fn put(&self, key: KeyExpr<'_>, value: &impl Serialize) {
        let put = self.session.put(key, json(value)).encoding(Encoding::APPLICATION_JSON);
        let _ = self
            .closings
            .between(|| put.priority(Priority::DataLow).congestion_control(CongestionControl::Drop).wait());
    }
}

/// Replies with the present value of every key that the query matches.
async fn answer(keys: &Keys, node: &Handle, query: Query) -> Result<(), Error> {
    let wants_orders = query.key_expr().intersects(&keys.topic("orders/*"));
    let look = move |replica: &imc_replica::Replica, now| {
        let orders = if wants_orders { replica.image().orders() } else { Vec::new() };
        (replica.status(now), replica.image().signals(), orders)
    };
    let (status, signals, orders) = node.with(look).await?;
    let keys = keys.clone();
    let reply = move || {
        let reply = |key: KeyExpr<'static>, value: &dyn Fn() -> Vec<u8>| {
            if query.key_expr().intersects(&key) {
                let _ = query.reply(key, value()).encoding(Encoding::APPLICATION_JSON).wait();
            }
        };
        reply(keys.topic("status"), &|| json(&status));
        status.components.iter().for_each(|(name, it)| reply(keys.item("components", name), &|| json(&it.status)));
        status.alarms.iter().for_each(|alarm| reply(keys.item("alarms", &alarm.id), &|| json(alarm)));
        signals.iter().for_each(|it| reply(keys.item("signals", &it.address), &|| json(&Reading::of(it, status.time))));
        orders.iter().for_each(|order| reply(keys.item("orders", &order.id), &|| json(order)));
    };
    // A reply waits for a slow watcher if its query says so.
    let _ = tokio::task::spawn_blocking(reply).await;
    Ok(())
}

fn json(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).unwrap_or_default()
}
