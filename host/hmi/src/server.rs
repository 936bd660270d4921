//! One node's HTTP server.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use imc_machine::Definition;
use imc_node::{Credentials, Handle};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_rustls::TlsAcceptor;

use crate::limits::{MOST_STREAMS, OrderRate, Pauses};
use crate::listener::{Listener, Peer};
use crate::{TokenError, Tokens, api};

/// Why a node cannot serve its API.
#[derive(Debug, thiserror::Error)]
pub enum ServeError {
    /// Its address is taken, or not this computer's.
    #[error("cannot serve HTTP on {0}: {1}")]
    Listen(String, io::Error),
    /// Its certificate or key is of no use.
    #[error("cannot use {} for TLS: {}; `imc certs` makes it", .0.display(), .1)]
    Certificate(PathBuf, String),
    /// Its list of tokens cannot be read.
    #[error(transparent)]
    Tokens(#[from] TokenError),
}

/// The API and the operator page of one node.
pub struct Server {
    listener: Listener,
    app: Arc<App>,
}

/// What every request may use.
pub(crate) struct App {
    pub(crate) node: Handle,
    /// Present exactly when TLS is on.
    pub(crate) tokens: Option<Tokens>,
    pub(crate) order_rate: OrderRate,
    pub(crate) pauses: Pauses,
    pub(crate) streams: Arc<Semaphore>,
}

impl App {
    pub(crate) fn definition(&self) -> Arc<Definition> {
        self.node.definition().borrow().clone()
    }
}

impl Server {
    /// Listens on `HOST:PORT`. If the node has credentials, clients need TLS and a token.
    pub async fn bind(node: Handle, address: &str) -> Result<Self, ServeError> {
        let tls = node.credentials().map(acceptor).transpose()?;
        let tokens = node.credentials().map(|credentials| Tokens::at(&credentials.tokens));
        if tokens.as_ref().map(Tokens::list).transpose()?.is_some_and(|list| list.is_empty()) {
            tracing::warn!("there are no tokens, so nobody can use the API; `imc certs` makes one");
        }
        let tcp = TcpListener::bind(address).await.map_err(|error| ServeError::Listen(address.to_owned(), error))?;
        let now = Instant::now();
        let streams = Arc::new(Semaphore::new(MOST_STREAMS));
        let app = App { node, tokens, order_rate: OrderRate::new(now), pauses: Pauses::new(now), streams };
        Ok(Self { listener: Listener::new(tcp, tls), app: Arc::new(app) })
    }

    /// Serves until it is dropped.
    pub async fn run(self) {
        let service = api::router(&self.app).into_make_service_with_connect_info::<Peer>();
        let watch_for_pauses = async {
            loop {
                self.app.pauses.just_thawed(Instant::now());
                tokio::time::sleep(Pauses::WATCH).await;
            }
        };
        tokio::select! {
            _ = axum::serve(self.listener, service).into_future() => {}
            () = watch_for_pauses => {}
        }
    }
}

fn acceptor(credentials: &Credentials) -> Result<TlsAcceptor, ServeError> {
    let wrong = |path: &Path, cause: &dyn ToString| ServeError::Certificate(path.to_owned(), cause.to_string());
    let Credentials { certificate, key, .. } = credentials;
    let chain = CertificateDer::pem_file_iter(certificate)
        .and_then(Iterator::collect)
        .map_err(|error| wrong(certificate, &error))?;
    // The parser's own message may quote the key.
    let secret = PrivateKeyDer::from_pem_file(key).map_err(|_| wrong(key, &"it is unreadable, or no key in PEM"))?;
    #[allow(deprecated, reason = "ring is the one TLS back end of the whole tree")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    rustls::ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, secret))
        .map(|config| TlsAcceptor::from(Arc::new(config)))
        .map_err(|error| wrong(certificate, &error))
}
