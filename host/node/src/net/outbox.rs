//! Sends the replica's packets without ever making the control thread wait for a peer.

use std::collections::HashMap;

use imc_contract::Name;
use imc_replica::Packet;
use zenoh::key_expr::KeyExpr;
use zenoh::qos::{CongestionControl, Priority};
use zenoh::{Session, Wait};

use super::Keys;
use crate::spawn;

/// Bytes of a packet that surely fit the real-time queue. A larger one could be dropped every time.
const LARGEST_EXPRESS: usize = 384 << 10;

/// Large packets that may wait for one peer. The replica sends again what is dropped.
const BULK_QUEUE: usize = 4;

/// The control thread's end of the network.
pub(crate) struct Outbox {
    name: Name,
    keys: Keys,
    session: Session,
    routes: HashMap<Name, Route>,
}

struct Route {
    key: KeyExpr<'static>,
    /// To a thread that may wait for this peer, started when first needed.
    bulk: Option<flume::Sender<Packet>>,
}

impl Outbox {
    pub(crate) fn new(name: Name, keys: Keys, session: Session) -> Self {
        Self { name, keys, session, routes: HashMap::new() }
    }

    pub(crate) fn send(&mut self, to: Name, packet: Packet) {
        let route =
            self.routes.entry(to).or_insert_with_key(|to| Route { key: self.keys.log(&self.name, to), bulk: None });
        let small = (!packet.is_bulk()).then(|| packet.encode()).filter(|bytes| bytes.len() <= LARGEST_EXPRESS);
        if let Some(bytes) = small {
            let put = self.session.put(&route.key, bytes).priority(Priority::RealTime).express(true);
            // Any packet may be lost, so one that fails is no different.
            let _ = put.congestion_control(CongestionControl::Drop).wait();
            return;
        }
        if route.bulk.is_none() {
            route.bulk = bulk_sender(self.session.clone(), route.key.clone());
        }
        if let Some(bulk) = &route.bulk {
            let _ = bulk.try_send(packet);
        }
    }
}

fn bulk_sender(session: Session, key: KeyExpr<'static>) -> Option<flume::Sender<Packet>> {
    let (sender, packets) = flume::bounded::<Packet>(BULK_QUEUE);
    let send = move || {
        for packet in packets {
            let put = session.put(&key, packet.encode()).priority(Priority::DataHigh);
            let _ = put.congestion_control(CongestionControl::Block).wait();
        }
    };
    spawn("bulk", send).inspect_err(|error| tracing::error!("{error}")).ok().map(|_| sender)
}
