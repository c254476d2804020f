//! A member: a real HTTP/1 and HTTP/2 server that says what it was sent, and misbehaves on request.

use super::pause;
use bytes::Bytes;
use futures::{SinkExt, StreamExt, stream};
use http::{HeaderMap, Request, Response};
use http_body_util::{BodyExt, BodyStream, Full, StreamBody, combinators::UnsyncBoxBody};
use hyper::body::{Frame, Incoming};
use hyper_util::rt::{TokioExecutor, TokioIo};
use serde_json::json;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use tokio::task::{JoinHandle, JoinSet};
use tokio_tungstenite::tungstenite::{handshake::derive_accept_key, protocol::Role};

pub const PORT: u16 = 18471;
type Error = Box<dyn std::error::Error + Send + Sync>;
type Reply = Response<UnsyncBoxBody<Bytes, Error>>;

/// A loopback address that no other member has had.
pub fn fresh_address() -> SocketAddr {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let (run, at) = (std::process::id() % 250 + 1, NEXT.fetch_add(1, Relaxed));
    (
        Ipv4Addr::new(127, run as u8, (at / 250) as u8, (at % 250 + 1) as u8),
        PORT,
    )
        .into()
}

#[derive(Clone, Copy, Default)]
pub enum Mood {
    #[default]
    Normal,
    Slow(f64),
    Status(u16),
    ReadsThenCloses,
    NeverReads,
    RefusesStreams,
}

#[derive(Default)]
pub struct State {
    name: String,
    mood: Mutex<Mood>,
    /// The `x-id` of each request that was read to its end, and its body's length.
    pub handled: Mutex<Vec<(String, usize)>>,
    pub accepted: AtomicUsize,
}

pub struct Member {
    pub name: String,
    pub address: SocketAddr,
    pub state: Arc<State>,
    server: JoinHandle<()>,
}

impl Member {
    pub fn start(name: &str, address: SocketAddr) -> Self {
        let socket = if address.is_ipv4() {
            tokio::net::TcpSocket::new_v4()
        } else {
            tokio::net::TcpSocket::new_v6()
        }
        .unwrap();
        socket.set_reuseaddr(true).unwrap();
        socket.bind(address).unwrap();
        let listener = socket.listen(1024).unwrap();
        let (address, state) = (
            listener.local_addr().unwrap(),
            Arc::new(State {
                name: name.into(),
                ..State::default()
            }),
        );
        let shared = state.clone();
        let server = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((stream, _)) = listener.accept().await {
                let state = shared.clone();
                state.accepted.fetch_add(1, Relaxed);
                stream.set_nodelay(true).unwrap();
                connections.spawn(async move {
                    let service =
                        hyper::service::service_fn(move |request| answer(state.clone(), request));
                    let http = hyper_util::server::conn::auto::Builder::new(TokioExecutor::new());
                    let _ = http
                        .serve_connection_with_upgrades(TokioIo::new(stream), service)
                        .await;
                });
                while connections.try_join_next().is_some() {}
            }
        });
        Self {
            name: name.into(),
            address,
            state,
            server,
        }
    }

    pub fn set(&self, mood: Mood) {
        *self.state.mood.lock().unwrap() = mood;
    }

    pub fn handled(&self) -> usize {
        self.state.handled.lock().unwrap().len()
    }

    /// Closes its port and its connections.
    pub async fn stop(&self) {
        self.server.abort();
        super::eventually("the member has stopped", async || self.server.is_finished()).await;
        pause(0.05).await;
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        self.server.abort();
    }
}

fn whole(status: u16, body: impl Into<Bytes>) -> Reply {
    Response::builder()
        .status(status)
        .body(Full::new(body.into()).map_err(Error::from).boxed_unsync())
        .unwrap()
}

fn streamed(
    content_type: &str,
    frames: impl futures::Stream<Item = Frame<Bytes>> + Send + 'static,
) -> Reply {
    Response::builder()
        .header("content-type", content_type)
        .body(StreamBody::new(frames.map(Ok)).boxed_unsync())
        .unwrap()
}

fn grpc_status(code: u16) -> Frame<Bytes> {
    Frame::trailers(HeaderMap::from_iter([(
        "grpc-status".parse().unwrap(),
        code.into(),
    )]))
}

fn ticks(frame: Bytes) -> impl futures::Stream<Item = Frame<Bytes>> {
    stream::repeat(frame).take(2400).then(async |frame| {
        pause(0.05).await;
        Frame::data(frame)
    })
}

