//! A minimal HTTP client, for the sidecar and for the members that this one copies from.

use bytes::Bytes;
use http::request::Builder;
use http_body_util::{BodyExt, Empty};
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use std::net::SocketAddr;
use std::time::Duration;
use tokio::net::TcpStream;
use tokio::time::timeout;

/// For each step, so that a long copy can finish for as long as its bytes keep coming.
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);

pub type Error = Box<dyn std::error::Error + Send + Sync>;

/// Sends a request with no body on a new connection, and returns the body of a successful response.
pub async fn fetch(address: SocketAddr, request: Builder) -> Result<Vec<u8>, Error> {
    let stream = timeout(IDLE_TIMEOUT, TcpStream::connect(address)).await??;
    let (mut sender, connection) = http1::handshake(TokioIo::new(stream)).await?;
    tokio::spawn(connection);

    let request = request
        .header("host", address.to_string())
        .body(Empty::<Bytes>::new())?;
    let mut response = timeout(IDLE_TIMEOUT, sender.send_request(request)).await??;
    if !response.status().is_success() {
        return Err(format!("{address} answered {}", response.status()).into());
    }

    let mut body = Vec::new();
    while let Some(frame) = timeout(IDLE_TIMEOUT, response.frame()).await? {
        if let Some(data) = frame?.data_ref() {
            body.extend_from_slice(data);
        }
    }
    Ok(body)
}
