//! The OpenAPI document: paths from the list of routes, and the rest from `openapi.toml`.
//!
//! Request bodies are checked against their schemas here, and take their defaults from them.

use std::sync::LazyLock;

use axum::Json;
use imc_contract::choices;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use super::Route;
use crate::Problem;
use crate::problem::invalid;

static DOCUMENT: LazyLock<Value> = LazyLock::new(|| {
    let mut document: Value =
        toml_edit::de::from_str(include_str!("openapi.toml")).expect("a test reads this embedded file");
    complete(&mut document["components"]["schemas"]);
    document["info"]["version"] = env!("CARGO_PKG_VERSION").into();
    for route in super::routes() {
        document["paths"][&route.path][route.method] = operation(&route);
    }
    document
});

pub(super) async fn serve() -> Json<&'static Value> {
    Json(&DOCUMENT)
}

pub(super) fn schema(name: &str) -> &'static Value {
    &DOCUMENT["components"]["schemas"][name]
}

/// A request's body as a `T`.
pub(super) fn read<T: DeserializeOwned>(name: &str, body: &[u8]) -> Result<T, Problem> {
    serde_json::from_value(Value::Object(fields(name, body)?)).map_err(invalid)
}

/// The keys of a request's body, with the defaults of its schema. `null` counts as left out.
pub(super) fn fields(name: &str, body: &[u8]) -> Result<Map<String, Value>, Problem> {
    let body = if body.trim_ascii().is_empty() { b"{}" } else { body };
    let mut fields: Map<String, Value> =
        serde_json::from_slice(body).map_err(|error| invalid(format!("the body is not a JSON object: {error}")))?;
    let schema = schema(name);
    let properties = || schema["properties"].as_object().into_iter().flatten();
    if let Some(key) = fields.keys().find(|key| schema["properties"].get(key).is_none()) {
        return Err(invalid(format!(
            "`{key}` is unknown; the keys are: {}",
            choices(properties().map(|(key, _)| key))
        )));
    }
    fields.retain(|_, value| !value.is_null());
    for (key, property) in properties() {
        let types = words(&property["type"]);
        match (fields.get(key), property.get("default")) {
            (Some(value), _) if !types.is_empty() && !types.iter().any(|kind| is_a(kind, value)) => {
                return Err(invalid(format!("`{key}` cannot be {value}; it takes: {}", choices(types))));
            }
            (None, Some(default)) => _ = fields.insert(key.clone(), default.clone()),
            (None, None) if words(&schema["required"]).contains(&key.as_str()) => {
                return Err(invalid(format!("`{key}` is missing")));
            }
            _ => {}
        }
    }
    Ok(fields)
}

/// One string, or a list of them.
fn words(value: &Value) -> Vec<&str> {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice).iter().filter_map(Value::as_str).collect()
}

fn is_a(kind: &str, value: &Value) -> bool {
    match kind {
        "boolean" => value.is_boolean(),
        "integer" => value.is_i64() || value.is_u64(),
        "number" => value.is_number(),
        "string" => value.is_string(),
        "object" => value.is_object(),
        _ => false,
    }
}

/// Spells out the two short forms that `openapi.toml` explains.
fn complete(schema: &mut Value) {
    schema.as_array_mut().into_iter().flatten().for_each(complete);
    let Some(table) = schema.as_object_mut() else { return };
    table.values_mut().for_each(complete);
    if let Some(Value::String(name)) = table.get_mut("$ref") {
        *name = format!("#/components/schemas/{name}");
    }
    if let Some(Value::Object(properties)) = table.get("properties") {
        let always = properties.iter().filter(|(_, property)| property.get("default").is_none());
        let required = always.map(|(key, _)| key.as_str()).collect();
        table.entry("required").or_insert(required);
        table.entry("type").or_insert("object".into());
    }
}

fn operation(route: &Route) -> Value {
    let content = |shape: &str| match shape.contains('/') {
        true => json!({ shape: {} }),
        false => json!({ "application/json": { "schema": { "$ref": format!("#/components/schemas/{shape}") } } }),
    };
    let in_path = route.path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'));
    let parameters: Vec<Value> = in_path
        .map(|name| json!({ "name": name, "in": "path", "required": true, "schema": { "type": "string" } }))
        .chain(route.query.iter().map(|name| json!({ "$ref": format!("#/components/parameters/{name}") })))
        .collect();
    let mut operation = json!({
        "summary": route.summary,
        "parameters": parameters,
        "security": route.role.map(|role| json!({ "token": [role] })).as_slice(),
        "responses": {
            "200": { "description": "Done", "content": content(route.response) },
            "default": { "description": "Not done", "content": content("Problem") },
        },
    });
    if route.path == "/health" {
        operation["responses"]["503"] = json!({ "description": "Not in touch", "content": content(route.response) });
    }
    if let Some(request) = route.request {
        operation["requestBody"] = json!({ "content": content(request) });
    }
    operation
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn references<'a>(value: &'a Value, found: &mut BTreeSet<&'a str>) {
        found.extend(value["$ref"].as_str());
        let children =
            value.as_object().into_iter().flat_map(Map::values).chain(value.as_array().into_iter().flatten());
        children.for_each(|child| references(child, found));
    }

    #[test]
    fn the_routes_use_every_schema_and_parameter_and_no_other() {
        let mut used = BTreeSet::new();
        references(&DOCUMENT, &mut used);
        let defined: Vec<String> = ["schemas", "parameters"]
            .into_iter()
            .flat_map(|kind| {
                DOCUMENT["components"][kind]
                    .as_object()
                    .unwrap()
                    .keys()
                    .map(move |name| format!("#/components/{kind}/{name}"))
            })
            .collect();
        assert_eq!(used, defined.iter().map(String::as_str).collect());
    }
}
