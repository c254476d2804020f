//! The HTTP server. All that it knows of Ringway is the `Ringway-Epoch` header.

use crate::Error;
use crate::room::{RoomId, Rooms};
use futures::{SinkExt, StreamExt};
use http::header::{CONNECTION, SEC_WEBSOCKET_ACCEPT, SEC_WEBSOCKET_KEY, UPGRADE};
use http::{Method, Request, Response, StatusCode};
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use std::net::SocketAddr;
use std::sync::Arc;
use tokio::net::TcpListener;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};

const MAX_MESSAGE_BYTES: usize = 4096;

pub async fn serve(listen: SocketAddr, pod: String) -> Result<(), Error> {
    let rooms = Arc::new(Rooms::new(pod));
    let listener = TcpListener::bind(listen).await?;
    loop {
        let (stream, _) = listener.accept().await?;
        let rooms = rooms.clone();
        let service = service_fn(move |request| respond(rooms.clone(), request));
        let connection = http1::Builder::new().serve_connection(TokioIo::new(stream), service);
        tokio::spawn(connection.with_upgrades());
    }
}

async fn respond(rooms: Arc<Rooms>, request: Request<Incoming>) -> Result<Response<String>, Error> {
    let Some(room) = room_of(&request) else {
        let advice = "call /rooms/NAME through a sidecar, once the Ring's Exclusive is true";
        return text(StatusCode::BAD_REQUEST, advice);
    };
    if let Some(key) = request.headers().get(SEC_WEBSOCKET_KEY) {
        let response = Response::builder()
            .status(StatusCode::SWITCHING_PROTOCOLS)
            .header(CONNECTION, "upgrade")
            .header(UPGRADE, "websocket")
            .header(SEC_WEBSOCKET_ACCEPT, derive_accept_key(key.as_bytes()));
        tokio::spawn(chat(rooms, room, hyper::upgrade::on(request)));
        return Ok(response.body(String::new())?);
    }
    if request.method() == Method::POST {
        let body = Limited::new(request.into_body(), MAX_MESSAGE_BYTES);
        let Ok(body) = body.collect().await else {
            return text(StatusCode::PAYLOAD_TOO_LARGE, "say at most 4096 bytes");
        };
        rooms.say(&room, &String::from_utf8_lossy(&body.to_bytes()));
    }
    text(StatusCode::OK, &rooms.describe(&room))
}

fn room_of(request: &Request<Incoming>) -> Option<RoomId> {
    let name = request.uri().path().strip_prefix("/rooms/")?;
    let epoch = request.headers().get("ringway-epoch")?.to_str().ok()?;
    Some(RoomId {
        name: name.to_owned(),
        epoch: epoch.parse().ok()?,
    })
}

/// Ends when the guest leaves, or the guard closes the connection because the room has moved.
async fn chat(rooms: Arc<Rooms>, room: RoomId, upgrade: OnUpgrade) -> Result<(), Error> {
    let stream = TokioIo::new(upgrade.await?);
    let config = WebSocketConfig::default().max_message_size(Some(MAX_MESSAGE_BYTES));
    let mut socket = WebSocketStream::from_raw_socket(stream, Role::Server, Some(config)).await;
    let mut said = rooms.join(&room);
    socket.send(Message::text(rooms.describe(&room))).await?;
    loop {
        tokio::select! {
            text = said.recv() => socket.send(Message::text(text?)).await?,
            message = socket.next() => match message.transpose()? {
                Some(Message::Text(text)) => rooms.say(&room, &text),
                Some(_) => {}
                None => return Ok(()),
            },
        }
    }
}

fn text(status: StatusCode, line: &str) -> Result<Response<String>, Error> {
    Ok(Response::builder()
        .status(status)
        .body(format!("{line}\n"))?)
}
