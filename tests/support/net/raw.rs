//! HTTP/1 as plain bytes, for what a client library would not send or would hide.

use super::address::unused_address;
use crate::support::wait::{HANG_LIMIT, before_hang, seconds};
use std::net::SocketAddr;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::time::timeout;

/// Connects, and returns once the bytes are sent.
pub async fn send(address: SocketAddr, request: impl AsRef<[u8]>) -> TcpStream {
    let mut stream = TcpStream::connect(address).await.unwrap();
    // The server may refuse the request, and close, before it has all of it.
    let _ = stream.write_all(request.as_ref()).await;
    stream
}

/// Returns all that comes until the connection closes or is reset.
pub async fn read_until_closed(stream: &mut TcpStream) -> String {
    let mut received = Vec::new();
    let read = timeout(seconds(HANG_LIMIT), stream.read_to_end(&mut received));
    let _ = read.await.expect("the connection stayed open");
    String::from_utf8_lossy(&received).into_owned()
}

/// Sends a request, and returns all that comes back until the connection closes.
pub async fn exchange(address: SocketAddr, request: &str) -> String {
    let mut stream = send(address, request).await;
    read_until_closed(&mut stream).await
}

/// Reads up to the end of `marker`, and no further.
pub async fn read_through(stream: &mut TcpStream, marker: &str) -> String {
    let mut received = Vec::new();
    while !received.ends_with(marker.as_bytes()) {
        received.push(before_hang(stream.read_u8()).await.unwrap());
    }
    String::from_utf8(received).unwrap()
}

/// Reads the head of a request or a response.
pub async fn read_head(stream: &mut TcpStream) -> String {
    read_through(stream, "\r\n\r\n").await
}

/// A listener that drops SYNs, until the test accepts the connection that fills its backlog.
pub async fn full_listener() -> (TcpListener, TcpStream) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(unused_address()).unwrap();
    let listener = socket.listen(0).unwrap();
    let filler = TcpStream::connect(listener.local_addr().unwrap())
        .await
        .unwrap();
    (listener, filler)
}
