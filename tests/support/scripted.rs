//! A route whose member is played by the test, byte by byte or frame by frame.

use super::manifests::{ready_pod, weight_patch};
use super::net::address::unused_address;
use super::net::raw;
use super::route::{Route, Topology};
use super::wait::before_hang;
use bytes::Bytes;
use h2::client::{ResponseFuture, SendRequest};
use h2::server::SendResponse;
use h2::{RecvStream, SendStream};
use http::{HeaderMap, Request, Response};
use serde_json::{Value, json};
use std::net::SocketAddr;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;

pub struct ScriptedMember {
    pub route: Route,
    pub listener: TcpListener,
}

impl ScriptedMember {
    pub async fn start(topology: Topology, routing: Value) -> Self {
        let address = unused_address();
        Self {
            listener: TcpListener::bind(address).await.unwrap(),
            route: Route::start(topology, address, routing).await,
        }
    }

    pub async fn behind_sidecar() -> Self {
        Self::start(Topology::Sidecar, json!({})).await
    }

    /// Accepts a connection, and returns it with the head of its first HTTP/1 request.
    pub async fn accept_http1(&self) -> (TcpStream, String) {
        let (mut stream, _) = before_hang(self.listener.accept()).await.unwrap();
        let head = raw::read_head(&mut stream).await;
        (stream, head)
    }

    /// Serves HTTP/2 from now on, and hands each request to the test.
    pub fn serve_http2(self, settings: h2::server::Builder) -> Http2Member {
        let (sender, requests) = mpsc::unbounded_channel();
        tokio::spawn(async move {
            while let Ok((stream, _)) = self.listener.accept().await {
                tokio::spawn(serve(stream, settings.clone(), sender.clone()));
            }
        });
        Http2Member {
            route: self.route,
            requests,
        }
    }
}

pub struct Http2Member {
    pub route: Route,
    requests: mpsc::UnboundedReceiver<Received>,
}

/// A request at the member.
pub struct Received {
    pub request: Request<RecvStream>,
    pub responder: SendResponse<Bytes>,
}

impl Http2Member {
    pub async fn start(topology: Topology, routing: Value) -> Self {
        ScriptedMember::start(topology, routing)
            .await
            .serve_http2(h2::server::Builder::new())
    }

    pub async fn caller(&self) -> Http2Caller {
        Http2Caller::connect(self.route.address).await
    }

    pub async fn next(&mut self) -> Received {
        before_hang(self.requests.recv()).await.unwrap()
    }

    /// Ends its connections without a word.
    pub fn crash(&mut self) {
        self.requests.close();
    }

    /// Gives every partition to another member.
    pub fn move_all_keys_away(&mut self) {
        let file = &mut self.route.file;
        file.pods.push(ready_pod("b", "a", unused_address()));
        file.edit_pod("a", weight_patch("0"));
        file.plan(&[]);
    }
}

async fn serve(
    stream: TcpStream,
    settings: h2::server::Builder,
    requests: mpsc::UnboundedSender<Received>,
) {
    stream.set_nodelay(true).unwrap();
    let Ok(mut connection) = settings.handshake(stream).await else {
        return;
    };
    while let Some(Ok((request, responder))) = tokio::select! {
        accepted = connection.accept() => accepted,
        () = requests.closed() => None,
    } {
        let _ = requests.send(Received { request, responder });
    }
}

impl Received {
    pub fn send_grpc_head(&mut self) -> SendStream<Bytes> {
        let head = Response::builder().header("content-type", "application/grpc");
        self.responder
            .send_response(head.body(()).unwrap(), false)
            .unwrap()
    }

    pub fn send_empty_response(&mut self) {
        self.responder
            .send_response(Response::new(()), true)
            .unwrap();
    }
}

/// One HTTP/2 connection.
pub struct Http2Caller(SendRequest<Bytes>);

impl Http2Caller {
    pub async fn connect(address: SocketAddr) -> Self {
        let stream = TcpStream::connect(address).await.unwrap();
        stream.set_nodelay(true).unwrap();
        // A stream that the test does not read must not hold up its others.
        let mut settings = h2::client::Builder::new();
        settings
            .initial_connection_window_size(1 << 30)
            .data_frame_budget(usize::MAX);
        let (sender, connection) = settings.handshake(stream).await.unwrap();
        tokio::spawn(connection);
        Self(sender)
    }

    /// Sends a request's head, and leaves its body open.
    pub fn open(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
    ) -> (ResponseFuture, SendStream<Bytes>) {
        let request = request(method, path, headers);
        self.0.clone().send_request(request, false).unwrap()
    }

    /// Sends a request whose head ends its stream, so that an early response cannot cut it short.
    pub fn send(&self, method: &str, path: &str, headers: &[(&str, &str)]) -> ResponseFuture {
        let request = request(method, path, headers);
        let (response, _) = self.0.clone().send_request(request, true).unwrap();
        response
    }

    pub fn call_grpc(&self, path: &str, headers: &[(&str, &str)]) -> ResponseFuture {
        self.send(
            "POST",
            path,
            &[headers, &[("content-type", "application/grpc")]].concat(),
        )
    }
}

fn request(method: &str, path: &str, headers: &[(&str, &str)]) -> Request<()> {
    let mut request = Request::builder()
        .method(method)
        .uri(format!("http://x{path}"));
    for (name, value) in headers {
        request = request.header(*name, *value);
    }
    request.body(()).unwrap()
}

/// What came on a stream, to its end.
#[derive(Debug, Default)]
pub struct CollectedResponse {
    pub status: u16,
    /// With the trailers.
    pub headers: HeaderMap,
    pub body: Vec<u8>,
    pub reset: Option<h2::Reason>,
}

impl CollectedResponse {
    pub async fn of(response: ResponseFuture) -> Self {
        match before_hang(response).await {
            Ok(response) => Self::of_response(response).await,
            Err(error) => Self {
                reset: error.reason(),
                ..Self::default()
            },
        }
    }

    pub async fn of_response(response: Response<RecvStream>) -> Self {
        let (head, body) = response.into_parts();
        let mut collected = Self::of_body(body).await;
        collected.status = head.status.as_u16();
        collected.headers.extend(head.headers);
        collected
    }

    pub async fn of_body(mut body: RecvStream) -> Self {
        let mut collected = Self::default();
        let read = async {
            while let Some(data) = body.data().await.transpose()? {
                let _ = body.flow_control().release_capacity(data.len());
                collected.body.extend(data);
            }
            body.trailers().await
        };
        match before_hang(read).await {
            Ok(trailers) => collected.headers = trailers.unwrap_or_default(),
            Err(error) => collected.reset = error.reason(),
        }
        collected
    }

    pub fn grpc_status(&self) -> Option<u16> {
        self.headers.get("grpc-status")?.to_str().ok()?.parse().ok()
    }
}
