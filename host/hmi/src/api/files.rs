//! Packages, recordings and backups.

use std::collections::BTreeMap;

use axum::Json;
use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::header;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use imc_contract::{Description, Digest};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Params, Shared, aside};
use crate::limits::{self, LARGEST_PACKAGE};
use crate::problem::invalid;
use crate::server::App;
use crate::{Problem, ProblemKind, RecordingFile};

/// The bytes of a package that the node has, or that came with it.
pub(super) async fn kept(app: &App, digest: Digest) -> Result<Bytes, Problem> {
    let bundled = || imc_catalog::by_digest(digest).map(|bundled| Bytes::from_static(bundled.wasm));
    app.node
        .package(digest)
        .await
        .or_else(bundled)
        .ok_or_else(|| ProblemKind::NotFound.because(format!("{} does not have the package {digest}", app.node.name())))
}

pub(super) async fn upload(State(app): Shared, body: Body) -> Result<Json<Value>, Problem> {
    let wasm = limits::read(body, LARGEST_PACKAGE).await?;
    let description = Description::of_package(&wasm).map_err(|error| invalid(format!("the upload {error}")))?;
    let digest = app.node.add_package(wasm).await.map_err(|error| ProblemKind::Unavailable.because(error))?;
    Ok(Json(json!({ "digest": digest, "title": description.title() })))
}

pub(super) async fn package(State(app): Shared, Path(digest): Path<String>) -> Result<Response, Problem> {
    let wasm = kept(&app, digest.parse().map_err(invalid)?).await?;
    Ok(([(header::CONTENT_TYPE, "application/wasm")], wasm).into_response())
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Since {
    since: Option<u64>,
}

pub(super) async fn recording(State(app): Shared, Params(Since { since }): Params<Since>) -> Result<Vec<u8>, Problem> {
    let recording = app.node.with(move |replica, _| replica.recording(since)).await?;
    let file = RecordingFile { recording, packages: BTreeMap::new() };
    // Whoever asks for a continuation has most of the packages, and can ask for the rest.
    let (missing, mut file) = aside(move || (since.is_none().then(|| file.missing()), file)).await?;
    for digest in missing.into_iter().flatten() {
        file.packages.extend(kept(&app, digest).await.map(|wasm| (digest, wasm)));
    }
    aside(move || file.encode()).await
}

pub(super) async fn backup(State(app): Shared) -> Result<Vec<u8>, Problem> {
    app.node.backup().await.map_err(|error| ProblemKind::Unavailable.because(error))
}
