//! Packages from a vendor to a running machine, by way of a folder or of Debian's `docker-registry`.

use std::fs;
use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Output, Stdio};
use std::sync::{Arc, Barrier};
use std::thread;

use imc_contract::Digest;
use imc_machine::Origin;
use imc_registry::{Error, Registry, SecretKey};
use imc_rig::{Process, Rig, wait};
use imc_specimens::Specimen;
use serde_json::{Value, json};

use crate::machines::*;

/// A small package for the relay machine's signals.
fn package(specimen: Specimen, version: &str, doc: &str) -> Vec<u8> {
    specimen.wasm_described(|description| {
        description["name"] = "acme/relay".into();
        description["version"] = version.into();
        description["doc"] = doc.into();
    })
}

/// Writes a sound package to `VERSION.wasm`, and returns the command that publishes it.
fn publishing(rig: &Rig, version: &str, registry: &str) -> String {
    fs::write(rig.path(format!("{version}.wasm")), package(Specimen::Sound, version, "A staircase lamp.")).unwrap();
    format!("publish {version}.wasm --key acme.key --registry {registry}")
}

/// The relay machine, with a vendor's key beside it and none of this user's credentials.
fn vendor_rig() -> Rig {
    let mut rig = relay();
    for (variable, folder) in [("XDG_CONFIG_HOME", "config"), ("DOCKER_CONFIG", "docker")] {
        rig.environment.insert(variable, rig.path(folder).display().to_string());
    }
    rig.imc("key new acme.key");
    rig
}

fn use_registry(rig: &Rig, registry: &str) {
    let key = rig.imc("key show acme.key");
    rig.edit("std/relay@1", "acme/relay@1");
    rig.edit("[timing]", &format!("[registries]\nacme = \"{registry}\"\n[trust]\nacme = \"{}\"\n[timing]", key.trim()));
}

/// Starts a registry server with these lines in its configuration, and returns its `HOST:PORT`.
fn serve(rig: &Rig, under_http: &str, rest: &str) -> (Process, String) {
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    let storage = "storage: { filesystem: { rootdirectory: server } }";
    let config = format!("version: 0.1\n{storage}\nhttp:\n  addr: {address}\n  {under_http}\n{rest}\n");
    fs::write(rig.path("server.yml"), config).unwrap();
    let server = rig.background("server", tool(rig, "docker-registry serve server.yml"));
    wait("the registry to listen", || TcpStream::connect(&address).is_ok());
    (server, address)
}

fn tool(rig: &Rig, words: &str) -> Command {
    let mut words = words.split_whitespace();
    let mut command = Command::new(words.next().unwrap());
    command.args(words).current_dir(rig.path("")).envs(&rig.environment);
    command
}

