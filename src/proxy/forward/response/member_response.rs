//! A member's response that has yet to be passed on.

use super::body::{MemberBody, ResponseBody};
use super::tunnel::Tunnel;
use crate::headers::{RINGWAY_ERROR, RINGWAY_MEMBER, RINGWAY_PARTITION};
use crate::proxy::forward::attempt::UpstreamResponse;
use crate::proxy::forward::caller::Caller;
use crate::proxy::forward::context::ForwardContext;
use crate::proxy::forward::expiry::Expiry;
use crate::proxy::message::{BodyError, Cause, ProxyError, grpc, headers};
use crate::replication::Status;
use bytes::Bytes;
use http::{HeaderMap, Response, StatusCode, Version};
use http_body_util::BodyExt;
use hyper::body::{Body, Frame};
use hyper::upgrade::OnUpgrade;
use std::collections::VecDeque;
use std::rc::Rc;

/// What a buffered frame counts for at least, so that tiny ones cannot fill memory.
const MIN_FRAME_BYTES: usize = 64;

pub struct MemberResponse {
    upstream: Box<UpstreamResponse>,
    /// The start of the body, if that has been read already.
    buffered: VecDeque<Result<Frame<Bytes>, BodyError>>,
    /// For the `Ringway-Partition` and `Ringway-Member` headers. `None` at a guard, which adds
    /// neither.
    partition: Option<usize>,
    expiry: Expiry,
}

impl MemberResponse {
    pub fn new(upstream: Box<UpstreamResponse>, partition: Option<usize>, expiry: Expiry) -> Self {
        Self {
            upstream,
            buffered: VecDeque::new(),
            partition,
            expiry,
        }
    }

    pub fn status(&self) -> StatusCode {
        self.upstream.response.status()
    }

    pub fn headers(&self) -> &HeaderMap {
        self.upstream.response.headers()
    }

    pub fn headers_mut(&mut self) -> &mut HeaderMap {
        self.upstream.response.headers_mut()
    }

    /// From its headers, or from its trailers if those have been buffered.
    pub fn grpc_status(&self) -> Option<u16> {
        let in_trailers = || grpc::status(self.buffered.back()?.as_ref().ok()?.trailers_ref()?);
        grpc::status(self.headers()).or_else(in_trailers)
    }

    /// Its HTTP status, with its gRPC status if that is known.
    pub fn full_status(&self) -> Status {
        Status {
            http: self.status().as_u16(),
            grpc: self.grpc_status(),
        }
    }

    /// Whether the part of the body that has been buffered ends in an error.
    pub fn has_broken_off(&self) -> bool {
        self.buffered.back().is_some_and(Result::is_err)
    }

    /// An error that it meets is kept for the caller.
    pub async fn buffer_first_frame(&mut self) {
        let frame = self.upstream.response.body_mut().frame().await;
        self.buffered.extend(frame);
    }

    /// Reads the body until it ends or passes `max_bytes`. Returns whether it has ended.
    pub async fn buffer_body(&mut self, max_bytes: usize) -> Result<bool, BodyError> {
        let mut bytes = 0;
        while let Some(frame) = self.upstream.response.body_mut().frame().await {
            let frame = frame?;
            bytes += frame
                .data_ref()
                .map_or(0, |data| data.len().max(MIN_FRAME_BYTES));
            self.buffered.push_back(Ok(frame));
            if bytes > max_bytes {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Reads the rest of the body and drops it, so that the connection can be used again.
    pub async fn discard_body(&mut self) {
        while let Some(Ok(_)) = self.upstream.response.body_mut().frame().await {}
    }

    /// A 101 is good only for a caller that offered an upgrade.
    pub(super) fn check_upgrade(self, caller: &Caller) -> Result<Self, ProxyError> {
        if self.status() == StatusCode::SWITCHING_PROTOCOLS && caller.upgrade.is_none() {
            let detail = format!(
                "{} switched protocols unasked",
                self.upstream.connection.peer().name
            );
            return Err(ProxyError::new(Cause::MemberFailed, detail));
        }
        Ok(self)
    }

    pub(super) fn into_response(
        self,
        mut caller: Caller,
        context: Rc<ForwardContext>,
    ) -> Response<ResponseBody> {
        let UpstreamResponse {
            response,
            connection,
        } = *self.upstream;
        let member_closes =
            || response.version() == Version::HTTP_10 || headers::says_close(response.headers());
        let may_leave_request_unread =
            caller.active_request.may_leave_body_unread() && member_closes();
        let (mut head, incoming) = response.into_parts();
        headers::prepare_response(&mut head, caller.version);
        // On a 503 it promises that no member has acted, and this one may have.
        if head.status == StatusCode::SERVICE_UNAVAILABLE {
            head.headers.remove(RINGWAY_ERROR);
        }
        if let Some(partition) = self.partition {
            let member = headers::unindexed(&connection.peer().name_header);
            head.headers.insert(RINGWAY_MEMBER, member);
            head.headers
                .insert(RINGWAY_PARTITION, headers::unindexed(partition));
        }

        if head.status == StatusCode::SWITCHING_PROTOCOLS
            && let Some(caller_upgrade) = caller.upgrade.take()
            && let Some(member_upgrade) = head.extensions.remove::<OnUpgrade>()
        {
            let tunnel = Tunnel {
                connection,
                expiry: self.expiry,
                context,
                active_request: caller.active_request,
            };
            tunnel.spawn(caller_upgrade, member_upgrade);
            return Response::from_parts(head, ResponseBody::empty());
        }
        if may_leave_request_unread {
            caller.announce_close_if_body_is_unread(&mut head.headers);
        }

        let has_known_length = incoming.size_hint().exact().is_some();
        // HTTP/1.0 has no chunks, so a body of unknown length ends where the connection does.
        if caller.version == Version::HTTP_10 && !has_known_length {
            caller.active_request.mark_body_close_delimited();
        }
        let expiry = match self.expiry {
            // It will end by itself, and its caller could not take it up again elsewhere.
            Expiry::WhenMoved(_) | Expiry::WhenReplaced(_) if has_known_length => Expiry::Never,
            expiry => expiry,
        };
        let body = MemberBody::new(
            &head,
            self.buffered,
            incoming,
            connection,
            expiry,
            caller,
            context,
        );
        Response::from_parts(head, ResponseBody::Member(body))
    }
}
