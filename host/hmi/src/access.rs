//! Decides whether a request is let in: by the site that it comes from, and by its token.

use std::net::IpAddr;
use std::sync::Arc;

use axum::body::HttpBody;
use axum::extract::{ConnectInfo, Request, State};
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use imc_contract::Name;
use imc_machine::Definition;

use crate::listener::Peer;
use crate::server::App;
use crate::tokens::is_person;
use crate::wire::{self, USER_HEADER, host_of};
use crate::{Problem, ProblemKind, Role};

/// On every answer. The page runs no script but its own, and no other page may frame it.
const HEADERS: [(&str, &str); 6] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src http: https:; \
         base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    ("cross-origin-resource-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
    ("vary", "origin"),
];

/// A page that carries on from another node asks for these first.
const PREFLIGHT: [(&str, &str); 3] = [
    ("access-control-allow-methods", "GET, POST"),
    ("access-control-allow-headers", "authorization, content-type, imc-user, last-event-id"),
    ("access-control-max-age", "600"),
];

/// Who sent a request.
#[derive(Clone)]
pub(crate) struct Caller {
    /// The token's name, or without tokens `USER@ADDRESS`, where `USER` is only a claim.
    pub(crate) name: Name,
    pub(crate) role: Role,
    secret: Option<String>,
}

impl Caller {
    /// Whether a caller who was let in earlier would still be.
    pub(crate) fn is_still_known(&self, app: &App) -> bool {
        app.tokens
            .as_ref()
            .zip(self.secret.as_ref())
            .is_none_or(|(tokens, secret)| tokens.holder(secret).is_ok_and(|holder| holder.is_some()))
    }
}

/// Refuses what a browser sends on behalf of any page but the machine's own.
pub(crate) async fn same_site(State(app): State<Arc<App>>, request: Request, next: Next) -> Response {
    let origin = request.headers().get(header::ORIGIN).cloned();
    let has_body = !request.body().is_end_stream();
    let mut response = match check_site(&app.definition(), app.tokens.is_some(), request.headers()) {
        Err(problem) => problem.into_response(),
        Ok(()) => {
            let mut response = match *request.method() {
                Method::OPTIONS => (StatusCode::NO_CONTENT, PREFLIGHT).into_response(),
                _ => next.run(request).await,
            };
            response.headers_mut().extend(origin.map(|origin| (header::ACCESS_CONTROL_ALLOW_ORIGIN, origin)));
            response
        }
    };
    // A refusal may leave the body unread, which ends the connection. The client must not count on it.
    if has_body && !response.status().is_success() {
        response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    }
    for (name, value) in HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

fn check_site(definition: &Definition, tls: bool, headers: &HeaderMap) -> Result<(), Problem> {
    let text = |name| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()).to_ascii_lowercase());
    let authority = text(header::HOST).unwrap_or_default();
    let host = host_of(&authority);
    // Another site can point a name of its own at this address, and is then its own origin. It
    // cannot do that with a number, or with a certificate for that name.
    let addresses = definition.nodes.values().flat_map(|node| node.http.iter().chain([&node.address]));
    let is_ours = addresses.map(|address| host_of(address)).any(|ours| ours.eq_ignore_ascii_case(host));
    if !(tls || is_ours || host == "localhost" || is_ip(host)) {
        let error = format!("`{host}` is not a host of this machine; use an address of its machine file");
        return Err(ProblemKind::Forbidden.because(error));
    }
    let Some(origin) = text(header::ORIGIN) else { return Ok(()) };
    let own = format!("{}://{authority}", if tls { "https" } else { "http" });
    if wire::urls(&definition.nodes, tls).iter().chain([&own]).any(|url| is_same_origin(url, &origin)) {
        return Ok(());
    }
    Err(ProblemKind::Forbidden.because(format!("a page from {origin} may not use this machine")))
}

fn is_ip(host: &str) -> bool {
    host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
}

