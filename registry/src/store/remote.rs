//! A server that speaks the OCI distribution API.
//!
//! `oci-client` authenticates and pushes. Reads are plain requests with its token, because it would
//! buffer an answer of any size and drops the link to a list's next page.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;
use imc_contract::Digest;
use oci_client::client::{ClientConfig, ClientProtocol};
use oci_client::errors::OciDistributionError as OciError;
use oci_client::manifest::OCI_IMAGE_MEDIA_TYPE;
use oci_client::secrets::RegistryAuth;
use oci_client::{Reference, RegistryOperation};
use reqwest::header::{ACCEPT, HeaderValue, LINK};
use reqwest::{StatusCode, Url};
use serde_json::Value;

use super::Store;
use crate::error::{Error, Result};
use crate::files::{self, CHUNK, LARGEST_DOCUMENT, LARGEST_PACKAGE};
use crate::notice::Meter;
use crate::{Credentials, Server};

/// How long a server may take to accept a connection.
const CONNECT: Duration = Duration::from_secs(5);
/// How long a request may go without a byte moving. A slow transfer may take any time.
const STALL: Duration = Duration::from_secs(30);
/// How often a request is looked at, for progress or the lack of it.
const TICK: Duration = Duration::from_millis(100);
/// A list with more pages than this is taken to go round in a circle.
const MOST_PAGES: usize = 200;
const USER_AGENT: &str = concat!("imc/", env!("CARGO_PKG_VERSION"));
/// The repository that a token is asked for, when a request concerns none.
const ANY: &str = "imc/login";

pub(crate) struct Remote {
    server: Server,
    auth: RegistryAuth,
    oci: oci_client::Client,
    http: reqwest::Client,
    /// For each repository that has been read, its bearer token if the server uses them.
    tokens: RefCell<HashMap<String, Option<String>>>,
    /// Bytes moved by the request under way.
    moved: Arc<AtomicU64>,
    runtime: tokio::runtime::Runtime,
}

struct Page {
    body: Vec<u8>,
    next: Option<Url>,
}

