//! Every route, with the role that it takes and the shapes of what goes in and out.

mod changes;
mod commands;
mod events;
mod files;
mod metrics;
mod openapi;
mod reads;
mod simulation;

use std::sync::Arc;

use axum::Router;
use axum::extract::{FromRequestParts, Query};
use axum::handler::Handler;
use axum::http::request::Parts;
use axum::http::{Method, StatusCode, Uri};
use axum::middleware::from_fn_with_state;
use axum::routing::{self, MethodRouter};
use serde::de::DeserializeOwned;

use crate::Role::{self, Engineer, Operate, View};
use crate::problem::invalid;
use crate::server::App;
use crate::{Problem, ProblemKind, access, page};

type Shared = axum::extract::State<Arc<App>>;

struct Route {
    method: &'static str,
    path: String,
    /// None if it needs no token.
    role: Option<Role>,
    summary: &'static str,
    /// Names of parameters in `openapi.toml`.
    query: &'static [&'static str],
    /// Each is the name of a schema in `openapi.toml`, or else a media type.
    request: Option<&'static str>,
    response: &'static str,
    handler: MethodRouter<Arc<App>>,
}

/// The commands that go to the log as they are. Each has a schema of its own name.
const COMMANDS: [(&str, Role, &str); 15] = [
    ("start", Operate, "Go to `execute` or `manual`"),
    ("stop", Operate, "Go to `stopped`"),
    ("order", Operate, "Place an order"),
    ("change-order", Operate, "Change the arguments of an open order"),
    ("cancel-order", Operate, "Cancel an open order"),
    ("tell", Operate, "Give a component a command, or jog it"),
    ("acknowledge", Operate, "Acknowledge one alarm, or all"),
    ("enable", Operate, "Put a component in or out of service"),
    ("reset", Operate, "Start a faulted component afresh"),
    ("force", Engineer, "Override a signal"),
    ("unforce", Engineer, "End one force, or all"),
    ("move", Engineer, "Move a component to a node"),
    ("drain", Engineer, "Move all work off a node"),
    ("rollback", Engineer, "Undo a component's last swap, or end its shadow run"),
    ("abandon", Engineer, "Give up the change that is under way"),
];

fn routes() -> Vec<Route> {
    const BYTES: &str = "application/octet-stream";
    const WASM: &str = "application/wasm";
    let mut routes = vec![
        get("/", None, page::index, "text/html", "The operator page"),
        get("/health", None, reads::health, "Health", "Whether this node is in touch with a majority; 503 if not"),
        get("/api/openapi.json", None, openapi::serve, "application/json", "This document"),
        get("/metrics", View, metrics::serve, metrics::MEDIA_TYPE, "Metrics for Prometheus"),
        get("/api/session", View, reads::session, "Session", "Who the caller is, and where the other nodes are"),
        get("/api/status", View, reads::status, "Status", "The machine now"),
        get("/api/definition", View, reads::definition, "Running", "The definition in force"),
        get("/api/skills", View, reads::skills, "Skills", "What each component can be ordered to do now"),
        get("/api/signals", View, reads::signals, "Signals", "Every input and output"),
        get("/api/alarms", View, reads::alarms, "Alarms", "The alarms that are active or not acknowledged"),
        get("/api/orders", View, reads::orders, "Orders", "The open orders and the last finished ones"),
        get("/api/orders/{id}", View, reads::order, "Order", "One order").query(&["wait"]),
        get("/api/history", View, reads::history, "Notes", "What has happened").query(&["after"]),
        get("/api/events", View, events::serve, "text/event-stream", "What happens, as it happens").query(&[
            "after",
            "detail",
            "snapshots",
        ]),
        get("/api/changes/{id}", View, changes::change, "Change", "How far a swap or an apply is"),
        get("/api/catalog", View, changes::catalog, "Catalog", "The bundled packages").query(&["fits"]),
        post("/api/swap", Engineer, changes::swap, ["swap", "Accepted"], "Begin to swap a component's package"),
        post("/api/apply", Engineer, changes::apply, ["apply", "Accepted"], "Begin to change the definition"),
        post("/api/packages", Engineer, files::upload, [WASM, "Uploaded"], "Upload a package for a swap or an apply"),
        get("/api/packages/{digest}", Engineer, files::package, WASM, "A package that this node keeps"),
        get("/api/recording", Engineer, files::recording, BYTES, "The recent past, for `imc replay`").query(&["since"]),
        get("/api/backup", Engineer, files::backup, BYTES, "The state and the packages, for `imc restore`"),
        get("/api/simulation", View, simulation::report, "Plant", "What the simulated plant sees"),
        post(
            "/api/simulation/plant",
            Operate,
            simulation::act,
            ["act", "Accepted"],
            "Break or tend the simulated plant",
        ),
        post(
            "/api/simulation/node",
            Engineer,
            simulation::disturb,
            ["disturb", "Accepted"],
            "Kill or freeze a simulated node",
        ),
    ];
    routes.extend(COMMANDS.map(|(verb, role, summary)| {
        let handler = move |app, caller, body| commands::give(verb, app, caller, body);
        post(&format!("/api/{verb}"), role, handler, [verb, "Accepted"], summary)
    }));
    routes
}

fn get<T: 'static>(
    path: &str,
    role: impl Into<Option<Role>>,
    handler: impl Handler<T, Arc<App>>,
    response: &'static str,
    summary: &'static str,
) -> Route {
    let (path, role, handler) = (path.to_owned(), role.into(), routing::get(handler));
    Route { method: "get", path, role, summary, query: &[], request: None, response, handler }
}

fn post<T: 'static>(
    path: &str,
    role: Role,
    handler: impl Handler<T, Arc<App>>,
    [request, response]: [&'static str; 2],
    summary: &'static str,
) -> Route {
    let (path, role, handler) = (path.to_owned(), Some(role), routing::post(handler));
    Route { method: "post", path, role, summary, query: &[], request: Some(request), response, handler }
}

impl Route {
    fn query(self, query: &'static [&'static str]) -> Self {
        Self { query, ..self }
    }
}

pub(crate) fn router(app: &Arc<App>) -> Router {
    let mut router = Router::new().route("/page/{*file}", routing::get(page::file));
    for Route { path, role, mut handler, .. } in routes() {
        if let Some(role) = role {
            handler = handler.route_layer(from_fn_with_state((app.clone(), role), access::require));
        }
        router = router.route(&path, handler);
    }
    let missing = |method: Method, uri: Uri| {
        ProblemKind::NotFound.because(format!("there is no `{method} {}`; see /api/openapi.json", uri.path()))
    };
    router
        .fallback(move |method, uri| async move { missing(method, uri) })
        .method_not_allowed_fallback(move |method, uri| async move {
            (StatusCode::METHOD_NOT_ALLOWED, missing(method, uri))
        })
        .layer(from_fn_with_state(app.clone(), access::same_site))
        .with_state(app.clone())
}

/// The query string, refused as a [`Problem`] if it is wrong.
struct Params<T>(T);

impl<T: DeserializeOwned> FromRequestParts<Arc<App>> for Params<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &Arc<App>) -> Result<Self, Problem> {
        Query::try_from_uri(&parts.uri).map(|Query(params)| Self(params)).map_err(|error| invalid(error.body_text()))
    }
}

/// Runs work that takes too long for a thread that also serves I/O.
async fn aside<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, Problem> {
    tokio::task::spawn_blocking(work).await.map_err(|error| ProblemKind::Unavailable.because(error))
}
