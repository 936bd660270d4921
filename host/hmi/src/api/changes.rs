//! Swaps and applies: all that can be checked before the log is involved.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Path, State};
use axum::{Extension, Json};
use imc_contract::{Description, Digest, Name, parse_duration};
use imc_machine::{Definition, Origin, Package, Use};
use imc_replica::{Change, ChangeStatus, Command};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::commands::{Reply, submit};
use super::{Params, Shared, aside, files, openapi, reads};
use crate::access::Caller;
use crate::limits::{self, LARGEST_COMMAND, LARGEST_DEFINITION};
use crate::problem::invalid;
use crate::server::App;
use crate::{Apply, Problem, ProblemKind, Running, Swap};

/// How long a replaced package stays ready to take over again, unless the request says otherwise.
const PROBATION: Duration = Duration::from_secs(30);

pub(super) async fn swap(
    State(app): Shared,
    Extension(caller): Extension<Caller>,
    body: Body,
) -> Result<Json<Reply>, Problem> {
    let swap: Swap = read("swap", body, LARGEST_COMMAND).await?;
    let uses: Use = swap.uses.parse().map_err(|help| invalid(format!("`{}` names no package; {help}", swap.uses)))?;
    let package = match swap.digest {
        Some(digest) => uploaded(&app, digest, swap.origin.unwrap_or(Origin::Local)).await?,
        None => bundled(&uses)?,
    };
    let Running { revision, definition } = app.node.with(|replica, _| reads::running(replica.image())).await?;
    let title = package.description.title();
    let swapped = definition.with_package(&swap.component, &uses, package).map_err(|problems| {
        invalid(format!("{title} cannot take the place of `{}`:\n  {}", swap.component, problems.join("\n  ")))
    })?;
    let change = Change {
        base: revision,
        definition: Arc::new(swapped),
        when_idle: swap.when_idle,
        probation: probation(swap.probation, if swap.shadow { Duration::ZERO } else { PROBATION })?,
        shadow: swap.shadow,
    };
    begin(&app, caller, change).await
}

pub(super) async fn apply(
    State(app): Shared,
    Extension(caller): Extension<Caller>,
    body: Body,
) -> Result<Json<Reply>, Problem> {
    let Apply { base, definition, when_idle, probation: given } = read("apply", body, LARGEST_DEFINITION).await?;
    let change = Change { base, definition, when_idle, probation: probation(given, PROBATION)?, shadow: false };
    begin(&app, caller, change).await
}

/// Every node verifies the packages again. Doing it here first refuses a bad one without a trace.
async fn begin(app: &App, caller: Caller, change: Change) -> Result<Json<Reply>, Problem> {
    let running = app.definition();
    let is_new = |package: &&Package| running.packages.get(&package.digest) != Some(package);
    for package in change.definition.packages.values().filter(is_new) {
        let wasm = files::kept(app, package.digest).await?;
        let (package, definition) = (package.clone(), change.definition.clone());
        aside(move || imc_registry::verify(&wasm, &package, &definition.trust).map_err(invalid)).await??;
    }
    submit(app, caller, Command::Change(change)).await
}

async fn read<T: DeserializeOwned + Send + 'static>(
    verb: &'static str,
    body: Body,
    limit: usize,
) -> Result<T, Problem> {
    let body = limits::read(body, limit).await?;
    aside(move || openapi::read(verb, &body)).await?
}

fn probation(given: Option<String>, default: Duration) -> Result<Duration, Problem> {
    given.map_or(Ok(default), |text| parse_duration(&text).map_err(invalid))
}

async fn uploaded(app: &App, digest: Digest, origin: Origin) -> Result<Package, Problem> {
    let description = Description::of_package(&files::kept(app, digest).await?);
    let description = description.map_err(|error| invalid(format!("{digest} {error}")))?;
    Ok(Package { digest, description: Arc::new(description), origin })
}

fn bundled(uses: &Use) -> Result<Package, Problem> {
    let found = match uses {
        Use::Named { name, requirement } => imc_catalog::find(name, requirement),
        Use::Path(_) => None,
    };
    let missing = || invalid(format!("`{uses}` is not bundled; upload it to /api/packages and give its `digest`"));
    found.map(|bundled| bundled.package.clone()).ok_or_else(missing)
}

pub(super) async fn change(State(app): Shared, Path(id): Path<String>) -> Result<Json<ChangeStatus>, Problem> {
    let missing = || ProblemKind::NotFound.because(format!("there is no change `{id}` among the recent ones"));
    let number = id.parse().map_err(|_| missing())?;
    app.node.with(move |replica, _| replica.image().change(number).cloned()).await?.map(Json).ok_or_else(missing)
}

pub(super) async fn catalog(
    State(app): Shared,
    Params(Fitting { fits }): Params<Fitting>,
) -> Result<Json<Value>, Problem> {
    let definition = app.definition();
    aside(move || Json(offers(&definition, fits.as_ref()))).await
}

#[derive(Default, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Fitting {
    fits: Option<Name>,
}

fn offers(definition: &Definition, component: Option<&Name>) -> Value {
    let offer = |package: &Package| {
        let Description { name, version, .. } = &*package.description;
        let uses: Use = format!("{name}@{}", version.major).parse().ok()?;
        component.is_none_or(|component| definition.with_package(component, &uses, package.clone()).is_ok()).then(
            || {
                json!({
                    "use": uses.to_string(),
                    "title": package.description.title(),
                    "digest": package.digest,
                    "summary": package.description.summary(),
                })
            },
        )
    };
    imc_catalog::all().iter().filter_map(|bundled| offer(&bundled.package)).collect()
}
