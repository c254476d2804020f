//! A member that hands each request to the test, which reads and answers it when it likes.

use crate::support::net::address::unused_address;
use crate::support::wait::before_hang;
use bytes::Bytes;
use http::{HeaderMap, Request, Response};
use http_body_util::combinators::BoxBody;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use std::convert::Infallible;
use std::net::SocketAddr;
use tokio::net::TcpListener;
use tokio::sync::{Mutex, mpsc, oneshot};

pub type Body = BoxBody<Bytes, Infallible>;

pub struct Member {
    pub address: SocketAddr,
    calls: Mutex<mpsc::UnboundedReceiver<Call>>,
}

/// A request whose head has come. Dropping it unanswered breaks its connection or stream.
pub struct Call {
    pub headers: HeaderMap,
    /// Which of the member's connections it came on, counting from 0.
    pub connection: usize,
    /// How much of the body has been read.
    pub received: usize,
    body: Incoming,
    respond: oneshot::Sender<Response<Body>>,
}

impl Member {
    pub async fn start() -> Self {
        let listener = TcpListener::bind(unused_address()).await.unwrap();
        let address = listener.local_addr().unwrap();
        let (sender, calls) = mpsc::unbounded_channel();
        tokio::spawn(accept(listener, sender));
        let calls = Mutex::new(calls);
        Self { address, calls }
    }

    pub async fn next(&self) -> Call {
        before_hang(self.calls.lock().await.recv()).await.unwrap()
    }

    /// Reads the next request to its end, and answers it. Returns its headers.
    pub async fn answer(&self, status: u16) -> HeaderMap {
        let mut call = self.next().await;
        assert!(call.read_to_end().await, "the request was cut");
        let headers = call.headers.clone();
        call.answer(status);
        headers
    }

    pub async fn has_no_request(&self) -> bool {
        self.calls.lock().await.is_empty()
    }
}

async fn accept(listener: TcpListener, calls: mpsc::UnboundedSender<Call>) {
    for connection in 0.. {
        let (stream, _) = listener.accept().await.unwrap();
        stream.set_nodelay(true).unwrap();
        let calls = calls.clone();
        let service = service_fn(move |request: Request<Incoming>| {
            let (head, body) = request.into_parts();
            let (respond, response) = oneshot::channel();
            let _ = calls.send(Call {
                headers: head.headers,
                connection,
                received: 0,
                body,
                respond,
            });
            response
        });
        tokio::spawn(async move {
            let server = auto::Builder::new(TokioExecutor::new());
            let _ = server.serve_connection(TokioIo::new(stream), service).await;
        });
    }
}

impl Call {
    /// Returns false if the body breaks off.
    pub async fn read_to_end(&mut self) -> bool {
        self.read_at_least(usize::MAX).await
    }

    /// Stops early at the body's end. Returns false if the body breaks off.
    pub async fn read_at_least(&mut self, length: usize) -> bool {
        while self.received < length {
            match before_hang(self.body.frame()).await {
                Some(Ok(frame)) => self.received += frame.data_ref().map_or(0, Bytes::len),
                Some(Err(_)) => return false,
                None => break,
            }
        }
        true
    }

    pub fn answer(self, status: u16) {
        self.answer_with(status, &[], whole(""));
    }

    pub fn answer_with(self, status: u16, headers: &[(&str, &str)], body: Body) {
        let mut response = Response::builder().status(status);
        for (name, value) in headers {
            response = response.header(*name, *value);
        }
        let _ = self.respond.send(response.body(body).unwrap());
    }
}

pub fn whole(body: impl Into<Bytes>) -> Body {
    Full::new(body.into()).boxed()
}

/// Empty if the header is absent.
pub fn header<'a>(headers: &'a HeaderMap, name: &str) -> &'a str {
    headers
        .get(name)
        .map_or("", |value| value.to_str().unwrap())
}
