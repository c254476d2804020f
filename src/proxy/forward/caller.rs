//! What a response needs to know of its caller.

use crate::proxy::message::{
    ActiveRequest, ErrorFormat, ProxyError, RequestHead, Responder, headers,
};
use http::{HeaderMap, Request, Response, Version, request};
use hyper::upgrade::OnUpgrade;
use tokio::time::Instant;

pub struct Caller {
    pub started_at: Instant,
    pub active_request: ActiveRequest,
    /// Set if the member has been offered the caller's upgrade.
    pub(super) upgrade: Option<OnUpgrade>,
    /// When a gRPC caller will give up.
    pub(super) deadline: Option<Instant>,
    pub version: Version,
    pub(super) error_format: ErrorFormat,
}

impl Caller {
    pub fn new<B>(request: &Request<B>, active_request: ActiveRequest) -> Self {
        Self {
            started_at: Instant::now(),
            active_request,
            upgrade: None,
            deadline: None,
            version: request.version(),
            error_format: ErrorFormat::of(request),
        }
    }

    /// Checks the request's head, and notes what it asks of the response.
    pub fn read_head(
        &mut self,
        mut parts: request::Parts,
        read_paths: &[String],
    ) -> Result<RequestHead, ProxyError> {
        let upgrade = parts.extensions.remove();
        let head = RequestHead::new(parts, read_paths)?;
        self.upgrade = upgrade.filter(|_| head.offers_upgrade);
        self.deadline = head.grpc_timeout.map(|timeout| self.started_at + timeout);
        Ok(head)
    }

    /// The response for one of the sidecar's own errors.
    pub(super) fn error_response(
        &self,
        error: &ProxyError,
        responder: Responder,
    ) -> Response<Option<String>> {
        let mut response = error.to_response(self.error_format, responder);
        self.announce_close_if_body_is_unread(response.headers_mut());
        response
    }

    /// For a response after which nobody will read the rest of the request.
    pub(super) fn announce_close_if_body_is_unread(&self, headers: &mut HeaderMap) {
        if self.version == Version::HTTP_11 && self.active_request.may_leave_body_unread() {
            headers::announce_close(headers);
        }
    }
}
