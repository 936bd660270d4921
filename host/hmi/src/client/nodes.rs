//! Chooses a node, and gets one request answered.

use std::error::Error;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use imc_contract::Name;
use reqwest::header::{AUTHORIZATION, CONTENT_TYPE, HeaderMap, HeaderValue};
use reqwest::{Certificate, Response};
use tokio::time::{sleep, timeout};

use super::{ClientError, Result};
use crate::wire::{Health, USER_HEADER};
use crate::{Problem, ProblemKind};

/// How long a node has to answer before the next is asked as well. While the first node is well,
/// one command after another then goes to it, and each sees what the last one did.
const HEAD_START: Duration = Duration::from_millis(100);
/// A node that is silent for this long counts as frozen. It is longer than the pause after which
/// a node refuses the requests that waited for it, so a request that is given up has no late effect.
pub(super) const FROZEN: Duration = Duration::from_secs(2);
const ATTEMPTS: u32 = 4;

pub(super) struct Request<'a> {
    /// After `/api/`.
    pub(super) path: &'a str,
    /// Its media type and bytes; none for a `GET`.
    pub(super) body: Option<(&'static str, Bytes)>,
    /// Whether it does no harm to carry it out twice.
    pub(super) repeatable: bool,
}

#[derive(Clone)]
pub(super) struct Choice {
    pub(super) url: String,
    pub(super) live: bool,
}

pub(super) struct Nodes {
    http: reqwest::Client,
    urls: Vec<String>,
    pub(super) machine: Option<Name>,
    chosen: Mutex<Option<Choice>>,
}

