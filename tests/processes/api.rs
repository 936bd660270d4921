//! The HTTP API, as a program other than `imc` meets it. Every node and client here is the test's own.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use imc_hmi::{Client, ClientError};
use imc_replica::{Happening, State};
use imc_rig::{PATIENCE, Peer, Rig, wait};
use reqwest::blocking::RequestBuilder;
use serde_json::{Value, json};

use crate::machines::*;

/// The URL of one node's API.
pub(crate) fn url(rig: &Rig, node: &str) -> String {
    let scheme = if rig.path("certs").exists() { "https" } else { "http" };
    format!("{scheme}://{}", rig.file().nodes()[node].http.as_ref().unwrap())
}

fn http(rig: &Rig) -> reqwest::blocking::Client {
    let authority = fs::read(rig.path("certs/authority.pem")).unwrap_or_default();
    let roots = reqwest::Certificate::from_pem_bundle(&authority).unwrap();
    reqwest::blocking::Client::builder().no_proxy().tls_certs_only(roots).build().unwrap()
}

/// The status, and the body if it is JSON. Any other body is left unread, as it may have no end.
fn send(request: RequestBuilder) -> (u16, Value) {
    let response = request.send().unwrap();
    let is_json = response.headers().get("content-type").is_some_and(|kind| kind == "application/json");
    (response.status().as_u16(), if is_json { response.json().unwrap() } else { Value::Null })
}

#[test]
fn every_route_of_the_openapi_document_exists_and_takes_the_role_that_it_states() {
    let rig = relay().secured();
    let roles = ["view", "operate", "engineer"];
    let tokens = roles.map(|role| rig.imc(&format!("certs token {role}-desk --role {role}")).trim().to_owned());
    let rig = rig.running();
    let (http, base) = (http(&rig), url(&rig, "plc-b"));
    let (_, document) = send(http.get(format!("{base}/api/openapi.json")));

    let mut open = Vec::new();
    for (path, operations) in document["paths"].as_object().unwrap() {
        let (method, operation) = operations.as_object().unwrap().iter().next().unwrap();
        let address = format!("{base}{}", path.replace(['{', '}'], ""));
        // A body that no command takes, so that the machine stays as it is.
        let request = || if method == "get" { http.get(&address) } else { http.post(&address).body("[]") };
        let Some(needed) = roles.iter().position(|role| operation["security"][0]["token"][0] == *role) else {
            assert_eq!(send(request()).0, 200, "{path}");
            open.push(path);
            continue;
        };
        assert_eq!((send(request()).0, send(request().bearer_auth("imc_0000")).0), (401, 401), "{path}");
        for (held, token) in tokens.iter().enumerate() {
            let (status, body) = send(request().bearer_auth(token));
            assert_eq!(status == 403, held < needed, "{path} as {}: {body}", roles[held]);
            assert!(
                status < 500 && status != 401 && !body["error"].to_string().contains("openapi.json"),
                "{path}: {body}"
            );
        }
        assert!(method == "get" || needed > 0, "{path} lets a viewer act");
    }
    open.sort();
    assert_eq!(open, ["/", "/api/openapi.json", "/health"]);

    let stop = http.post(format!("{base}/api/stop")).bearer_auth(&tokens[1]).header("imc-user", "someone-else");
    assert_eq!(send(stop).0, 200);
    wait("the history to say who stopped it", || rig.imc("events").contains("operate-desk: stop"));

    let stream = http.get(format!("{base}/api/events")).bearer_auth(&tokens[0]).send().unwrap();
    rig.imc("certs revoke view-desk");
    assert!(stream.text().unwrap().contains("pulse"), "a stream ends with its token");
    let logs = NODES.map(|node| rig.log(node)).concat();
    assert!(tokens.iter().all(|token| !logs.contains(&token[4..])));
}

#[test]
fn a_secured_node_answers_no_plain_request_and_no_token_or_authority_of_another_machine() {
    let rig = relay().secured().running();
    certify_another_machine(&rig);
    let base = url(&rig, "plc-a");
    let client = |authority: &str, token: &str| {
        let token = fs::read_to_string(rig.path(token).join("token")).unwrap();
        Client::secured([&base], &fs::read(rig.path(authority).join("authority.pem")).unwrap(), Some(&token)).unwrap()
    };
    assert!(client("certs", "certs").status().is_ok());
    assert_eq!(client("certs", "foreign").status().unwrap_err().kind(), Some(imc_hmi::ProblemKind::Unauthorized));
    assert!(client("foreign", "certs").status().unwrap_err().to_string().contains("certificate"));
    assert!(matches!(Client::new([base.replace("https", "http")]).unwrap().status(), Err(ClientError::Unreachable(_))));
    fs::remove_file(rig.path("certs/token")).unwrap();
    rig.refused("stop", &["needs a token", "IMC_TOKEN"]);
}

