//! Accepts connections, a bounded number at once, with or without TLS.
//!
//! When all places are taken, a newcomer gets that of the oldest connection on which no caller has been let in.
//! So strangers cannot keep an operator out by holding connections open.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::time::Duration;

use axum::extract::connect_info::Connected;
use axum::serve::IncomingStream;
use futures_util::task::AtomicWaker;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{Instant, Sleep, sleep, timeout};
use tokio_rustls::TlsAcceptor;

use crate::limits::{LONGEST_SILENCE, MOST_CONNECTIONS};

const LONGEST_HANDSHAKE: Duration = Duration::from_secs(5);

pub(crate) trait Stream: AsyncRead + AsyncWrite + Send {}

impl<T: AsyncRead + AsyncWrite + Send> Stream for T {}

type Connection = Pin<Box<dyn Stream>>;

pub(crate) struct Listener {
    tcp: TcpListener,
    tls: Option<TlsAcceptor>,
    /// Oldest first.
    places: Vec<Weak<Place>>,
    /// Handshakes run side by side, so that a slow one keeps nobody waiting.
    opening: JoinSet<Option<(Connection, Peer)>>,
}

/// A connection's claim to stay open.
#[derive(Debug, Default)]
struct Place {
    kept: AtomicBool,
    lost: AtomicBool,
    connection: AtomicWaker,
}

impl Listener {
    pub(crate) fn new(tcp: TcpListener, tls: Option<TlsAcceptor>) -> Self {
        Self { tcp, tls, places: Vec::new(), opening: JoinSet::new() }
    }

    fn find_place(&mut self) -> Option<Arc<Place>> {
        self.places.retain(|place| place.strong_count() > 0);
        if self.places.len() >= MOST_CONNECTIONS {
            let unkept = |place: &Weak<Place>| place.upgrade().is_none_or(|it| !it.kept.load(Ordering::Relaxed));
            let oldest = self.places.iter().position(unkept)?;
            if let Some(place) = self.places.remove(oldest).upgrade() {
                place.lost.store(true, Ordering::Release);
                place.connection.wake();
            }
        }
        let place = Arc::default();
        self.places.push(Arc::downgrade(&place));
        Some(place)
    }
}

impl axum::serve::Listener for Listener {
    type Io = Connection;
    type Addr = Peer;

    async fn accept(&mut self) -> (Connection, Peer) {
        loop {
            tokio::select! {
                (tcp, address) = axum::serve::Listener::accept(&mut self.tcp) => {
                    if let Some(place) = self.find_place() {
                        self.opening.spawn(open(tcp, self.tls.clone(), Peer { address, place }));
                    }
                }
                Some(opening) = self.opening.join_next() => {
                    if let Ok(Some(opened)) = opening {
                        return opened;
                    }
                }
            }
        }
    }

    fn local_addr(&self) -> io::Result<Peer> {
        Ok(Peer { address: self.tcp.local_addr()?, place: Arc::default() })
    }
}

/// Where a request comes from.
#[derive(Clone, Debug)]
pub(crate) struct Peer {
    pub(crate) address: SocketAddr,
    place: Arc<Place>,
}

impl Peer {
    /// Says that this is no stranger, whose connection could make way for another.
    pub(crate) fn keep(&self) {
        self.place.kept.store(true, Ordering::Relaxed);
    }
}

impl Connected<IncomingStream<'_, Listener>> for Peer {
    fn connect_info(stream: IncomingStream<'_, Listener>) -> Self {
        stream.remote_addr().clone()
    }
}

async fn open(tcp: TcpStream, tls: Option<TlsAcceptor>, peer: Peer) -> Option<(Connection, Peer)> {
    tcp.set_nodelay(true).ok()?;
    let socket = Socket { tcp, silence: Box::pin(sleep(LONGEST_SILENCE)), place: peer.place.clone() };
    let connection: Connection = match tls {
        Some(tls) => Box::pin(timeout(LONGEST_HANDSHAKE, tls.accept(socket)).await.ok()?.ok()?),
        None => Box::pin(socket),
    };
    Some((connection, peer))
}

/// A stream that fails once it has lost its place, or nothing has passed either way for [`LONGEST_SILENCE`].
struct Socket {
    tcp: TcpStream,
    silence: Pin<Box<Sleep>>,
    place: Arc<Place>,
}

impl Socket {
    fn watched<T>(
        &mut self,
        cx: &mut Context<'_>,
        poll: impl FnOnce(Pin<&mut TcpStream>, &mut Context<'_>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        self.place.connection.register(cx.waker());
        if self.place.lost.load(Ordering::Acquire) {
            return Poll::Ready(Err(io::ErrorKind::ConnectionAborted.into()));
        }
        let polled = poll(Pin::new(&mut self.tcp), cx);
        if polled.is_pending() {
            return self.silence.as_mut().poll(cx).map(|()| Err(io::ErrorKind::TimedOut.into()));
        }
        self.silence.as_mut().reset(Instant::now() + LONGEST_SILENCE);
        polled
    }
}

impl AsyncRead for Socket {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        self.watched(cx, |tcp, cx| tcp.poll_read(cx, buffer))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.watched(cx, |tcp, cx| tcp.poll_write(cx, bytes))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.tcp).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.tcp).poll_shutdown(cx)
    }
}
