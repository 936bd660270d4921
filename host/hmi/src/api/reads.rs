//! The routes that only look.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use imc_contract::{Name, Skill};
use imc_replica::{Happening, Image};
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::sync::broadcast::error::RecvError;

use super::{Params, Shared};
use crate::access::Caller;
use crate::server::App;
use crate::wire::{self, Health};
use crate::{Problem, ProblemKind, Running};

/// How long `?wait=true` waits. A client then has a chance to notice that this node is cut off.
const LONGEST_WAIT: Duration = Duration::from_secs(2);

/// Copies something out of the committed state, and formats it off the control thread.
async fn look<T: Serialize + Send + 'static>(
    app: &App,
    copy: impl FnOnce(&Image) -> T + Send + 'static,
) -> Result<Response, Problem> {
    Ok(Json(app.node.with(|replica, _| copy(replica.image())).await?).into_response())
}

pub(super) async fn health(State(app): Shared) -> Result<Response, Problem> {
    let live = app.node.with(|replica, now| replica.is_live(now)).await? && !app.pauses.just_thawed(Instant::now());
    let health = Health { machine: app.definition().name.clone(), node: app.node.name().clone(), live };
    Ok((if live { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE }, Json(health)).into_response())
}

pub(super) async fn session(State(app): Shared, Extension(caller): Extension<Caller>) -> Response {
    let (definition, tls) = (app.definition(), app.tokens.is_some());
    let urls: BTreeMap<_, _> =
        definition.nodes.iter().filter_map(|(name, node)| Some((name, wire::url(node, tls)?))).collect();
    let simulated = app.node.simulation().is_some();
    Json(json!({ "name": caller.name, "role": caller.role, "tokens": tls, "simulated": simulated, "urls": urls }))
        .into_response()
}

pub(super) async fn status(State(app): Shared) -> Result<Response, Problem> {
    Ok(Json(app.node.status().await?).into_response())
}

pub(super) fn running(image: &Image) -> Running {
    Running { revision: image.revision(), definition: image.definition().clone() }
}

pub(super) async fn definition(State(app): Shared) -> Result<Response, Problem> {
    look(&app, running).await
}

pub(super) async fn skills(State(app): Shared) -> Result<Response, Problem> {
    look(&app, |image| -> BTreeMap<Name, Vec<Skill>> {
        image.definition().components.keys().map(|name| (name.clone(), image.skills(name).to_vec())).collect()
    })
    .await
}

pub(super) async fn signals(State(app): Shared) -> Result<Response, Problem> {
    look(&app, Image::signals).await
}

pub(super) async fn alarms(State(app): Shared) -> Result<Response, Problem> {
    look(&app, Image::alarms).await
}

pub(super) async fn orders(State(app): Shared) -> Result<Response, Problem> {
    look(&app, Image::orders).await
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Wait {
    wait: bool,
}

pub(super) async fn order(
    State(app): Shared,
    Path(id): Path<Name>,
    Params(Wait { wait }): Params<Wait>,
) -> Result<Response, Problem> {
    let mut notes = app.node.rare_notes();
    let deadline = tokio::time::Instant::now() + LONGEST_WAIT;
    loop {
        let wanted = id.clone();
        let order = app.node.with(move |replica, _| replica.image().order(&wanted).cloned()).await?;
        let order = order.ok_or_else(|| {
            ProblemKind::NotFound.because(format!("there is no order `{id}` among the open and the last finished ones"))
        })?;
        let news = async {
            loop {
                match notes.recv().await {
                    Ok(note) if !matches!(&note.what, Happening::Order { order } if order.id == id) => {}
                    Ok(_) | Err(RecvError::Lagged(_) | RecvError::Closed) => return,
                }
            }
        };
        let is_over = !wait || !order.state.is_open() || tokio::time::Instant::now() >= deadline;
        if is_over || tokio::time::timeout_at(deadline, news).await.is_err() {
            return Ok(Json(order).into_response());
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct After {
    after: u64,
}

pub(super) async fn history(State(app): Shared, Params(After { after }): Params<After>) -> Result<Response, Problem> {
    look(&app, move |image| image.history(after).cloned().collect::<Vec<_>>()).await
}
