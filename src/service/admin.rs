//! The small read-only HTTP server behind an admin port.

use super::response::{FullResponse, text};
use http::{HeaderValue, Method, Request, StatusCode, header};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

/// Connections beyond these are closed at once.
const MAX_CONNECTIONS: usize = 128;
const MAX_BUFFER_BYTES: usize = 64 << 10;
const HEADER_READ_TIMEOUT: Duration = Duration::from_secs(10);
/// Keeps the loop from spinning while the process is out of file descriptors.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(50);

/// Answers GET and HEAD with `handler`, and refuses every other method.
pub async fn serve_admin<Handler, Answer>(listener: TcpListener, handler: Handler)
where
    Handler: Fn(Request<Incoming>) -> Answer + Clone + Send + 'static,
    Answer: Future<Output = FullResponse> + Send + 'static,
{
    let connection_limit = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
            continue;
        };
        let Ok(permit) = connection_limit.clone().try_acquire_owned() else {
            continue;
        };

        let handler = handler.clone();
        tokio::spawn(async move {
            serve_connection(stream, handler).await;
            drop(permit);
        });
    }
}

async fn serve_connection<Handler, Answer>(stream: TcpStream, handler: Handler)
where
    Handler: Fn(Request<Incoming>) -> Answer,
    Answer: Future<Output = FullResponse>,
{
    let service = service_fn(move |request: Request<Incoming>| {
        let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
        let answer = is_read.then(|| handler(request));
        async move {
            let response = match answer {
                Some(answer) => answer.await,
                None => method_not_allowed(),
            };
            Ok::<_, Infallible>(response)
        }
    });

    let mut server = http1::Builder::new();
    server
        .timer(TokioTimer::new())
        .header_read_timeout(HEADER_READ_TIMEOUT)
        .max_buf_size(MAX_BUFFER_BYTES);
    let _ = server.serve_connection(TokioIo::new(stream), service).await;
}

fn method_not_allowed() -> FullResponse {
    let mut response = text(StatusCode::METHOD_NOT_ALLOWED, "this port is read-only");
    let allowed = HeaderValue::from_static("GET, HEAD");
    response.headers_mut().insert(header::ALLOW, allowed);
    response
}
