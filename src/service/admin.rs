//! The small read-only HTTP server behind an admin port.

use super::response::{FullResponse, text};
use http::{HeaderValue, Method, Request, StatusCode, header};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use std::sync::Arc;
use std::time::Duration;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

const MAX_CONNECTIONS: usize = 128;
/// Connections beyond those are only for the reserved path, and beyond these are closed at once.
const RESERVED_CONNECTIONS: usize = 64;
const MAX_BUFFER_BYTES: usize = 64 << 10;
const HEADER_READ_TIMEOUT: Duration = Duration::from_secs(10);
/// Short, so that idle connections do not use the reserve up.
const RESERVED_HEADER_READ_TIMEOUT: Duration = Duration::from_secs(1);
/// Keeps the loop from spinning while the process is out of file descriptors.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(50);

/// What a connection may ask for.
#[derive(Clone, Copy)]
enum Access {
    AnyPath,
    Only(&'static str),
}

/// Ends a connection with no response.
#[derive(Debug, thiserror::Error)]
#[error("too many connections")]
struct TooManyConnections;

/// Answers GET and HEAD with `handler`, and refuses every other method. A request for
/// `reserved_path` is served even while other callers have all of the usual connections.
pub async fn serve_admin<Handler, Answer>(
    listener: TcpListener,
    reserved_path: Option<&'static str>,
    handler: Handler,
) where
    Handler: Fn(Request<Incoming>) -> Answer + Clone + Send + 'static,
    Answer: Future<Output = FullResponse> + Send + 'static,
{
    let usual = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    let reserve = Arc::new(Semaphore::new(RESERVED_CONNECTIONS));
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
            continue;
        };
        let (permit, access) = if let Ok(permit) = usual.clone().try_acquire_owned() {
            (permit, Access::AnyPath)
        } else if let Some(path) = reserved_path
            && let Ok(permit) = reserve.clone().try_acquire_owned()
        {
            (permit, Access::Only(path))
        } else {
            continue;
        };

        let handler = handler.clone();
        tokio::spawn(async move {
            serve_connection(stream, access, handler).await;
            drop(permit);
        });
    }
}

async fn serve_connection<Handler, Answer>(stream: TcpStream, access: Access, handler: Handler)
where
    Handler: Fn(Request<Incoming>) -> Answer,
    Answer: Future<Output = FullResponse>,
{
    let service = service_fn(move |request: Request<Incoming>| {
        let has_access = match access {
            Access::AnyPath => true,
            Access::Only(path) => request.uri().path() == path,
        };
        let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
        let answer = (has_access && is_read).then(|| handler(request));
        async move {
            match answer {
                Some(answer) => Ok(answer.await),
                None if has_access => Ok(method_not_allowed()),
                None => Err(TooManyConnections),
            }
        }
    });

    let header_read_timeout = match access {
        Access::AnyPath => HEADER_READ_TIMEOUT,
        Access::Only(_) => RESERVED_HEADER_READ_TIMEOUT,
    };
    let mut server = http1::Builder::new();
    server
        .timer(TokioTimer::new())
        .header_read_timeout(header_read_timeout)
        .max_buf_size(MAX_BUFFER_BYTES);
    let _ = server.serve_connection(TokioIo::new(stream), service).await;
}

fn method_not_allowed() -> FullResponse {
    let mut response = text(StatusCode::METHOD_NOT_ALLOWED, "this port is read-only");
    let allowed = HeaderValue::from_static("GET, HEAD");
    response.headers_mut().insert(header::ALLOW, allowed);
    response
}
