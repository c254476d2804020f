//! A minimal HTTP client, for the sidecar and for the members that this one copies from.

use bytes::Bytes;
use http::request::Builder;
use http_body_util::{BodyExt, Empty};
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use std::net::SocketAddr;
use std::time::Duration;
use tokio::net::TcpStream;

const TIMEOUT: Duration = Duration::from_secs(60);

pub type Error = Box<dyn std::error::Error + Send + Sync>;

/// Sends a request with no body on a new connection, and returns the body of a successful response.
pub async fn fetch(address: SocketAddr, request: Builder) -> Result<Bytes, Error> {
    tokio::time::timeout(TIMEOUT, exchange(address, request)).await?
}

async fn exchange(address: SocketAddr, request: Builder) -> Result<Bytes, Error> {
    let stream = TcpStream::connect(address).await?;
    let (mut sender, connection) = http1::handshake(TokioIo::new(stream)).await?;
    tokio::spawn(connection);

    let request = request
        .header("host", address.to_string())
        .body(Empty::<Bytes>::new())?;
    let response = sender.send_request(request).await?;
    if !response.status().is_success() {
        return Err(format!("{address} answered {}", response.status()).into());
    }
    let body = response.into_body().collect().await?;
    Ok(body.to_bytes())
}
