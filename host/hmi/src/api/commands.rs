//! Turns a request into a command, and hands it to the log.

use std::time::Instant;

use axum::body::Body;
use axum::extract::State;
use axum::{Extension, Json};
use imc_contract::Name;
use imc_replica::{Accepted, Command};
use serde::Serialize;
use serde_json::{Value, json};

use super::{Shared, openapi};
use crate::access::Caller;
use crate::limits::{self, LARGEST_COMMAND};
use crate::problem::invalid;
use crate::server::App;
use crate::{Problem, ProblemKind, order_id};

/// A command that is committed.
#[derive(Serialize)]
pub(super) struct Reply {
    #[serde(flatten)]
    accepted: Accepted,
    /// The order that it placed.
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Name>,
}

pub(super) async fn give(
    verb: &'static str,
    State(app): Shared,
    Extension(caller): Extension<Caller>,
    body: Body,
) -> Result<Json<Reply>, Problem> {
    let command = parse(verb, &limits::read(body, LARGEST_COMMAND).await?)?;
    if matches!(command, Command::Order { .. }) {
        app.order_rate.admit(Instant::now())?;
    }
    submit(&app, caller, command).await
}

pub(super) async fn submit(app: &App, caller: Caller, command: Command) -> Result<Json<Reply>, Problem> {
    // A stop that comes late does no harm.
    if app.pauses.just_thawed(Instant::now()) && command != Command::Stop {
        let error = "this node has just been frozen, so the request may be an old one; send it again";
        return Err(ProblemKind::Unavailable.because(error));
    }
    let id = if let Command::Order { id, .. } = &command { Some(id.clone()) } else { None };
    let answer = app.node.submit(caller.name, command).await.map_err(|ended| ProblemKind::NoMajority.because(ended))?;
    Ok(Json(Reply { accepted: answer?, id }))
}

fn parse(verb: &str, body: &[u8]) -> Result<Command, Problem> {
    let mut fields = openapi::fields(verb, body)?;
    if verb == "order" {
        let id = fields.entry("id").or_insert_with(|| json!(order_id()));
        // These two would not survive as a part of a URL.
        if matches!(id.as_str(), Some("." | "..")) {
            return Err(invalid(format!("{id} cannot be the id of an order")));
        }
    }
    let fields = Value::Object(fields);
    let tagged = if matches!(verb, "stop" | "abandon") { json!(verb) } else { json!({ verb: fields }) };
    serde_json::from_value(tagged).map_err(invalid)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn error(verb: &str, body: &str) -> String {
        parse(verb, body.as_bytes()).unwrap_err().error
    }

    #[test]
    fn what_is_left_out_takes_its_default() {
        assert_eq!(parse("start", b""), Ok(Command::Start { manual: false }));
        assert_eq!(parse("stop", b"{}"), Ok(Command::Stop));
        let order = parse("order", br#"{"component": "picker", "skill": "pick"}"#).unwrap();
        assert!(
            matches!(order, Command::Order { id, args, priority: 0, .. } if id.len() == 12 && args.as_str() == "{}")
        );
    }

    #[test]
    fn a_mistake_is_named() {
        assert_eq!(error("start", r#"{"manuel": true}"#), "`manuel` is unknown; the keys are: manual");
        assert_eq!(error("start", r#"{"manual": "yes"}"#), r#"`manual` cannot be "yes"; it takes: boolean"#);
        assert_eq!(error("move", r#"{"component": "h1"}"#), "`node` is missing");
        assert!(error("start", "manual=true").starts_with("the body is not a JSON object"));
    }

    #[test]
    fn the_example_of_each_command_is_that_command_with_every_key_described() {
        for (verb, ..) in super::super::COMMANDS {
            let schema = openapi::schema(verb);
            let command = parse(verb, schema["examples"][0].to_string().as_bytes()).unwrap();
            let keys = |value: &Value| value.as_object().map_or_else(Vec::new, |map| map.keys().cloned().collect());
            let (mut real, mut described) = (keys(&json!(command)[verb]), keys(&schema["properties"]));
            real.sort();
            described.sort();
            assert_eq!(real, described, "{verb}");
        }
    }
}
