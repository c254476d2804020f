//! HTTP calls to one member. They go to its own address and port, and follow no redirect.

use crate::headers::{
    ANY_VERSION, CONFIRM_PATH, RINGWAY_ERROR, RINGWAY_FAILING, RINGWAY_GUARD, RINGWAY_HANDOFF,
    RINGWAY_LISTED, RINGWAY_MEMBER, RINGWAY_RING, RINGWAY_VERSION,
};
use crate::ring::{Endpoint, HIGHEST_CLAIMED_VERSION, Ring};
use crate::service::{OwnedTask, error_chain};
use bytes::Bytes;
use http::{HeaderMap, Method, Request, Response, StatusCode, header, request};
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Incoming;
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use std::{collections::BTreeSet, io, net::SocketAddr, time::Duration};
use tokio::{net::TcpStream, time::timeout};

const CALL_TIMEOUT: Duration = Duration::from_secs(30);
/// For a call that a guard answers at once.
const REPORT_TIMEOUT: Duration = Duration::from_secs(3);
const MAX_BODY_BYTES: usize = 1 << 20;
/// How much of an unexpected body is quoted.
const MAX_QUOTED_CHARS: usize = 160;
/// A mesh's proxy answers so when it cannot reach the pod, which may well have a guard.
pub const GATEWAY_ERRORS: [StatusCode; 3] = [
    StatusCode::BAD_GATEWAY,
    StatusCode::SERVICE_UNAVAILABLE,
    StatusCode::GATEWAY_TIMEOUT,
];

pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// Each is a clause about the member, for the Ring's status.
#[derive(Debug, thiserror::Error)]
pub enum CallError {
    #[error("it is down")]
    Down,
    /// Nothing listens at its address.
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Other(String),
}

pub struct MemberClient<'a> {
    ring: &'a Ring,
    member: &'a str,
    address: SocketAddr,
}

/// What is sent, in either version of HTTP.
struct Call<'a> {
    method: Method,
    path: &'a str,
    /// The guard holds the call until it has this version.
    version: u64,
    body: Bytes,
}

impl<'a> MemberClient<'a> {
    pub fn new(ring: &'a Ring, member: &'a str) -> Result<Self, CallError> {
        let endpoint = ring.endpoints.member(member);
        let address = endpoint.and_then(Endpoint::running_address);
        let address = address.ok_or(CallError::Down)?;
        Ok(Self {
            ring,
            member,
            address,
        })
    }

    /// Asks the member's guard to confirm that it has begun the ring's hand-offs.
    pub async fn confirm(&self) -> Result<MemberResponse, CallError> {
        self.confirm_version(self.ring.version(), CALL_TIMEOUT)
            .await
    }

    /// Asks the member's guard how it is, whatever version it has.
    pub async fn ask_guard(&self) -> Result<MemberResponse, CallError> {
        self.confirm_version(ANY_VERSION, REPORT_TIMEOUT).await
    }

    pub async fn post(&self, path: &str, json: String) -> Result<MemberResponse, CallError> {
        let call = Call {
            method: Method::POST,
            path,
            version: self.ring.version(),
            body: json.into(),
        };
        self.send(&call, CALL_TIMEOUT).await
    }

    async fn confirm_version(
        &self,
        version: u64,
        limit: Duration,
    ) -> Result<MemberResponse, CallError> {
        let call = Call {
            method: Method::GET,
            path: CONFIRM_PATH,
            version,
            body: Bytes::new(),
        };
        let response = self.send(&call, limit).await?;
        if !response.is_from_guard && GATEWAY_ERRORS.contains(&response.status) {
            return Err(CallError::Other(response.describe()));
        }
        Ok(response)
    }

    async fn send(&self, call: &Call<'_>, limit: Duration) -> Result<MemberResponse, CallError> {
        let result = timeout(limit, self.send_http1_or_http2(call)).await;
        let timed_out = |_| CallError::Other(format!("it did not answer within {limit:?}"));
        result.map_err(timed_out)?
    }

    /// A gRPC server may speak only HTTP/2, and these calls are safe to repeat.
    async fn send_http1_or_http2(&self, call: &Call<'_>) -> Result<MemberResponse, CallError> {
        let http1_error = match self.send_http1(call).await {
            Ok(response) => return Ok(response),
            Err(error) => error,
        };
        let problem = error_chain(&*http1_error);
        let kind = http1_error.downcast_ref().map(io::Error::kind);
        if kind == Some(io::ErrorKind::ConnectionRefused) {
            return Err(CallError::Refused(problem));
        }
        let result = self.send_http2(call).await;
        result.map_err(|_| CallError::Other(problem))
    }

    async fn send_http1(&self, call: &Call<'_>) -> Result<MemberResponse, BoxError> {
        let socket = TokioIo::new(TcpStream::connect(self.address).await?);
        let (mut sender, connection) = http1::handshake(socket).await?;
        let _connection = drive(connection);

        let request = self
            .request_head(call)
            .uri(call.path)
            .header(header::HOST, self.address.to_string())
            .body(Full::new(call.body.clone()))?;
        let response = sender.send_request(request).await?;
        Ok(MemberResponse::read(response).await)
    }