fn is_same_origin(url: &str, origin: &str) -> bool {
    let parts = |url: &str| {
        let url = reqwest::Url::parse(url).ok()?;
        let host = url.host_str()?;
        let host = if matches!(host, "127.0.0.1" | "[::1]") { "localhost" } else { host };
        Some((url.scheme().to_owned(), host.to_owned(), url.port_or_known_default()))
    };
    parts(origin).is_some_and(|origin| parts(url) == Some(origin))
}

/// Lets in a caller of at least this role, and tells the handler who it is.
pub(crate) async fn require(
    State((app, needed)): State<(Arc<App>, Role)>,
    ConnectInfo(peer): ConnectInfo<Peer>,
    mut request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let caller = identify(&app, peer.address.ip(), request.headers())?;
    peer.keep();
    if caller.role < needed {
        let Caller { name, role, .. } = caller;
        tracing::warn!(by = %name, %role, path = request.uri().path(), "refused a request above its role");
        let error = format!("this takes the role `{needed}`, and the token of {name} has `{role}`");
        return Err(ProblemKind::Forbidden.because(error));
    }
    request.extensions_mut().insert(caller);
    Ok(next.run(request).await)
}

fn identify(app: &App, peer: IpAddr, headers: &HeaderMap) -> Result<Caller, Problem> {
    let text = |name: &str| headers.get(name).and_then(|value| str::from_utf8(value.as_bytes()).ok());
    let Some(tokens) = &app.tokens else {
        let user = text(USER_HEADER).filter(|user| is_person(user)).unwrap_or("anonymous");
        return Ok(Caller { name: format!("{user}@{peer}").into(), role: Role::Engineer, secret: None });
    };
    let secret = text("authorization")
        .and_then(|value| value.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        .map(|(_, secret)| secret.trim())
        .ok_or_else(|| ProblemKind::Unauthorized.because("this machine needs a token; `imc certs` makes one"))?;
    match tokens.holder(secret) {
        Ok(Some((name, role))) => Ok(Caller { name, role, secret: Some(secret.to_owned()) }),
        Ok(None) => {
            Err(ProblemKind::Unauthorized.because("this node does not know the token; it may have been revoked"))
        }
        Err(error) => {
            tracing::error!(%error, "cannot read the tokens");
            Err(ProblemKind::Unavailable.because("this node cannot read its list of tokens; its log says why"))
        }
    }
}

#[cfg(test)]
mod tests {
    use imc_machine::Node;

    use super::*;

    fn admits(tls: bool, host: &str, origin: Option<&str>) -> bool {
        let node =
            |http: &str| Node { address: "10.0.0.1:7441".into(), http: Some(http.into()), role: Default::default() };
        let nodes =
            [("a".into(), node("127.0.0.1:8441")), ("b".into(), node("PLC-B.example:80"))].into_iter().collect();
        let headers = [(header::HOST, Some(host)), (header::ORIGIN, origin)];
        let headers = headers.into_iter().filter_map(|(name, value)| Some((name, value?.parse().ok()?))).collect();
        check_site(&Definition { nodes, ..Definition::default() }, tls, &headers).is_ok()
    }

    #[test]
    fn a_page_of_any_node_is_let_in() {
        assert!(admits(false, "127.0.0.1:8441", None));
        assert!(admits(false, "[::1]:8441", Some("http://[::1]:8441")));
        assert!(admits(false, "127.0.0.1:8441", Some("http://plc-b.example")));
        assert!(admits(false, "plc-b.example", Some("http://localhost:8441")));
        assert!(admits(false, "localhost:9000", Some("http://localhost:9000")), "through a tunnel");
        assert!(admits(true, "line-1.example:8441", Some("https://line-1.example:8441")));
    }

    #[test]
    fn another_site_is_kept_out() {
        for origin in ["http://other.example", "http://127.0.0.1:3000", "https://127.0.0.1:8441", "null", ""] {
            assert!(!admits(false, "127.0.0.1:8441", Some(origin)), "{origin}");
        }
        for host in ["other.example:8441", "127.0.0.1.other.example", "localhost.other.example", ""] {
            assert!(!admits(false, host, None), "{host}");
            assert!(!admits(false, host, Some(&format!("http://{host}"))), "{host}");
        }
    }
}
