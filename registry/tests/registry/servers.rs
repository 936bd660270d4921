//! Servers that are absent, slow, paged or broken. Real ones are in the tests of the command.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

use imc_registry::{Credentials, Query, Registry, login, search};

use crate::shop::{Shop, fails, notices, notify, valve};

/// Answers each request, given its head, on a connection of its own. Returns the URL.
fn serve(answer: impl Fn(&str, &mut TcpStream) + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let lines = BufReader::new(&stream).lines().map_while(Result::ok);
            answer(&lines.take_while(|line| !line.is_empty()).collect::<Vec<_>>().join("\n"), &mut stream);
        }
    });
    url
}

fn reply(stream: &mut TcpStream, status: u16, header: &str, body: &str) {
    let _ = write!(stream, "HTTP/1.1 {status} -\r\nconnection: close\r\n{header}\r\n{body}");
}

fn resolve_from(url: &str) -> Result<imc_registry::Resolved, imc_registry::Error> {
    let shop = Shop::with(&[]);
    shop.use_registries(&[url]);
    shop.resolve("acme/valve@1")
}

#[test]
fn an_unreachable_registry_gets_one_clear_message() {
    let url = format!("http://{}", TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap());
    let expected = format!("cannot reach the registry {url}: Connection refused");
    fails(resolve_from(&url), &expected);
    let registry = Registry::open(url.parse().unwrap(), notify).unwrap();
    fails(registry.publish(&valve("1.0.0"), &Shop::with(&[]).key), &expected);
}

#[test]
fn a_server_that_is_no_sound_registry_is_named() {
    fails(resolve_from(&serve(|_, stream| reply(stream, 200, "", "<html>"))), "does not seem to be an OCI registry");
    fails(resolve_from(&serve(|_, stream| reply(stream, 503, "", "<html>"))), "failed: HTTP status 503");
    fails(resolve_from(&serve(|_, stream| reply(stream, 401, "", ""))), "run `imc login http://127.0.0.1:");
    let circle = serve(|_, stream| reply(stream, 200, "link: <?again>; rel=\"next\"\r\n", "{}"));
    fails(resolve_from(&circle), "more than 200 pages");
    let endless = serve(|head, stream| {
        reply(stream, 200, "", "");
        while head.contains("/tags/list") && stream.write_all(&[b' '; 1 << 16]).is_ok() {}
    });
    fails(resolve_from(&endless), "larger than the limit");
}

#[test]
fn a_password_is_never_sent_in_the_clear() {
    // Refused before any connection is tried.
    let server = "http://registry.invalid".parse().unwrap();
    fails(login(&server, Credentials { user: "ci".to_owned(), password: "secret".to_owned() }), "is plain HTTP");
}

/// As public servers do, it hands out bearer tokens, pages its lists and keeps its catalog to itself.
#[test]
fn a_slow_paged_server_with_tokens_serves_and_progress_is_shown() {
    let shop = Shop::with(&["1.1.0"]);
    let manifest = shop.manifest().to_string();
    let url = serve(move |head, stream| {
        let challenge = format!("www-authenticate: Bearer realm=\"http://{}/token\"\r\n", stream.local_addr().unwrap());
        match head.split(' ').nth(1).unwrap().trim_start_matches("/v2/plant/acme/valve") {
            path if path.starts_with("/token") => reply(stream, 200, "", r#"{"token": "pass"}"#),
            _ if !head.contains("Bearer pass") => reply(stream, 401, &challenge, ""),
            "/tags/list" => reply(stream, 200, "link: <?last=1.0.0>; rel=\"next\"\r\n", r#"{"tags": ["1.0.0"]}"#),
            "/tags/list?last=1.0.0" => reply(stream, 200, "", r#"{"tags": ["1.1.0", "latest"]}"#),
            "/manifests/1.1.0" => reply(stream, 200, "", &manifest),
            path if path.starts_with("/blobs/") => {
                reply(stream, 200, "", "");
                let wasm = valve("1.1.0");
                for part in wasm.chunks(wasm.len() / 3) {
                    thread::sleep(Duration::from_millis(500));
                    stream.write_all(part).unwrap();
                }
            }
            _ => reply(stream, 403, "", ""),
        }
    });
    let url = format!("{url}/plant");
    shop.use_registries(&[&url]);
    assert_eq!(*shop.resolve("acme/valve@1").unwrap().wasm, valve("1.1.0"));
    assert!(notices().contains("fetching acme/valve 1.1.0: "));

    let registries = [Registry::open(url.parse().unwrap(), notify).unwrap()];
    let find = |word: &str| search(&Query { words: vec![word.to_owned()], skills: Vec::new() }, &registries);
    assert_eq!(find("acme/valve").0[0].version.to_string(), "1.1.0");
    assert!(find("viscous").1[0].to_string().contains("search for a whole name"));
}