impl Remote {
    pub(crate) fn new(server: Server, credentials: Option<Credentials>) -> Result<Self> {
        // This fails only if a provider is installed already.
        #[allow(deprecated, reason = "ring is the one TLS back end of the whole tree")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let failed = |error: &dyn std::error::Error| Error::Unreachable {
            registry: server.to_string(),
            cause: root_cause(error),
        };
        let config = ClientConfig {
            protocol: if server.tls { ClientProtocol::Https } else { ClientProtocol::Http },
            // Servers differ in the chunk sizes that they take, and all take a blob in one piece.
            use_monolithic_push: true,
            connect_timeout: Some(CONNECT),
            user_agent: USER_AGENT,
            ..ClientConfig::default()
        };
        let http = reqwest::Client::builder().connect_timeout(CONNECT).user_agent(USER_AGENT);
        Ok(Self {
            auth: credentials.map_or(RegistryAuth::Anonymous, |given| RegistryAuth::Basic(given.user, given.password)),
            oci: config.try_into().map_err(|error| failed(&error))?,
            http: http.build().map_err(|error| failed(&error))?,
            tokens: RefCell::default(),
            moved: Arc::default(),
            runtime: tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(|e| failed(&e))?,
            server,
        })
    }

    /// Checks that the server is a registry and takes the credentials.
    pub(crate) fn greet(&self) -> Result<()> {
        let page = self.get(ANY, self.url(ANY, "")?, LARGEST_DOCUMENT, None)?;
        page.map(drop).ok_or_else(|| self.failed("it does not speak the OCI distribution API"))
    }

    fn reference(&self, name: &str, tag: &str) -> Reference {
        Reference::with_tag(self.server.host.clone(), format!("{}{name}", self.server.namespace), tag.to_owned())
    }

    fn url(&self, name: &str, path: &str) -> Result<Url> {
        let reference = self.reference(name, "");
        let url = format!("{}://{}/v2/{path}", self.server.scheme(), reference.resolve_registry());
        url.parse().map_err(|error| self.failed(error))
    }

    fn url_within(&self, name: &str, path: &str) -> Result<Url> {
        self.url(name, &format!("{}{name}/{path}", self.server.namespace))
    }

    /// Runs a request to its end, or until it stalls.
    fn wait<T>(&self, mut meter: Option<&mut Meter>, request: impl Future<Output = Result<T>>) -> Result<T> {
        self.moved.store(0, Ordering::Relaxed);
        self.runtime.block_on(async {
            let mut request = std::pin::pin!(request);
            let (mut seen, mut since) = (0, Instant::now());
            loop {
                if let Ok(outcome) = tokio::time::timeout(TICK, &mut request).await {
                    return outcome;
                }
                let moved = self.moved.load(Ordering::Relaxed);
                if moved != seen {
                    (seen, since) = (moved, Instant::now());
                } else if since.elapsed() > STALL {
                    return Err(self.unreachable(format!("no answer for {} s", STALL.as_secs())));
                }
                if let Some(meter) = &mut meter {
                    meter.reached(moved);
                }
            }
        })
    }

    fn authenticate(&self, name: &str, operation: RegistryOperation) -> Result<Option<String>> {
        let reference = self.reference(name, "");
        self.wait(None, async { self.oci.auth(&reference, &self.auth, operation).await.map_err(|e| self.explain(e)) })
    }

    fn token(&self, name: &str) -> Result<Option<String>> {
        if let Some(token) = self.tokens.borrow().get(name) {
            return Ok(token.clone());
        }
        let token = self.authenticate(name, RegistryOperation::Pull)?;
        self.tokens.borrow_mut().insert(name.to_owned(), token.clone());
        Ok(token)
    }

    /// Reads at most `limit` bytes; none if there is no such thing.
    fn get(&self, name: &str, url: Url, limit: u64, meter: Option<&mut Meter>) -> Result<Option<Page>> {
        let request = self.http.get(url.clone()).header(ACCEPT, format!("{OCI_IMAGE_MEDIA_TYPE}, */*"));
        let request = match (self.token(name)?, &self.auth) {
            (Some(token), _) => request.bearer_auth(token),
            (None, RegistryAuth::Basic(user, password)) => request.basic_auth(user, Some(password)),
            (None, _) => request,
        };
        let lost = |error: reqwest::Error| self.unreachable(root_cause(&error));
        self.wait(meter, async {
            let mut response = request.send().await.map_err(lost)?;
            let link = response.headers().get(LINK).and_then(|link| link.to_str().ok());
            let next = link.and_then(|link| url.join(link.split_once('<')?.1.split_once('>')?.0).ok());
            let mut body = Vec::new();
            while let Some(chunk) = response.chunk().await.map_err(lost)? {
                body.extend_from_slice(&chunk);
                files::within(&format_args!("the answer to {url}"), body.len() as u64, limit)?;
                self.moved.store(body.len() as u64, Ordering::Relaxed);
            }
            match response.status() {
                // Credentials follow a link, so it must not lead to another server.
                StatusCode::OK => Ok(Some(Page { body, next: next.filter(|next| next.origin() == url.origin()) })),
                StatusCode::NOT_FOUND => Ok(None),
                status => Err(self.rejected(status.as_u16(), &body)),
            }
        })
    }

    /// The texts under `key` on every page of a list; none if there is no such list.
    fn list(&self, name: &str, mut url: Url, key: &str) -> Result<Option<Vec<String>>> {
        let mut items = Vec::new();
        for _ in 0..MOST_PAGES {
            let Some(page) = self.get(name, url, LARGEST_DOCUMENT, None)? else { return Ok(None) };
            let list: Value = serde_json::from_slice(&page.body)
                .map_err(|_| self.failed("its answer is not JSON, so it does not seem to be an OCI registry"))?;
            items.extend(list[key].as_array().into_iter().flatten().filter_map(Value::as_str).map(str::to_owned));
            match page.next {
                Some(next) => url = next,
                None => return Ok(Some(items)),
            }
        }
        Err(self.failed(format!("its list of {key} has more than {MOST_PAGES} pages")))
    }

    fn explain(&self, error: OciError) -> Error {
        match error {
            OciError::RequestError(error) => self.unreachable(root_cause(&error)),
            OciError::AuthenticationFailure(_) | OciError::UnauthorizedError { .. } => self.denied(),
            OciError::ServerError { code, message, .. } => self.rejected(code, message.as_bytes()),
            other => self.failed(other),
        }
    }

    fn rejected(&self, status: u16, body: &[u8]) -> Error {
        if matches!(status, 401 | 403) {
            return self.denied();
        }
        let envelope: Value = serde_json::from_slice(body).unwrap_or_default();
        let message = envelope["errors"][0]["message"].as_str().map(|message| format!(", {message:.200}"));
        self.failed(format!("HTTP status {status}{}", message.unwrap_or_default()))
    }

    fn denied(&self) -> Error {
        let server = &self.server;
        let advice = match &self.auth {
            RegistryAuth::Basic(user, _) => {
                format!("the password of `{user}` is wrong, or that user lacks the right; run `imc login {server}`")
            }
            _ if server.is_private() => format!("no usable credentials are stored for it; run `imc login {server}`"),
            _ => "it wants credentials, which imc sends only over https or on loopback".to_owned(),
        };
        Error::Denied { registry: server.to_string(), advice }
    }

    fn unreachable(&self, cause: String) -> Error {
        Error::Unreachable { registry: self.server.to_string(), cause }
    }

    fn failed(&self, cause: impl ToString) -> Error {
        Error::Failed { registry: self.server.to_string(), cause: cause.to_string() }
    }
}