#[test]
fn bad_requests_and_other_sites_are_refused_and_change_nothing() {
    let rig = relay().running();
    let (http, base) = (http(&rig), url(&rig, "rtu"));
    let post = |verb: &str| http.post(format!("{base}/api/{verb}"));
    for (request, status, words) in [
        (post("stop").header("origin", "http://other.example"), 403, "may not use this machine"),
        (post("stop").header("host", "other.example"), 403, "not a host of this machine"),
        (http.get(format!("{base}/api/stop")), 405, "there is no `GET /api/stop`"),
        (post("halt"), 404, "openapi.json"),
        (post("stop").body("now"), 400, "not a JSON object"),
        (post("move").json(&json!({ "component": "lmap", "node": "plc-b" })), 400, "did you mean `lamp`"),
        (post("order").body(vec![b' '; 65 << 10]), 413, "limit of 64 KiB"),
        (post("packages").body("text"), 400, "not a WebAssembly file"),
        (post("swap").json(&json!({ "component": "lamp", "use": "std/vacuum@1" })), 400, "cannot take the place"),
        (http.get(format!("{base}/api/history?after=soon")), 400, "after"),
        (http.get(format!("{base}/api/orders/none")), 404, "no order `none`"),
    ] {
        let (got, body) = send(request);
        assert!(got == status && body["error"].as_str().unwrap().contains(words), "{words}: {got} {body}");
    }
    assert_eq!(post("order").body(vec![b' '; 65 << 10]).send().unwrap().headers()["connection"], "close");
    let peer = url(&rig, "plc-a");
    let answer = http.get(format!("{base}/api/status")).header("origin", &peer).send().unwrap();
    assert_eq!(answer.headers()["access-control-allow-origin"], peer);
    let status = rig.status();
    assert_eq!((status.state, status.change), (State::Execute, None));
    press(&rig, 1);
}

#[test]
fn watchers_are_limited_in_number_and_leave_room_for_commands() {
    let rig = relay().running();
    let address = rig.file().nodes()["plc-a"].http.clone().unwrap();
    let watch = || {
        let mut stream = TcpStream::connect(&address).unwrap();
        write!(stream, "GET /api/events HTTP/1.1\r\nhost: {address}\r\n\r\n").unwrap();
        let mut line = String::new();
        BufReader::new(&stream).read_line(&mut line).unwrap();
        (line, stream)
    };
    let watchers: Vec<_> = (0..128).map(|_| watch()).collect();
    assert!(watchers.iter().all(|(line, _)| line.contains("200")) && watch().0.contains("429"));
    press(&rig, 1);
    rig.imc("stop");
    drop(watchers);
    wait("their places to be free", || watch().0.contains("200"));
}

#[test]
fn a_start_that_waited_for_a_frozen_node_does_not_move_the_machine_when_it_thaws() {
    let rig = relay().running();
    rig.imc("stop");
    let address = rig.file().nodes()["plc-a"].http.clone().unwrap();
    rig.freeze("plc-a");
    let mut stream = TcpStream::connect(&address).unwrap();
    write!(stream, "POST /api/start HTTP/1.1\r\nhost: {address}\r\nconnection: close\r\n\r\n").unwrap();
    // The node stays frozen for as long as it takes a client to give it up.
    assert!(Client::new([url(&rig, "plc-a")]).unwrap().status().unwrap_err().to_string().contains("is silent"));
    assert_ne!(rig.json("status")["node"], "plc-a");
    rig.thaw("plc-a");

    let mut answer = String::new();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.read_to_string(&mut answer).unwrap();
    assert!(answer.contains("503") && answer.contains("has just been frozen"), "{answer}");
    assert_eq!(rig.all_live().state, State::Stopped);
    let is_start = |what: &Happening| matches!(what, Happening::Command { command, .. } if command == "start");
    assert_eq!(rig.client.history(0).unwrap().iter().filter(|note| is_start(&note.what)).count(), 1);
}

#[test]
#[ignore = "needs prometheus-client and an OpenAPI validator: run make test"]
fn outside_tools_accept_the_openapi_document_every_answer_and_the_metrics() {
    let mut rig = pick_and_place().running();
    rig.imc("order picker pick x=3 y=1 --id 1 --wait");
    rig.imc("swap h1 demo/cylinder@2 --shadow");
    rig.kill("plc-a");
    rig.until("the failover", |status| !status.nodes["plc-a"].up && status.totals.failovers > 0);

    let read = Peer::start("api_reader.py", &[&url(&rig, "plc-b"), "1"]).next("metrics");
    assert_eq!(read["checked"].as_array().unwrap().len(), 13, "{}", read["checked"]);
    let metric = |name: &str| read["metrics"][format!("imc_{name}")].as_f64().unwrap_or_else(|| panic!("no {name}"));
    assert_eq!(["orders_done_total", "io_errors_total", "node_up"].map(metric), [1.0, 0.0, 2.0]);
    for name in ["failovers_total", "step_seconds_count", "commit_seconds_count", "fuel_total"] {
        assert!(metric(name) > 0.0, "{name}");
    }
}
