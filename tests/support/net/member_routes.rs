//! A member's responses. A path that is not named here gets a description of its request, as JSON.

use super::member_state::{Behavior, MemberState, ReceivedRequest};
use crate::support::wait::sleep_secs;
use bytes::Bytes;
use futures::{SinkExt, Stream, StreamExt, stream};
use http::request::Parts;
use http::{HeaderMap, HeaderValue, Request};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, BodyStream, Full, StreamBody};
use hyper::body::{Frame, Incoming};
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use serde_json::json;
use std::future::pending;
use std::sync::Arc;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::Role;

type Error = Box<dyn std::error::Error + Send + Sync>;
type Response = http::Response<UnsyncBoxBody<Bytes, Error>>;

const GRPC: &str = "application/grpc";
const BODY_BYTES_KEPT: usize = 1024;
/// `/slowly` stops reading for a moment after this many bytes.
const SLOW_READ_BYTES: usize = 32 << 20;
/// Ten minutes' worth.
const MAX_TICKS: usize = 12_000;

pub async fn respond(
    state: Arc<MemberState>,
    request: Request<Incoming>,
) -> Result<Response, Error> {
    let _open = state.open_requests.subscribe();
    let behavior = *state.behavior.lock().unwrap();
    match behavior {
        Behavior::NeverReads => pending().await,
        Behavior::RefusesStreams => return Err(h2::Error::from(h2::Reason::REFUSED_STREAM).into()),
        _ => {}
    }

    // These answer before they have read the body.
    Ok(match request.uri().path() {
        "/refuse" => whole(413, ""),
        "/events" => streamed("text/event-stream", ticks("data: tick\n\n".into())),
        "/gibibyte" => gibibyte(),
        "/early" => early_headers(state, request.into_body()),
        "/duplex" => duplex(state, request.into_body()),
        "/socket" => websocket_echo(request),
        "/test.Echo/Both" => grpc_echo(request.into_body()),
        _ => read_then_respond(&state, behavior, request).await?,
    })
}

async fn read_then_respond(
    state: &MemberState,
    behavior: Behavior,
    request: Request<Incoming>,
) -> Result<Response, Error> {
    let (head, body) = request.into_parts();
    let body = read_body(head.uri.path(), body).await?;
    state.requests.lock().unwrap().push(ReceivedRequest {
        id: head.headers.get("x-id").map(text).unwrap_or_default(),
        body_length: body.length,
    });

    let mut holds_responses = state.holds_responses.subscribe();
    holds_responses.wait_for(|&holds| !holds).await?;
    match behavior {
        Behavior::Slow(delay) => sleep_secs(delay).await,
        Behavior::NeverAnswers => pending().await,
        Behavior::Status(status) => return Ok(whole(status, "")),
        Behavior::GrpcStatus(code) => return Ok(grpc_replies(Vec::new(), code)),
        Behavior::GrpcRefusal(code) => return Ok(grpc_refusal(code)),
        Behavior::ReadsThenCloses => return Err("closing".into()),
        _ => {}
    }

    Ok(match head.uri.path() {
        "/test.Echo/First" => grpc_replies(vec![body.first_grpc_message()], 0),
        "/test.Echo/Thrice" => grpc_replies(vec![body.first_grpc_message(); 3], 0),
        "/test.Echo/Forever" => streamed(GRPC, ticks(body.first_grpc_message())),
        "/test.Echo/Missing" => grpc_refusal(5),
        "/20-mebibytes" => whole(200, vec![7; 20 << 20]),
        "/204" => whole(204, ""),
        "/304" => whole(304, ""),
        "/hop" => {
            let hop_by_hop = [
                ("connection", "x-private"),
                ("x-private", "1"),
                ("keep-alive", "timeout=5"),
            ];
            with_headers(description(&state.name, &head, &body), &hop_by_hop)
        }
        _ => description(&state.name, &head, &body),
    })
}

#[derive(Default)]
struct BodySummary {
    start: Vec<u8>,
    length: usize,
}

impl BodySummary {
    /// A gRPC message is a flag, a length of four bytes, and that many more. Ours are short.
    fn first_grpc_message(&self) -> Bytes {
        let length = usize::from(self.start[4]);
        Bytes::copy_from_slice(&self.start[..5 + length])
    }
}

async fn read_body(path: &str, mut body: Incoming) -> Result<BodySummary, Error> {
    let mut summary = BodySummary::default();
    while let Some(frame) = body.frame().await {
        let data = frame?.into_data().unwrap_or_default();
        let room = BODY_BYTES_KEPT - summary.start.len();
        summary.start.extend(data.iter().take(room));

        let stops_before = summary.length / SLOW_READ_BYTES;
        summary.length += data.len();
        if path == "/slowly" && summary.length / SLOW_READ_BYTES > stops_before {
            sleep_secs(0.05).await;
        }
    }
    Ok(summary)
}

