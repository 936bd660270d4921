//! Who gets what from a node's ports. Every node and client here is the test's own.

use std::fs;
use std::io::Read;
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::sync::mpsc::{self, Receiver};

use imc_rig::{PATIENCE, Rig, wait};
use serde_json::json;
use zenoh::{Session, Wait};

use crate::machines::*;

/// Connects to `plc-a`, with no TLS, with TLS alone, or with the certificate and key of this stem.
fn connect(rig: &Rig, tls: Option<Option<&str>>) -> zenoh::Result<Session> {
    let scheme = if tls.is_some() { "tls" } else { "tcp" };
    let mut config = json!({
        "mode": "client",
        "connect": { "endpoints": [format!("{scheme}/{}", rig.file().nodes()["plc-a"].address)] },
        "scouting": { "multicast": { "enabled": false }, "gossip": { "enabled": false } },
        "transport": { "link": { "tls": { "root_ca_certificate": rig.path("certs/authority.pem") } } },
    });
    if let Some(Some(stem)) = tls {
        let settings = &mut config["transport"]["link"]["tls"];
        settings["enable_mtls"] = true.into();
        settings["connect_certificate"] = json!(rig.path(format!("{stem}.pem")));
        settings["connect_private_key"] = json!(rig.path(format!("{stem}.key")));
    }
    zenoh::open(zenoh::Config::from_json5(&config.to_string())?).wait()
}

/// The key and the payload of every sample under some keys.
fn subscribe(session: &Session, keys: &'static str) -> Receiver<(String, Vec<u8>)> {
    let (sender, samples) = mpsc::channel();
    let keep =
        move |it: zenoh::sample::Sample| drop(sender.send((it.key_expr().to_string(), it.payload().to_bytes().into())));
    session.declare_subscriber(keys).callback(keep).background().wait().unwrap();
    samples
}

#[test]
fn a_client_with_no_certificate_or_another_machines_cannot_connect_and_a_watcher_can_only_watch() {
    let rig = relay().secured().running();
    certify_another_machine(&rig);
    for stranger in [None, Some(None), Some(Some("foreign/nodes/plc-b"))] {
        assert!(connect(&rig, stranger).is_err(), "{stranger:?} got in");
    }

    rig.imc("certs watcher historian");
    let watcher = connect(&rig, Some(Some("certs/watchers/historian"))).unwrap();
    let node = connect(&rig, Some(Some("certs/nodes/plc-b"))).unwrap();
    let denied = ["imc/relay/@node/**", "**/@node/**"].map(|keys| subscribe(&watcher, keys));
    let (log, status) = (subscribe(&node, "imc/relay/@node/**"), subscribe(&watcher, "imc/relay/status"));
    let public = subscribe(&node, "imc/relay/**");
    status.recv_timeout(PATIENCE).unwrap();

    // A node's certificate is sent what plc-b is sent, so it shows whatever would reach the log.
    for key in ["imc/relay/@node/plc-a/log/plc-b", "*/*/@node/*/log/*", "imc/relay/status"] {
        watcher.put(key, "forged").wait().unwrap();
    }
    let package = format!("imc/relay/@node/plc-a/packages/{}", rig.status().components["lamp"].digest.hex());
    let get =
        |session: &Session, key: &str| session.get(key).wait().unwrap().recv().is_ok_and(|it| it.result().is_ok());
    assert!(get(&watcher, "imc/relay/status") && get(&node, &package) && !get(&watcher, &package));
    press(&rig, 1);

    let seen: Vec<_> = log.try_iter().chain(public.try_iter()).collect();
    assert!(seen.iter().any(|(key, _)| key.contains("/log/")) && seen.iter().all(|(_, payload)| payload != b"forged"));
    // A session hears its own puts.
    assert!(denied.iter().flat_map(Receiver::try_iter).all(|(_, payload)| payload == b"forged"));
}

#[test]
fn a_node_with_no_certificate_or_another_machines_gets_nothing() {
    let mut rig = relay().secured().running();
    certify_another_machine(&rig);
    rig.kill("plc-b");
    rig.until("its loss to be noticed", |status| !status.nodes["plc-b"].up);
    for certificates in ["foreign", "none"] {
        let mut command = rig.command(&format!("node --name plc-b --data data/{certificates}"));
        command.env("IMC_CERTS", certificates);
        let _stranger = rig.background(certificates, command);
        wait("it to give up hope", || rig.log(certificates).contains("out of reach"));
        assert!(!rig.log(certificates).contains("connected") && !rig.status().nodes["plc-b"].up);
    }
    press(&rig, 1);
}

#[test]
fn a_node_refuses_to_leave_loopback_without_certificates_and_names_a_certificate_that_is_wrong() {
    let rig = relay();
    let start = "node --name plc-a --data data";
    let http = rig.file().nodes()["rtu"].http.clone().unwrap();
    rig.edit(&http, &http.replace("127.0.0.1", "0.0.0.0"));
    rig.refused(start, &["is not on loopback", "imc certs", "insecure = true"]);

    let rig = rig.secured();
    certify_another_machine(&rig);
    for file in ["plc-a.key", "plc-a.pem"] {
        fs::copy(rig.path("foreign/nodes").join(file), rig.path("certs/nodes").join(file)).unwrap();
        rig.refused(start, &["cannot use", file]);
    }
    assert_eq!(rig.json("certs")["written"].as_array().unwrap().len(), 2, "only what is wrong is made again");
}

#[test]
fn secrets_are_their_owners_alone_and_are_never_logged() {
    let mut rig = relay().secured();
    rig.environment.insert("IMC_LOG", "debug".into());
    let rig = rig.running();
    let logs = NODES.map(|node| rig.log(node)).concat();
    for secret in ["authority.key", "nodes/plc-a.key", "token"].map(|name| rig.path("certs").join(name)) {
        assert_eq!(fs::metadata(&secret).unwrap().permissions().mode() & 0o077, 0, "{secret:?}");
        let text = fs::read_to_string(secret).unwrap();
        assert!(text.lines().filter(|line| line.len() > 30).all(|line| !logs.contains(line)));
    }

    let viewer = rig.imc("certs token panel --role view");
    let with_token = |words| rig.command(words).env("IMC_TOKEN", viewer.trim()).output().unwrap().status.success();
    assert!(with_token("status") && !with_token("stop") && !with_token("backup saved"));
    rig.imc("certs revoke panel");
    wait("the token to be refused", || !with_token("status"));
}

#[test]
fn strangers_that_hold_connections_open_make_way_for_an_operator() {
    let rig = relay().secured().running();
    let connect = |node: &imc_machine::Node| TcpStream::connect(node.http.as_ref().unwrap()).unwrap();
    let file = rig.file();
    let strangers: Vec<TcpStream> = (0..260).flat_map(|_| file.nodes().values().map(connect)).collect();
    rig.imc("stop");
    strangers[0].set_read_timeout(Some(PATIENCE)).unwrap();
    assert_eq!((&strangers[0]).read(&mut [0]).unwrap(), 0, "the oldest is closed");
}