#[track_caller]
fn run(rig: &Rig, words: &str) -> Vec<u8> {
    let output = tool(rig, words).output().unwrap();
    assert!(output.status.success(), "{words}: {}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

fn login(rig: &Rig, url: &str, password: &str) -> Output {
    let mut command = rig.command(&format!("login {url} --username ci"));
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    write!(child.stdin.take().unwrap(), "{password}\r\n").unwrap();
    child.wait_with_output().unwrap()
}

/// Runs the machine through a failover, and then through a restart with nothing but its data folders.
fn runs_without(mut rig: Rig, server: Process, version: &str) {
    rig.imc("check");
    drop(server);
    rig = rig.running();
    let lamp = &rig.json("status")["components"]["lamp"];
    assert_eq!((&lamp["package"], &lamp["version"]), (&json!("acme/relay"), &json!(version)));
    let count_to = |rig: &Rig, count: i64| {
        for on in [true, false] {
            set_input(rig, on);
            wait("the lamp to follow", || is_on(rig, "rack.coil.0") == on);
        }
        wait_for_register(rig, 0, count);
    };
    count_to(&rig, 1);
    let first = owner(&rig.status(), "lamp").to_owned();
    rig.kill(&first);
    count_to(&rig, 2);

    rig.kill_all();
    fs::remove_dir_all(rig.path(".imc")).unwrap();
    rig.spawn_all();
    rig.start();
    count_to(&rig, 3);
}

#[test]
#[ignore = "needs docker-registry and skopeo: run make test"]
fn a_machine_uses_a_version_range_from_an_open_server_and_skopeo_reads_what_was_pushed() {
    let rig = vendor_rig();
    let (server, address) = serve(&rig, "", "");
    let url = format!("http://{address}/plant");
    for version in ["1.0.0", "1.1.0", "1.2.0", "2.0.0"] {
        assert_eq!(rig.json(&publishing(&rig, version, &url))["new"], true);
    }
    rig.imc(&format!("yank acme/relay@1.2.0 --registry {url}"));
    assert_eq!(rig.json(&format!("search staircase --registry {url}"))[0]["version"], "2.0.0");
    fs::write(rig.path("other.wasm"), package(Specimen::Sound, "1.1.0", "Another.")).unwrap();
    rig.refused(&format!("publish other.wasm --key acme.key --registry {url}"), &["with other content"]);

    let pushed = format!("docker://{address}/plant/acme/relay:1.1.0");
    let manifest: Value =
        serde_json::from_slice(&run(&rig, &format!("skopeo inspect --raw --tls-verify=false {pushed}"))).unwrap();
    assert_eq!(manifest["config"]["mediaType"], "application/vnd.wasm.config.v0+json");
    // Each reads the other's folders, and a copy keeps its signature.
    rig.imc(&publishing(&rig, "1.0.0", "ours"));
    run(&rig, "skopeo --insecure-policy copy oci:ours:acme/relay:1.0.0 oci:stick:acme/relay:1.0.0");
    run(&rig, &format!("skopeo --insecure-policy copy --src-tls-verify=false {pushed} oci:stick:acme/relay:1.1.0"));
    use_registry(&rig, "stick");
    assert_eq!(
        rig.json("check")["packages"][0]["digest"],
        json!(Digest::of(&fs::read(rig.path("1.1.0.wasm")).unwrap()))
    );

    rig.edit("\"stick\"", &format!("\"{url}\""));
    fs::remove_file(rig.path("machine.lock")).unwrap();
    fs::remove_dir_all(rig.path(".imc")).unwrap();
    runs_without(rig, server, "1.1.0");
}

#[test]
#[ignore = "needs docker-registry, skopeo and htpasswd: run make test"]
fn a_server_with_tls_and_a_password_takes_a_login_or_dockers_credentials() {
    let mut rig = vendor_rig();
    let identity = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    fs::write(rig.path("server.crt"), identity.cert.pem()).unwrap();
    fs::write(rig.path("server.key"), identity.signing_key.serialize_pem()).unwrap();
    run(&rig, "htpasswd -Bbc users ci open:sesame");
    let tls = "tls: { certificate: server.crt, key: server.key }";
    let (server, address) = serve(&rig, tls, "auth: { htpasswd: { realm: test, path: users } }");
    let url = format!("https://{address}");
    let publish = publishing(&rig, "1.0.0", &url);

    rig.refused(&publish, &["cannot reach the registry", "certificate"]);
    rig.environment.insert("SSL_CERT_FILE", rig.path("server.crt").display().to_string());
    rig.refused(&publish, &["denied access", &format!("imc login {url}")]);

    let stored = rig.path("config/imc/credentials.json");
    let wrong = login(&rig, &url, "guess");
    assert!(String::from_utf8_lossy(&wrong.stderr).contains("the password of `ci` is wrong"), "{wrong:?}");
    assert!(wrong.status.code() == Some(1) && !stored.exists());
    let right = login(&rig, &url, "open:sesame");
    assert!(right.status.success() && !format!("{right:?}").contains("sesame"), "{right:?}");
    assert_eq!(stored.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    rig.imc(&publish);

    use_registry(&rig, &url);
    rig.imc(&format!("login {url} --forget"));
    rig.refused("check", &["denied access"]);
    run(&rig, &format!("skopeo login --tls-verify=false --authfile docker/config.json -u ci -p open:sesame {address}"));
    runs_without(rig, server, "1.0.0");
}

#[test]
#[ignore = "needs docker-registry: run make test"]
fn of_publishers_racing_on_a_server_exactly_one_gets_each_version() {
    let rig = vendor_rig();
    let (_server, address) = serve(&rig, "", "");
    let key = SecretKey::load(&rig.path("acme.key"), |_| {}).unwrap();
    let open = || Registry::open(address.parse().unwrap(), |_| {}).unwrap();
    for minor in 0..5 {
        let (version, start) = (format!("1.{minor}.0"), Barrier::new(4));
        let builds = ["A.", "B.", "C.", "D."].map(|doc| package(Specimen::Sound, &version, doc));
        let race = &|wasm: &[u8]| {
            let registry = open();
            start.wait();
            registry.publish(wasm, &key)
        };
        let outcomes = thread::scope(|scope| {
            builds.each_ref().map(|wasm| scope.spawn(move || race(wasm))).map(|thread| thread.join().unwrap())
        });
        let losers = outcomes.iter().filter(|outcome| matches!(outcome, Err(Error::Taken { .. })));
        assert_eq!(losers.count(), 3, "{outcomes:#?}");
        let winner = outcomes.iter().position(Result::is_ok).expect("one wins");
        assert!(!open().publish(&builds[winner], &key).unwrap().new);
    }
}

#[test]
fn publish_refuses_what_fails_its_check_and_update_moves_only_to_what_fits() {
    let rig = vendor_rig();
    fs::write(rig.path("hides.wasm"), package(Specimen::HidesState, "1.0.0", "")).unwrap();
    rig.refused("publish hides.wasm --key acme.key --registry store", &["conformance", "not published"]);
    assert!(!rig.path("store").exists());

    rig.imc(&publishing(&rig, "1.0.0", "store"));
    use_registry(&rig, "store");
    rig.imc("check");
    rig.imc(&publishing(&rig, "1.1.0", "store"));
    let moved = json!([{ "name": "acme/relay", "requirement": "^1", "from": "1.0.0", "to": "1.1.0" }]);
    assert_eq!(rig.json("update --dry-run")["changes"], moved);
    assert_eq!(rig.json("check")["packages"][0]["version"], "1.0.0");
    rig.refused("update acme/valve", &["does not use `acme/valve`"]);
    assert_eq!(rig.json("update acme/relay")["changes"], moved);

    fs::write(rig.path("less.wasm"), package(Specimen::LacksCount, "1.2.0", "")).unwrap();
    rig.imc("publish less.wasm --key acme.key --registry store");
    rig.refused("update", &["count"]);
    assert_eq!(rig.json("check")["packages"][0]["version"], "1.1.0");
}

#[test]
fn a_node_refuses_what_a_client_did_not_check() {
    let rig = vendor_rig();
    rig.imc(&publishing(&rig, "1.0.0", "store"));
    use_registry(&rig, "store");
    let rig = rig.running();
    let running = rig.client.definition().unwrap();
    let good = running.definition.packages.values().next().unwrap();

    // The same name and version, from someone who lacks the vendor's key.
    let forged = package(Specimen::Sound, "1.0.0", "Forged.");
    fs::write(rig.path("forged.wasm"), &forged).unwrap();
    rig.imc("key new other.key");
    rig.imc("publish forged.wasm --key other.key --registry other");
    fs::write(rig.path("other.toml"), rig.text().replace("\"store\"", "\"other\"")).unwrap();
    rig.refused("check -m other.toml", &["is refused", "not a key that the machine file trusts"]);
    let [ours, theirs] = ["acme", "other"].map(|name| rig.imc(&format!("key show {name}.key")));
    let careless = fs::read_to_string(rig.path("other.toml")).unwrap().replace(ours.trim(), theirs.trim());
    fs::write(rig.path("other.toml"), careless).unwrap();
    rig.imc("check -m other.toml");
    let lock = imc_registry::Lock::parse("other.lock", &fs::read(rig.path("other.lock")).unwrap()).unwrap();
    let pin = lock.pins()[0].clone();

    rig.client.upload(&forged).unwrap();
    for (origin, reason) in [
        (Origin::Bundled, "it is unsigned"),
        (good.origin.clone(), "altered after signing"),
        (Origin::Signed { key: pin.key, signature: pin.signature }, "not a key that the machine file trusts"),
    ] {
        let description = Arc::new(imc_contract::Description::of_package(&forged).unwrap());
        let package = imc_machine::Package { digest: pin.digest, description, origin };
        let definition = running.definition.with_package(&"lamp".into(), &"acme/relay@1".parse().unwrap(), package);
        let (base, definition) = (running.revision, definition.unwrap().into());
        let refusal = rig.client.apply(&imc_hmi::Apply { base, definition, when_idle: false, probation: None });
        let refusal = refusal.unwrap_err().to_string();
        assert!(refusal.contains(reason), "{refusal}");
    }
    assert_eq!(rig.client.definition().unwrap().revision, running.revision);
}