    async fn send_http2(&self, call: &Call<'_>) -> Result<MemberResponse, BoxError> {
        let socket = TokioIo::new(TcpStream::connect(self.address).await?);
        let (mut sender, connection) = http2::handshake(TokioExecutor::new(), socket).await?;
        let _connection = drive(connection);

        let request = self
            .request_head(call)
            .uri(format!("http://{}{}", self.address, call.path))
            .body(Full::new(call.body.clone()))?;
        let response = sender.send_request(request).await?;
        Ok(MemberResponse::read(response).await)
    }

    fn request_head(&self, call: &Call<'_>) -> request::Builder {
        Request::builder()
            .method(call.method.clone())
            .header(header::CONTENT_TYPE, "application/json")
            .header(RINGWAY_RING, &self.ring.layout.id)
            .header(RINGWAY_MEMBER, self.member)
            .header(RINGWAY_HANDOFF, call.version)
    }
}

/// Runs a connection until the task is dropped. Its errors also reach the request on it.
pub fn drive(connection: impl Future + Send + 'static) -> OwnedTask {
    OwnedTask::spawn(async move {
        let _ = connection.await;
    })
}

/// Whether a member's guard made a response, and not its application.
pub fn is_from_guard(headers: &HeaderMap) -> bool {
    headers.contains_key(RINGWAY_GUARD) || headers.contains_key(RINGWAY_ERROR)
}

pub struct MemberResponse {
    pub status: StatusCode,
    /// The member's guard made this response, not its application.
    pub is_from_guard: bool,
    /// The version that its guard has.
    pub guard_version: Option<u64>,
    /// Its application keeps failing writes, the last of which this version routed.
    pub failing_version: Option<u64>,
    /// The version that its application last got from `/v1/partitions`, if it has ever asked.
    pub listed_version: Option<u64>,
    body: Bytes,
}

impl MemberResponse {
    /// A body that is too long, or is cut short, counts as empty.
    async fn read(response: Response<Incoming>) -> Self {
        let (head, body) = response.into_parts();
        let collected = Limited::new(body, MAX_BODY_BYTES).collect().await;
        let headers = &head.headers;
        let guard_says = |name| {
            let value = headers
                .get(name)
                .filter(|_| headers.contains_key(RINGWAY_GUARD))?;
            value
                .to_str()
                .ok()?
                .parse()
                .ok()
                .filter(|&it| it <= HIGHEST_CLAIMED_VERSION)
        };
        Self {
            status: head.status,
            guard_version: guard_says(RINGWAY_VERSION),
            failing_version: guard_says(RINGWAY_FAILING),
            listed_version: guard_says(RINGWAY_LISTED),
            is_from_guard: is_from_guard(headers),
            body: collected.map(|body| body.to_bytes()).unwrap_or_default(),
        }
    }

    /// The partitions that a newcomer says it has copied.
    pub fn ready_partitions(&self) -> Result<BTreeSet<usize>, CallError> {
        #[derive(serde::Deserialize)]
        struct Body {
            ready: BTreeSet<usize>,
        }

        match serde_json::from_slice::<Body>(&self.body) {
            Ok(body) if self.status.is_success() => Ok(body.ready),
            _ => Err(CallError::Other(format!(
                "{}, not 200 with {{\"ready\": [...]}}",
                self.describe()
            ))),
        }
    }

    /// The status and the start of the body, for a response that was not the one expected.
    pub fn describe(&self) -> String {
        let body = String::from_utf8_lossy(&self.body);
        let excerpt: String = body.trim().chars().take(MAX_QUOTED_CHARS).collect();
        format!("it answered {} {excerpt:?}", self.status.as_u16())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ring::{Endpoints, Layout};
    use hyper::{server, service::service_fn};
    use tokio::net::TcpListener;

    /// Asks for a confirmation from a server that is no guard, and answers with `status`.
    async fn confirm_at_plain_server(status: u16) -> Result<MemberResponse, CallError> {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let member = Endpoint {
            name: "a".into(),
            address: Some(listener.local_addr().unwrap()),
            ..Endpoint::default()
        };
        let _server = drive(async move {
            let socket = TokioIo::new(listener.accept().await.unwrap().0);
            let answer = async |_| Response::builder().status(status).body(String::new());
            let server = server::conn::http1::Builder::new();
            server.serve_connection(socket, service_fn(answer)).await
        });

        let endpoints = Endpoints {
            members: vec![member],
            ..Endpoints::default()
        };
        let ring = Ring::new(Layout::empty("store", "x"), endpoints);
        MemberClient::new(&ring, "a")?.confirm().await
    }

    #[tokio::test]
    async fn a_gateway_error_does_not_show_that_a_member_has_no_guard() {
        for status in [502, 503, 504] {
            assert!(confirm_at_plain_server(status).await.is_err(), "{status}");
        }
        for status in [200, 404, 501] {
            assert!(!confirm_at_plain_server(status).await.unwrap().is_from_guard);
        }
    }
}