async fn answer(state: Arc<State>, mut request: Request<Incoming>) -> Result<Reply, Error> {
    let mood = *state.mood.lock().unwrap();
    match mood {
        Mood::NeverReads => pause(120.0).await,
        Mood::RefusesStreams => return Err(h2::Error::from(h2::Reason::REFUSED_STREAM).into()),
        _ => {}
    }
    let path = request.uri().path().to_owned();
    match path.as_str() {
        "/refuse" => return Ok(whole(413, "")),
        "/events" => {
            return Ok(streamed(
                "text/event-stream",
                ticks("data: tick\n\n".into()),
            ));
        }
        "/gibibyte" => {
            let block = Bytes::from(vec![7; 1 << 16]);
            return Ok(streamed(
                "application/octet-stream",
                stream::repeat(block).take(1 << 14).map(Frame::data),
            ));
        }
        "/test.Echo/Both" => {
            let echo = BodyStream::new(request.into_body()).filter_map(async |frame| frame.ok());
            return Ok(streamed(
                "application/grpc",
                echo.chain(stream::iter([grpc_status(0)])),
            ));
        }
        "/early" => {
            let read = stream::once(async move {
                let length = request
                    .into_body()
                    .collect()
                    .await
                    .map_or(0, |body| body.to_bytes().len());
                pause(0.2).await;
                state.handled.lock().unwrap().push((String::new(), length));
                Frame::data(Bytes::from("done"))
            });
            return Ok(streamed("text/plain", read));
        }
        "/socket" => {
            let accept = derive_accept_key(request.headers()["sec-websocket-key"].as_bytes());
            tokio::spawn(echo_messages(hyper::upgrade::on(&mut request)));
            let mut reply = whole(101, "");
            for (name, value) in [
                ("connection", "upgrade"),
                ("upgrade", "websocket"),
                ("sec-websocket-accept", &accept),
            ] {
                reply.headers_mut().insert(name, value.parse().unwrap());
            }
            return Ok(reply);
        }
        _ => {}
    }

    let (head, mut body) = request.into_parts();
    let (mut start, mut length) = (Vec::new(), 0);
    while let Some(frame) = body.frame().await {
        let data = frame?.into_data().unwrap_or_default();
        start.extend(data.iter().take(1024 - start.len()));
        if path == "/slowly" && (length + data.len()) >> 25 > length >> 25 {
            pause(0.05).await;
        }
        length += data.len();
    }
    let text = |value: &http::HeaderValue| String::from_utf8_lossy(value.as_bytes()).into_owned();
    state.handled.lock().unwrap().push((
        head.headers.get("x-id").map(text).unwrap_or_default(),
        length,
    ));
    let grpc = |messages: Vec<Bytes>, code| {
        streamed(
            "application/grpc",
            stream::iter(
                messages
                    .into_iter()
                    .map(Frame::data)
                    .chain([grpc_status(code)]),
            ),
        )
    };
    match mood {
        Mood::Slow(delay) => pause(delay).await,
        Mood::Status(code) if code < 100 => return Ok(grpc(Vec::new(), code)),
        Mood::Status(status) => return Ok(whole(status, "")),
        Mood::ReadsThenCloses => return Err("closing".into()),
        _ => {}
    }
    // A gRPC message is a flag, a length of four bytes, and that many more.
    let first_message = || Bytes::copy_from_slice(&start[..5 + usize::from(start[4])]);
    Ok(match path.as_str() {
        "/test.Echo/First" => grpc(vec![first_message()], 0),
        "/test.Echo/Thrice" => grpc(vec![first_message(); 3], 0),
        "/test.Echo/Forever" => streamed("application/grpc", ticks(first_message())),
        "/test.Echo/Missing" => {
            let mut reply = whole(200, "");
            reply
                .headers_mut()
                .insert("content-type", "application/grpc".parse().unwrap());
            reply.headers_mut().insert("grpc-status", 5.into());
            reply
        }
        "/20-mebibytes" => whole(200, vec![7; 20 << 20]),
        "/204" | "/304" => whole(path[1..].parse().unwrap(), ""),
        _ => {
            let headers: serde_json::Map<_, _> = head
                .headers
                .iter()
                .map(|(name, value)| (name.to_string(), text(value).into()))
                .collect();
            let seen = json!({
                "member": state.name, "method": head.method.as_str(), "uri": head.uri.to_string(), "headers": headers,
                "version": format!("{:?}", head.version), "length": length, "body": String::from_utf8_lossy(&start),
            });
            let mut reply = whole(200, seen.to_string());
            if path == "/hop" {
                for (name, value) in [
                    ("connection", "x-private"),
                    ("x-private", "1"),
                    ("keep-alive", "timeout=5"),
                ] {
                    reply.headers_mut().insert(name, value.parse().unwrap());
                }
            }
            reply
        }
    })
}

async fn echo_messages(upgrade: hyper::upgrade::OnUpgrade) -> Result<(), Error> {
    let mut socket = tokio_tungstenite::WebSocketStream::from_raw_socket(
        TokioIo::new(upgrade.await?),
        Role::Server,
        None,
    )
    .await;
    while let Some(message) = socket.next().await {
        socket.send(message?).await?;
    }
    Ok(())
}
