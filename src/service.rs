//! What the long-running commands share: the clock, signals, retries and a small read-only HTTP server.

use crate::ring::Millis;
use bytes::Bytes;
use http::{HeaderValue, Method, Request, Response, StatusCode, header};
use http_body_util::Full;
use hyper::body::Incoming;
use hyper_util::rt::{TokioIo, TokioTimer};
use std::{convert::Infallible, io, net::SocketAddr, sync::Arc, time::Duration};
use tokio::net::{TcpListener, TcpSocket};
use tokio::signal::unix::{SignalKind, signal};
use tokio::{sync::Semaphore, task::JoinHandle, time::Instant};

const MAX_ADMIN_CONNECTIONS: usize = 128;

pub fn now() -> Millis {
    k8s_openapi::jiff::Timestamp::now().as_millisecond()
}

/// Resolves on SIGTERM or SIGINT. Both are caught from the moment of the call.
pub fn termination() -> io::Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

/// A task that ends when its handle is dropped.
pub struct OwnedTask(pub JoinHandle<()>);

impl OwnedTask {
    pub fn spawn(work: impl Future<Output = ()> + Send + 'static) -> Self {
        Self(tokio::spawn(work))
    }
}

impl Drop for OwnedTask {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// Waits that double from a quarter of a second to ten, with jitter so that thousands of sidecars spread out.
#[derive(Default)]
pub struct Backoff {
    failures: u32,
    last: Option<Instant>,
}

impl Backoff {
    pub fn next_wait(&mut self) -> Duration {
        if self
            .last
            .replace(Instant::now())
            .is_some_and(|last| last.elapsed() > Duration::from_secs(60))
        {
            self.failures = 0;
        }
        let ceiling = (250 << self.failures.min(6)).min(10_000);
        self.failures += 1;
        Duration::from_millis(fastrand::u64(ceiling / 2..=ceiling))
    }
}

#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {address}: {cause}")]
pub struct ListenError {
    address: SocketAddr,
    cause: io::Error,
}

/// `[::]` means every address, so it falls back to IPv4 where there is no IPv6.
pub fn listen(address: SocketAddr) -> Result<TcpListener, ListenError> {
    let bind = |address: SocketAddr| {
        let socket = if address.is_ipv4() {
            TcpSocket::new_v4()?
        } else {
            TcpSocket::new_v6()?
        };
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(4096)
    };
    let everywhere = address.is_ipv6() && address.ip().is_unspecified();
    let fall_back = |cause: io::Error| match everywhere && cause.kind() != io::ErrorKind::AddrInUse
    {
        true => bind(SocketAddr::from(([0; 4], address.port()))),
        false => Err(cause),
    };
    bind(address)
        .or_else(fall_back)
        .map_err(|cause| ListenError { address, cause })
}

pub type Reply = Response<Full<Bytes>>;

pub fn reply(status: StatusCode, content_type: &'static str, body: impl Into<Bytes>) -> Reply {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
    headers.insert(
        header::X_CONTENT_TYPE_OPTIONS,
        HeaderValue::from_static("nosniff"),
    );
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

pub fn text(status: StatusCode, line: &str) -> Reply {
    reply(status, "text/plain; charset=utf-8", format!("{line}\n"))
}

pub fn metrics(registry: &prometheus_client::registry::Registry) -> Reply {
    let mut body = String::new();
    match prometheus_client::encoding::text::encode(&mut body, registry) {
        Ok(()) => reply(
            StatusCode::OK,
            "application/openmetrics-text; version=1.0.0; charset=utf-8",
            body,
        ),
        Err(error) => text(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
    }
}

/// Answers GET and HEAD with `route`, and refuses all else.
pub async fn serve_admin<F, Answer>(listener: TcpListener, route: F)
where
    F: Fn(Request<Incoming>) -> Answer + Clone + Send + 'static,
    Answer: Future<Output = Reply> + Send + 'static,
{
    let room = Arc::new(Semaphore::new(MAX_ADMIN_CONNECTIONS));
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        let Ok(seat) = room.clone().try_acquire_owned() else {
            continue;
        };
        let route = route.clone();
        let service = hyper::service::service_fn(move |request: Request<Incoming>| {
            let answer =
                matches!(*request.method(), Method::GET | Method::HEAD).then(|| route(request));
            async move {
                let Some(answer) = answer else {
                    let mut refusal =
                        text(StatusCode::METHOD_NOT_ALLOWED, "this port is read-only");
                    refusal
                        .headers_mut()
                        .insert(header::ALLOW, HeaderValue::from_static("GET, HEAD"));
                    return Ok(refusal);
                };
                Ok::<_, Infallible>(answer.await)
            }
        });
        tokio::spawn(async move {
            let mut http = hyper::server::conn::http1::Builder::new();
            http.timer(TokioTimer::new())
                .header_read_timeout(Duration::from_secs(10))
                .max_buf_size(64 << 10);
            let _ = http.serve_connection(TokioIo::new(stream), service).await;
            drop(seat);
        });
    }
}

/// An error with its causes, on one line.
pub fn causes(error: &(dyn std::error::Error + 'static)) -> String {
    let mut line = String::new();
    for cause in std::iter::successors(Some(error), |error| error.source()).map(ToString::to_string)
    {
        if !line.contains(&cause) {
            line = if line.is_empty() {
                cause
            } else {
                format!("{line}: {cause}")
            };
        }
    }
    line
}
