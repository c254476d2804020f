//! A GET to a sidecar's admin port. It follows no redirect.

use super::member_client::{BoxError, drive};
use crate::service::error_chain;
use bytes::Bytes;
use http::{Request, StatusCode, header};
use http_body_util::{BodyExt, Empty};
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use std::net::SocketAddr;
use tokio::net::TcpStream;

/// Each is a clause about the sidecar, for the Ring's status.
#[derive(Debug, thiserror::Error)]
pub enum AdminError {
    #[error("it answered {}", .0.as_u16())]
    Status(StatusCode),
    #[error("its answer is too large")]
    TooLarge,
    #[error("{0}")]
    Failed(String),
}

/// The body of a response with status 200. The caller bounds the time.
pub async fn get(admin: SocketAddr, path: &str, max_bytes: usize) -> Result<Vec<u8>, AdminError> {
    let socket = TokioIo::new(TcpStream::connect(admin).await.map_err(failed)?);
    let (mut sender, connection) = http1::handshake(socket).await.map_err(failed)?;
    let _connection = drive(connection);

    let request = Request::get(path).header(header::HOST, admin.to_string());
    let request = request.body(Empty::<Bytes>::new()).map_err(failed)?;
    let response = sender.send_request(request).await.map_err(failed)?;
    if response.status() != StatusCode::OK {
        return Err(AdminError::Status(response.status()));
    }

    // Chunks are copied as they come, as many small ones would take far more than their size.
    let mut body = response.into_body();
    let mut bytes = Vec::new();
    while let Some(frame) = body.frame().await {
        let chunk = frame.map_err(failed)?.into_data().unwrap_or_default();
        if bytes.len() + chunk.len() > max_bytes {
            return Err(AdminError::TooLarge);
        }
        bytes.extend_from_slice(&chunk);
    }
    Ok(bytes)
}

fn failed(error: impl Into<BoxError>) -> AdminError {
    AdminError::Failed(error_chain(&*error.into()))
}
