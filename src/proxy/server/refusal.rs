//! Tells a caller, in its own version of HTTP, that there is no room for its connection.

use super::stream::{HTTP2_PREFACE, close_gracefully};
use crate::proxy::message::{ErrorFormat, ProxyError, Responder};
use bytes::Bytes;
use http::{Method, Response};
use std::time::Duration;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::time::timeout;

/// A caller that has said nothing by then is answered in HTTP/1.1.
const FIRST_BYTES_WAIT: Duration = Duration::from_millis(100);

/// It holds the connection for about `linger` at most.
pub async fn refuse(
    mut stream: TcpStream,
    error: ProxyError,
    responder: Responder,
    linger: Duration,
) {
    let mut first_bytes = [0; 5];
    let _ = timeout(FIRST_BYTES_WAIT, stream.peek(&mut first_bytes)).await;
    let answer = async {
        if HTTP2_PREFACE.starts_with(&first_bytes) {
            let _ = refuse_http2(&mut stream, &error, responder).await;
        } else {
            let (mut response, body) = error.to_raw_response(responder);
            if &first_bytes != b"HEAD " {
                response += &body;
            }
            let _ = stream.write_all(response.as_bytes()).await;
        }
        close_gracefully(&mut stream, linger).await;
    };
    let _ = timeout(linger, answer).await;
}

async fn refuse_http2(
    stream: &mut TcpStream,
    error: &ProxyError,
    responder: Responder,
) -> Result<(), h2::Error> {
    let mut connection = h2::server::handshake(stream).await?;
    while let Some(accepted) = connection.accept().await {
        let (request, mut sender) = accepted?;
        let (head, text) = error
            .to_response(ErrorFormat::of(&request), responder)
            .into_parts();
        let text = text.filter(|_| request.method() != Method::HEAD);
        let mut body = sender.send_response(Response::from_parts(head, ()), text.is_none())?;
        if let Some(text) = text {
            body.send_data(Bytes::from(text), true)?;
        }
        connection.graceful_shutdown();
    }
    Ok(())
}
