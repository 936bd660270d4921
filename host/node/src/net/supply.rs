//! Packages between nodes, by digest.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use imc_contract::{Digest, Name};
use zenoh::qos::Priority;
use zenoh::query::Query;
use zenoh::{Session, Wait};

use super::Keys;
use crate::packages::Packages;
use crate::{Error, spawn};

/// Enough for the largest package over a 10 Mbit link.
const PATIENCE: Duration = Duration::from_secs(60);

/// Requests that may wait. One beyond these gets no answer, and its node asks again.
const QUEUE: usize = 64;

/// Answers other nodes' requests for as long as the session is open.
pub(crate) fn supply(session: &Session, keys: &Keys, name: &Name, packages: Arc<Packages>) -> Result<(), Error> {
    let (queue, requests) = flume::bounded::<Query>(QUEUE);
    let queryable = session.declare_queryable(keys.package(name, "*"));
    queryable.callback(move |query| drop(queue.try_send(query))).background().wait().map_err(Error::Zenoh)?;
    let answer = move |query: Query| {
        let digest = format!("sha256:{}", query.key_expr().rsplit('/').next()?).parse().ok()?;
        query.reply(query.key_expr(), packages.shelf.read(digest)?).wait().ok()
    };
    spawn("supply", move || requests.into_iter().for_each(|query| _ = answer(query))).map(drop)
}

/// Asks each peer in turn for a package.
pub(crate) fn fetch(peers: &[(Name, Session)], keys: &Keys, digest: Digest) -> Option<Bytes> {
    peers.iter().find_map(|(peer, session)| {
        let request = session.get(keys.package(peer, &digest.hex())).priority(Priority::Background).timeout(PATIENCE);
        let reply = request.wait().ok()?.recv().ok()?.into_result().ok()?;
        let wasm = Bytes::from(reply.payload().to_bytes().into_owned());
        (Digest::of(&wasm) == digest).then(|| {
            tracing::info!(%peer, %digest, "fetched a package");
            wasm
        })
    })
}