impl Store for Remote {
    fn names(&self) -> Result<Vec<String>> {
        let all = match self.list(ANY, self.url(ANY, "_catalog")?, "repositories") {
            // A server with tokens keeps its catalog for administrators, so logging in would not help.
            Err(Error::Denied { .. }) if self.token(ANY).is_ok_and(|token| token.is_some()) => None,
            listed => listed?,
        };
        let all = all.ok_or_else(|| self.failed("it lists no packages; search for a whole name, as `vendor/name`"))?;
        Ok(all.iter().filter_map(|name| name.strip_prefix(&self.server.namespace)).map(str::to_owned).collect())
    }

    fn tags(&self, name: &str) -> Result<Vec<String>> {
        Ok(self.list(name, self.url_within(name, "tags/list")?, "tags")?.unwrap_or_default())
    }

    fn manifest(&self, name: &str, tag: &str) -> Result<Option<Vec<u8>>> {
        let url = self.url_within(name, &format!("manifests/{tag}"))?;
        Ok(self.get(name, url, LARGEST_DOCUMENT, None)?.map(|page| page.body))
    }

    fn blob(&self, name: &str, digest: Digest, meter: &mut Meter) -> Result<Vec<u8>> {
        let page = self.get(name, self.url_within(name, &format!("blobs/{digest}"))?, LARGEST_PACKAGE, Some(meter));
        // A token may not outlive a long transfer.
        self.tokens.take();
        page?.map(|page| page.body).ok_or_else(|| self.failed(format!("it has lost the content of {name}, {digest}")))
    }

    fn create(&self) -> Result<()> {
        Ok(())
    }

    fn put_blob(&self, name: &str, bytes: &[u8], meter: &mut Meter) -> Result<()> {
        self.authenticate(name, RegistryOperation::Push)?;
        let (reference, digest) = (self.reference(name, ""), Digest::of(bytes).to_string());
        let moved = Arc::clone(&self.moved);
        let chunks: Vec<Bytes> = bytes.chunks(CHUNK).map(Bytes::copy_from_slice).collect();
        let chunks = futures_util::stream::iter(chunks.into_iter().map(move |chunk| {
            moved.fetch_add(chunk.len() as u64, Ordering::Relaxed);
            Ok(chunk)
        }));
        let push = self.oci.push_blob_stream(&reference, chunks, &digest, Some(bytes.len() as u64));
        self.tokens.take();
        self.wait(Some(meter), async { push.await.map(drop).map_err(|error| self.explain(error)) })
    }

    fn put_manifest(&self, name: &str, tag: &str, bytes: &[u8]) -> Result<()> {
        self.authenticate(name, RegistryOperation::Push)?;
        let reference = self.reference(name, tag);
        let push =
            self.oci.push_manifest_raw(&reference, bytes.to_vec(), HeaderValue::from_static(OCI_IMAGE_MEDIA_TYPE));
        self.wait(None, async { push.await.map(drop).map_err(|error| self.explain(error)) })
    }

    fn first_writer_wins(&self) -> bool {
        false
    }
}

/// The layers above say only that a request failed.
fn root_cause(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
