//! Metrics in the OpenMetrics text format.

use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use imc_contract::Name;
use imc_replica::{State as Mode, Status};
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;

use super::Shared;
use crate::{Problem, ProblemKind};

pub(super) const MEDIA_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(super) async fn serve(State(app): Shared) -> Result<Response, Problem> {
    let mut registry = Registry::with_prefix("imc");
    app.node.metrics().register(&mut registry);
    register(&app.node.status().await?, &mut registry);
    let mut text = String::new();
    encode(&mut text, &registry).map_err(|error| ProblemKind::Unavailable.because(error))?;
    Ok(([(header::CONTENT_TYPE, MEDIA_TYPE)], text).into_response())
}

fn register(status: &Status, registry: &mut Registry) {
    let totals = status.totals;
    for (name, help, total) in [
        ("steps", "Committed steps", totals.steps),
        ("failovers", "Components that resumed elsewhere because their node was lost", totals.failovers),
        ("moves", "Components moved on purpose, or back to a better node", totals.moves),
        ("holds", "Times that the machine was held", totals.holds),
        ("faults", "Components that faulted", totals.faults),
        ("io_errors", "Times that a device stopped answering", totals.io_errors),
        ("orders", "Orders placed", totals.orders),
        ("orders_done", "Orders done", totals.orders_done),
        ("orders_not_done", "Orders that ended without being done", totals.orders_not_done),
    ] {
        registry.register(name, help, ConstCounter::new(total));
    }
    let open = totals.orders.saturating_sub(totals.orders_done + totals.orders_not_done);
    let alarms = status.alarms.iter().filter(|alarm| alarm.active).count();
    for (name, help, value) in [
        ("live", "Whether this node is in touch with a majority", status.live.into()),
        ("leader", "Whether this node orders the log", (status.leader.as_ref() == Some(&status.node)).into()),
        ("revision", "The revision of the definition", status.revision as i64),
        ("open_orders", "Orders that have not ended", open as i64),
        ("active_alarms", "Alarms whose cause still holds", alarms as i64),
        ("forces", "Signals that are forced", status.forces.len() as i64),
    ] {
        registry.register(name, help, ConstGauge::<i64>::new(value));
    }

    let mut each = |name: &str, help: &str, label: &'static str, values: Vec<(Name, i64)>| {
        let family = Family::<[(&str, String); 1], Gauge>::default();
        for (key, value) in values {
            family.get_or_create(&[(label, key.to_string())]).set(value);
        }
        registry.register(name, help, family);
    };
    let modes = [Mode::Stopped, Mode::Execute, Mode::Held, Mode::Manual];
    let modes = modes.map(|mode| (mode.to_string().into(), (mode == status.state).into()));
    each("state", "1 for the machine's mode", "state", modes.to_vec());
    each("node_up", "Whether a node takes part", "node", column(&status.nodes, |node| node.up.into()));
    each("device_ok", "Whether a device answers", "device", column(&status.devices, |device| device.ok.into()));
    each("safe", "Whether a safety input is safe", "input", column(&status.safety, |safe| (*safe).into()));
    let available = column(&status.components, |component| component.available.into());
    each("component_available", "Whether a component runs and takes messages", "component", available);
    let inboxes = column(&status.components, |component| component.inbox as i64);
    each("inbox_events", "Events that wait for a component", "component", inboxes);
}

fn column<T>(rows: &std::collections::BTreeMap<Name, T>, value: impl Fn(&T) -> i64) -> Vec<(Name, i64)> {
    rows.iter().map(|(name, row)| (name.clone(), value(row))).collect()
}
