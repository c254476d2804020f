//! One HTTP call to a member. It goes to that member's own address and port, and follows no redirect.

use crate::ring::Ring;
use crate::ring::headers::{
    CONFIRM_PATH, RINGWAY_ERROR, RINGWAY_GUARD, RINGWAY_HANDOFF, RINGWAY_MEMBER, RINGWAY_RING,
};
use crate::service::{OwnedTask, causes};
use bytes::Bytes;
use http::{Method, Request, StatusCode, header};
use http_body_util::{BodyExt, Full, Limited};
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use std::{collections::BTreeSet, net::SocketAddr, time::Duration};
use tokio::{net::TcpStream, time::timeout};

const CALL_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_ANSWER_BYTES: usize = 1 << 20;

type Failure = Box<dyn std::error::Error + Send + Sync>;

pub struct Call<'a> {
    ring: &'a Ring,
    member: &'a str,
    address: SocketAddr,
}

pub struct Answer {
    pub status: StatusCode,
    /// A guard made this answer.
    pub guarded: bool,
    body: Bytes,
}

impl Answer {
    pub fn complaint(&self) -> String {
        let text: String = String::from_utf8_lossy(&self.body)
            .trim()
            .chars()
            .take(160)
            .collect();
        format!("it answered {} {text:?}", self.status.as_u16())
    }
}

pub fn ready_partitions(answer: &Answer) -> Result<BTreeSet<usize>, String> {
    #[derive(serde::Deserialize)]
    struct Ready {
        ready: BTreeSet<usize>,
    }
    let parsed = serde_json::from_slice::<Ready>(&answer.body)
        .ok()
        .filter(|_| answer.status.is_success());
    parsed
        .map(|parsed| parsed.ready)
        .ok_or_else(|| format!("{}, not 200 with {{\"ready\": [...]}}", answer.complaint()))
}

impl<'a> Call<'a> {
    pub fn to(ring: &'a Ring, member: &'a str) -> Result<Self, String> {
        Ok(Self {
            ring,
            member,
            address: ring.address(member).ok_or("it is down")?,
        })
    }

    pub async fn confirm(&self) -> Result<Answer, String> {
        self.send(Method::GET, CONFIRM_PATH, Bytes::new()).await
    }

    pub async fn post(&self, path: &str, json: String) -> Result<Answer, String> {
        self.send(Method::POST, path, json.into()).await
    }

    /// A gRPC server may speak only HTTP/2, and these calls are safe to repeat.
    async fn send(&self, method: Method, path: &str, body: Bytes) -> Result<Answer, String> {
        let either = async {
            match self
                .exchange(false, method.clone(), path, body.clone())
                .await
            {
                Err(first) => self
                    .exchange(true, method, path, body)
                    .await
                    .map_err(|_| causes(&*first)),
                Ok(answer) => Ok(answer),
            }
        };
        timeout(CALL_TIMEOUT, either)
            .await
            .unwrap_or_else(|_| Err(format!("it did not answer within {CALL_TIMEOUT:?}")))
    }

    async fn exchange(
        &self,
        http2: bool,
        method: Method,
        path: &str,
        body: Bytes,
    ) -> Result<Answer, Failure> {
        let request = Request::builder()
            .method(method)
            .header(header::CONTENT_TYPE, "application/json")
            .header(RINGWAY_RING, &self.ring.layout.id)
            .header(RINGWAY_MEMBER, self.member)
            .header(RINGWAY_HANDOFF, self.ring.version());
        let socket = TokioIo::new(TcpStream::connect(self.address).await?);
        let _connection;
        let response = if http2 {
            let (mut sender, connection) = http2::handshake(TokioExecutor::new(), socket).await?;
            _connection = OwnedTask::spawn(async move { drop(connection.await) });
            sender
                .send_request(
                    request
                        .uri(format!("http://{}{path}", self.address))
                        .body(Full::new(body))?,
                )
                .await?
        } else {
            let (mut sender, connection) = http1::handshake(socket).await?;
            _connection = OwnedTask::spawn(async move { drop(connection.await) });
            sender
                .send_request(
                    request
                        .uri(path)
                        .header(header::HOST, self.address.to_string())
                        .body(Full::new(body))?,
                )
                .await?
        };
        let (head, body) = response.into_parts();
        let body = Limited::new(body, MAX_ANSWER_BYTES)
            .collect()
            .await
            .map(|body| body.to_bytes())
            .unwrap_or_default();
        Ok(Answer {
            status: head.status,
            guarded: [RINGWAY_GUARD, RINGWAY_ERROR]
                .iter()
                .any(|mark| head.headers.contains_key(mark)),
            body,
        })
    }
}
