//! An HTTP/1 connection to a member.

use super::driver::Http1Driver;
use super::stream::{Http1Stream, SharedState};
use crate::log_target;
use crate::proxy::message::{BodyReader, MAX_HEAD_BYTES, headers};
use crate::proxy::net::{BatchedStream, SocketHandle};
use crate::proxy::upstream::dead_node::DeadNodeDetector;
use crate::proxy::upstream::peer::Peer;
use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use http::{Request, Response, StatusCode, Version};
use hyper::body::Incoming;
use hyper::client::conn::{TrySendError, http1};
use hyper_util::rt::TokioIo;
use std::io;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{Instant, timeout};

const MAX_RESPONSE_HEAD_BYTES: usize = 2 * MAX_HEAD_BYTES;
/// A connection is not reused this close to when its member has said that it will close it.
const IDLE_MARGIN: Duration = Duration::from_secs(1);
/// How long an upload may go without a write once a 2xx response to it is over. It is long because
/// a member that reads slowly makes room for a write only after megabytes have drained.
const ACCEPTED_UPLOAD_TIMEOUT: Duration = Duration::from_secs(60);
/// The same, after any other response.
const REJECTED_UPLOAD_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Http1Connection {
    pub sender: http1::SendRequest<BodyReader>,
    pub detector: Rc<DeadNodeDetector>,
    /// How many sweeps of the pool in a row have found it idle.
    pub idle_sweeps: u8,
    pub reuse: Reuse,
    pub(super) shared: Arc<SharedState>,
    driver: Http1Driver,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Reuse {
    Allowed,
    Until(Instant),
    Never,
}

impl Http1Connection {
    pub async fn open(peer: &Arc<Peer>) -> io::Result<Self> {
        let (stream, descriptor) = peer.connect().await?;
        let stream = BatchedStream::new(stream);
        let detector = Rc::new(DeadNodeDetector::new(SocketHandle::of(&stream), peer));
        Self::over(stream, Arc::new(SharedState::new(descriptor)), detector).await
    }

    pub(super) async fn over(
        stream: BatchedStream,
        shared: Arc<SharedState>,
        detector: Rc<DeadNodeDetector>,
    ) -> io::Result<Self> {
        let (sender, connection) = http1::Builder::new()
            .max_header_size(MAX_RESPONSE_HEAD_BYTES)
            .max_buf_size(MAX_RESPONSE_HEAD_BYTES)
            // RFC 9112, 5.1 and 5.2: a proxy mends these two in a response.
            .allow_spaces_after_header_name_in_responses(true)
            .allow_obsolete_multiline_headers_in_responses(true)
            .handshake(TokioIo::new(Http1Stream::new(stream, shared.clone())))
            .await
            .map_err(io::Error::other)?;
        Ok(Self {
            sender,
            detector,
            idle_sweeps: 0,
            reuse: Reuse::Allowed,
            shared,
            driver: Http1Driver::spawn(connection.with_upgrades()),
        })
    }

    /// Whether it can take another request now.
    pub fn is_usable(&self) -> bool {
        let may_reuse = match self.reuse {
            Reuse::Allowed => true,
            Reuse::Until(end) => Instant::now() < end,
            Reuse::Never => false,
        };
        may_reuse && self.sender.is_ready() && !self.detector.is_suspect()
    }

    pub fn send(
        &mut self,
        request: Request<BodyReader>,
    ) -> impl Future<Output = Result<Response<Incoming>, TrySendError<Request<BodyReader>>>> + use<>
    {
        self.shared.begin_response();
        self.sender.try_send_request(request)
    }

    pub fn record_response<B>(&mut self, response: &Response<B>) {
        // After an HTTP/1.0 response hyper speaks only that version, and drops a chunked body.
        if response.version() == Version::HTTP_10 || announces_forbidden_body(response) {
            self.reuse = Reuse::Never;
        }
        if self.reuse != Reuse::Never
            && let Some(idle_timeout) = headers::idle_timeout(response.headers())
        {
            let margin = IDLE_MARGIN.min(idle_timeout / 2);
            self.reuse = Reuse::Until(Instant::now() + idle_timeout - margin);
        }
    }

    /// A member may answer before it has the whole request, and then may or may not read the rest.
    /// Returns the connection if it becomes ready for another request.
    pub async fn finish_upload(mut self, status: StatusCode, peer: &Peer) -> Option<Self> {
        let stall_timeout = if status.is_success() {
            ACCEPTED_UPLOAD_TIMEOUT
        } else {
            REJECTED_UPLOAD_TIMEOUT
        };
        loop {
            let polls_before = self.driver.poll_count();
            if let Ok(ready) = timeout(stall_timeout, self.sender.ready()).await {
                return ready.is_ok().then_some(self);
            }
            if self.driver.poll_count() == polls_before {
                tracing::warn!(
                    target: log_target::POOL,
                    member = peer.name,
                    "cutting an upload that stalled after its response"
                );
                return None;
            }
        }
    }
}

/// A 204 has no body. If its member sends one anyway, that would be taken for the next response.
fn announces_forbidden_body<B>(response: &Response<B>) -> bool {
    let headers = response.headers();
    response.status() == StatusCode::NO_CONTENT
        && (headers.contains_key(TRANSFER_ENCODING)
            || headers
                .get(CONTENT_LENGTH)
                .is_some_and(|length| length != "0"))
}
