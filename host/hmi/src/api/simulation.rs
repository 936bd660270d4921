//! Things to do to a simulated machine that nobody would do to a real one.

use axum::body::Body;
use axum::extract::State;
use axum::{Extension, Json};
use imc_contract::{Name, choices};
use imc_node::{Disturbance, Simulation};
use imc_replica::Accepted;
use imc_sim::{Action, PlantClient, PlantReport};
use serde::Deserialize;

use super::{Shared, aside, openapi};
use crate::access::Caller;
use crate::limits::{self, LARGEST_COMMAND};
use crate::problem::invalid;
use crate::server::App;
use crate::{Problem, ProblemKind};

fn simulation(app: &App) -> Result<&Simulation, Problem> {
    app.node.simulation().ok_or_else(|| ProblemKind::Conflict.because("this machine is not simulated"))
}

pub(super) async fn report(State(app): Shared) -> Result<Json<PlantReport>, Problem> {
    let plant = PlantClient::new(&simulation(&app)?.plant);
    aside(move || plant.report()).await?.map(Json).map_err(|error| ProblemKind::Unavailable.because(error))
}

pub(super) async fn act(
    State(app): Shared,
    Extension(caller): Extension<Caller>,
    body: Body,
) -> Result<Json<Accepted>, Problem> {
    let plant = PlantClient::new(&simulation(&app)?.plant);
    let action: Action = openapi::read("act", &limits::read(body, LARGEST_COMMAND).await?)?;
    tracing::info!(by = %caller.name, ?action, "the plant is acted on");
    aside(move || plant.act(&action)).await?.map_err(invalid)?;
    Ok(Json(Accepted { text: "the plant has done it".into(), change: None }))
}

#[derive(Deserialize)]
struct Disturb {
    node: Name,
    action: Disturbance,
}

pub(super) async fn disturb(
    State(app): Shared,
    Extension(caller): Extension<Caller>,
    body: Body,
) -> Result<Json<Accepted>, Problem> {
    let launcher = simulation(&app)?.launcher.as_ref().ok_or_else(|| {
        ProblemKind::Conflict.because("only nodes started by `imc demo` or `imc run --sim` can be disturbed")
    })?;
    let Disturb { node, action } = openapi::read("disturb", &limits::read(body, LARGEST_COMMAND).await?)?;
    let nodes = &app.definition().nodes;
    if !nodes.contains_key(&node) {
        return Err(invalid(format!("there is no node `{node}`; the nodes are: {}", choices(nodes.keys()))));
    }
    tracing::info!(by = %caller.name, %node, "a node is {action}");
    launcher.disturb(&node, action);
    Ok(Json(Accepted { text: format!("{node} is being {action}"), change: None }))
}