fn text(value: &HeaderValue) -> String {
    String::from_utf8_lossy(value.as_bytes()).into_owned()
}

fn description(member: &str, head: &Parts, body: &BodySummary) -> Response {
    let mut headers = serde_json::Map::new();
    for (name, value) in &head.headers {
        headers.insert(name.to_string(), text(value).into());
    }
    let description = json!({
        "member": member,
        "method": head.method.as_str(),
        "uri": head.uri.to_string(),
        "version": format!("{:?}", head.version),
        "headers": headers,
        "length": body.length,
        "body": String::from_utf8_lossy(&body.start),
    });
    whole(200, description.to_string())
}

fn whole(status: u16, body: impl Into<Bytes>) -> Response {
    let body = Full::new(body.into()).map_err(Error::from).boxed_unsync();
    http::Response::builder().status(status).body(body).unwrap()
}

fn streamed(
    content_type: &str,
    frames: impl Stream<Item = Frame<Bytes>> + Send + 'static,
) -> Response {
    let body = StreamBody::new(frames.map(Ok)).boxed_unsync();
    with_headers(Response::new(body), &[("content-type", content_type)])
}

fn with_headers(mut response: Response, headers: &[(&'static str, &str)]) -> Response {
    for (name, value) in headers {
        response.headers_mut().insert(*name, value.parse().unwrap());
    }
    response
}

/// The same data, twenty times a second.
fn ticks(data: Bytes) -> impl Stream<Item = Frame<Bytes>> {
    stream::repeat(data).take(MAX_TICKS).then(async |data| {
        sleep_secs(0.05).await;
        Frame::data(data)
    })
}

fn gibibyte() -> Response {
    let block = Bytes::from(vec![7; 1 << 16]);
    let frames = stream::repeat(block).take(1 << 14).map(Frame::data);
    streamed("application/octet-stream", frames)
}

/// Sends its headers at once. It records the request, and ends the response, only a while later.
fn early_headers(state: Arc<MemberState>, body: Incoming) -> Response {
    let last_frame = async move {
        let body = read_body("/early", body).await.unwrap_or_default();
        sleep_secs(0.2).await;
        state.requests.lock().unwrap().push(ReceivedRequest {
            id: String::new(),
            body_length: body.length,
        });
        Frame::data(Bytes::from("done"))
    };
    streamed("text/plain", stream::once(last_frame))
}

/// Sends headers and nothing more, and records the request as soon as it has read it.
fn duplex(state: Arc<MemberState>, body: Incoming) -> Response {
    tokio::spawn(async move {
        let _open = state.open_requests.subscribe();
        if let Ok(body) = read_body("/duplex", body).await {
            state.requests.lock().unwrap().push(ReceivedRequest {
                id: String::new(),
                body_length: body.length,
            });
        }
    });
    streamed("text/plain", stream::pending())
}

fn grpc_trailers(code: u16) -> Frame<Bytes> {
    let mut trailers = HeaderMap::new();
    trailers.insert("grpc-status", code.into());
    Frame::trailers(trailers)
}

fn grpc_refusal(code: u16) -> Response {
    with_headers(
        whole(200, ""),
        &[("content-type", GRPC), ("grpc-status", &code.to_string())],
    )
}

fn grpc_replies(messages: Vec<Bytes>, code: u16) -> Response {
    let frames = messages.into_iter().map(Frame::data);
    streamed(GRPC, stream::iter(frames.chain([grpc_trailers(code)])))
}

fn grpc_echo(body: Incoming) -> Response {
    let frames = BodyStream::new(body).filter_map(async |frame| frame.ok());
    streamed(GRPC, frames.chain(stream::iter([grpc_trailers(0)])))
}

fn websocket_echo(mut request: Request<Incoming>) -> Response {
    let accept_key = derive_accept_key(request.headers()["sec-websocket-key"].as_bytes());
    tokio::spawn(echo_messages(hyper::upgrade::on(&mut request)));
    let headers = [
        ("connection", "upgrade"),
        ("upgrade", "websocket"),
        ("sec-websocket-accept", &accept_key),
    ];
    with_headers(whole(101, ""), &headers)
}

async fn echo_messages(upgrade: OnUpgrade) -> Result<(), Error> {
    let stream = TokioIo::new(upgrade.await?);
    let mut socket = WebSocketStream::from_raw_socket(stream, Role::Server, None).await;
    while let Some(message) = socket.next().await {
        socket.send(message?).await?;
    }
    Ok(())
}