impl Nodes {
    pub(super) fn new(urls: Vec<String>, authority: Option<&[u8]>, token: Option<&str>) -> Result<Self> {
        let mut headers = HeaderMap::new();
        if let Some(user) = std::env::var("USER").ok().and_then(|user| user.parse().ok()) {
            headers.insert(USER_HEADER, user);
        }
        if let Some(token) = token {
            let mut bearer = HeaderValue::try_from(format!("Bearer {}", token.trim()))
                .map_err(|_| ClientError::Setup("the token holds characters that no token has".into()))?;
            bearer.set_sensitive(true);
            headers.insert(AUTHORIZATION, bearer);
        }
        // This fails only if a provider is installed already.
        #[allow(deprecated, reason = "ring is the one TLS back end of the whole tree")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let http = Certificate::from_pem_bundle(authority.unwrap_or_default()).and_then(|roots| {
            reqwest::Client::builder()
                // A proxy for the internet cannot reach a plant network, and must not see its commands.
                .no_proxy()
                .redirect(reqwest::redirect::Policy::none())
                .https_only(authority.is_some())
                .tls_certs_only(roots)
                .pool_idle_timeout(Duration::from_secs(30))
                .default_headers(headers)
                .build()
        });
        let http = http.map_err(|error| ClientError::Setup(format!("cannot use the authority: {}", cause(&error))))?;
        Ok(Self { http, urls, machine: None, chosen: Mutex::new(None) })
    }

    fn chosen(&self) -> MutexGuard<'_, Option<Choice>> {
        self.chosen.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn choose_again(&self) {
        *self.chosen() = None;
    }

    pub(super) fn is_live(&self) -> bool {
        self.chosen().as_ref().is_none_or(|choice| choice.live)
    }

    /// The node that is in use if it was live; or else the first that is; or else any that answers.
    pub(super) async fn choose(&self) -> Result<Choice> {
        let known = self.chosen().clone().filter(|choice| choice.live);
        let choice = match known {
            Some(choice) => choice,
            None => self.search().await?,
        };
        *self.chosen() = Some(choice.clone());
        Ok(choice)
    }

    async fn search(&self) -> Result<Choice> {
        let mut waiting = self.urls.iter();
        let mut asked = FuturesUnordered::new();
        let (mut cut_off, mut failures) = (None, Vec::new());
        loop {
            asked.extend(waiting.next().map(|url| self.probe(url)));
            match timeout(HEAD_START, asked.next()).await {
                Ok(Some(Ok(choice))) if choice.live => return Ok(choice),
                Ok(Some(Ok(choice))) => cut_off = cut_off.or(Some(choice)),
                Ok(Some(Err(failure))) => failures.push(failure),
                Ok(None) => return cut_off.ok_or(ClientError::Unreachable(failures)),
                Err(_) => {}
            }
        }
    }

    async fn probe(&self, url: &str) -> std::result::Result<Choice, String> {
        let ask = async { self.http.get(format!("{url}/health")).send().await?.bytes().await };
        let answer = timeout(FROZEN, ask).await.map_err(|_| format!("{url} is silent"))?;
        let answer = answer.map_err(|error| format!("{url}: {}", cause(&error)))?;
        match serde_json::from_slice(&answer) {
            Ok(Health { machine, .. }) if self.machine.as_ref().is_some_and(|wanted| *wanted != machine) => {
                Err(format!("{url} belongs to another machine, `{machine}`"))
            }
            Ok(Health { live, .. }) => Ok(Choice { url: url.to_owned(), live }),
            Err(_) => Err(match serde_json::from_slice::<Problem>(&answer) {
                Ok(problem) => format!("{url}: {problem}"),
                Err(_) => format!("{url} is not a node of imc"),
            }),
        }
    }

    pub(super) async fn send(&self, request: &Request<'_>) -> Result<Bytes> {
        let (mut doubt, mut failure) = (None, ClientError::Unreachable(Vec::new()));
        for attempt in 0..ATTEMPTS {
            if attempt > 1 {
                sleep(Duration::from_millis(250) * (attempt - 1)).await;
            }
            let choice = match self.choose().await {
                Ok(choice) if choice.live || !matches!(doubt, Some(ClientError::Refused(_))) => choice,
                Ok(_) => break,
                Err(nobody) => return Err(doubt.unwrap_or(nobody)),
            };
            match self.exchange(&choice.url, request).await {
                // Once a command may have taken effect, no later failure may suggest that it has not.
                Err(error) if error.leaves_doubt() && request.body.is_some() => doubt = Some(error),
                Err(error @ (ClientError::Unreachable(_) | ClientError::Lost(_))) => failure = error,
                Err(error) if error.kind() == Some(ProblemKind::Unavailable) => failure = error,
                answer => return answer,
            }
            self.choose_again();
            if doubt.is_some() && !request.repeatable {
                break;
            }
        }
        Err(doubt.unwrap_or(failure))
    }

    async fn exchange(&self, url: &str, request: &Request<'_>) -> Result<Bytes> {
        tokio::select! {
            answer = async { self.open(url, request).await?.bytes().await.map_err(|error| lost(url, &error)) } => answer,
            why = self.until_lost(url) => Err(ClientError::Lost(why)),
        }
    }

    /// Sends a request to one node, and returns its answer unless that is a refusal.
    pub(super) async fn open(&self, url: &str, request: &Request<'_>) -> Result<Response> {
        let address = format!("{url}/api/{}", request.path);
        let builder = match &request.body {
            Some((kind, body)) => self.http.post(address).header(CONTENT_TYPE, *kind).body(body.clone()),
            None => self.http.get(address),
        };
        let response = builder.send().await.map_err(|error| lost(url, &error))?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let body = response.bytes().await.map_err(|error| lost(url, &error))?;
        Err(serde_json::from_slice(&body).map_or_else(|_| super::garbled(status), ClientError::Refused))
    }

    /// A slow answer is no failure while its node answers probes, so no request needs a time limit.
    async fn until_lost(&self, url: &str) -> String {
        loop {
            sleep(Duration::from_millis(250)).await;
            if let Err(why) = self.probe(url).await {
                return why;
            }
        }
    }
}

pub(super) fn lost(url: &str, error: &reqwest::Error) -> ClientError {
    let why = format!("{url}: {}", cause(error));
    if error.is_connect() { ClientError::Unreachable(vec![why]) } else { ClientError::Lost(why) }
}

/// The innermost cause, which is the one that says something.
fn cause(error: &(dyn Error + 'static)) -> String {
    std::iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error).to_string()
}
