//! Turns a member's response into the caller's.

use super::attempt::UpstreamResponse;
use super::context::ForwardContext;
use super::expiry::Expiry;
use super::response_body::{MemberBody, ResponseBody};
use crate::proxy::message::{ActiveRequest, Cause, ErrorFormat, ProxyError, headers};
use crate::ring::headers::{RINGWAY_MEMBER, RINGWAY_PARTITION};
use bytes::Bytes;
use http::{HeaderMap, Request, Response, StatusCode, Version};
use http_body_util::BodyExt;
use hyper::body::{Body, Frame};
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use std::collections::VecDeque;
use std::rc::Rc;

/// What a buffered frame counts for at least, so that tiny ones cannot fill memory.
const MIN_FRAME_BYTES: usize = 64;

/// What the response needs to know of the caller.
pub struct Caller {
    version: Version,
    pub error_format: ErrorFormat,
    /// Set if the member has been offered the caller's upgrade.
    pub upgrade: Option<OnUpgrade>,
    pub active_request: ActiveRequest,
}

impl Caller {
    pub fn new<B>(request: &Request<B>, active_request: ActiveRequest) -> Self {
        Self {
            version: request.version(),
            error_format: ErrorFormat::of(request),
            upgrade: None,
            active_request,
        }
    }
}

/// A member's response that has yet to be passed on.
pub struct MemberResponse {
    upstream: Box<UpstreamResponse>,
    /// The start of the body, if that has been read already.
    buffered: VecDeque<Frame<Bytes>>,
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

    pub fn buffered_trailers(&self) -> Option<&HeaderMap> {
        self.buffered.back()?.trailers_ref()
    }

    /// Reads the body until it ends or passes `max_bytes`. Returns whether it has ended.
    pub async fn buffer_body(&mut self, max_bytes: usize) -> hyper::Result<bool> {
        let mut bytes = 0;
        while let Some(frame) = self.upstream.response.body_mut().frame().await {
            let frame = frame?;
            bytes += frame
                .data_ref()
                .map_or(0, |data| data.len().max(MIN_FRAME_BYTES));
            self.buffered.push_back(frame);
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

    pub fn into_response(
        self,
        caller: Caller,
        context: Rc<ForwardContext>,
    ) -> Result<Response<ResponseBody>, ProxyError> {
        let UpstreamResponse {
            response,
            connection,
        } = *self.upstream;
        let (mut head, incoming) = response.into_parts();
        headers::prepare_response(&mut head, caller.version);
        if let Some(partition) = self.partition {
            head.headers
                .insert(RINGWAY_MEMBER, connection.peer().name_header.clone());
            head.headers.insert(RINGWAY_PARTITION, partition.into());
        }

        if head.status == StatusCode::SWITCHING_PROTOCOLS {
            let member_upgrade = head.extensions.remove::<OnUpgrade>();
            let (Some(caller_upgrade), Some(member_upgrade)) = (caller.upgrade, member_upgrade)
            else {
                let detail = format!("{} switched protocols unasked", connection.peer().name);
                return Err(ProxyError::new(Cause::MemberFailed, detail));
            };
            let expired = self.expiry.expired(context);
            tokio::task::spawn_local(async move {
                tunnel(caller_upgrade, member_upgrade, expired).await;
                // Both count as in use for as long as the tunnel is open.
                drop(connection);
                drop(caller.active_request);
            });
            return Ok(Response::from_parts(head, ResponseBody::empty()));
        }

        // HTTP/1.0 has no chunks, so a body of unknown length ends where the connection does.
        if caller.version == Version::HTTP_10 {
            let has_known_length =
                self.buffered.is_empty() && incoming.size_hint().exact().is_some();
            if !has_known_length {
                caller.active_request.mark_body_close_delimited();
            }
        }
        let rest = MemberBody::new(
            incoming,
            connection,
            self.expiry,
            context,
            caller.error_format,
            caller.active_request,
        );
        Ok(Response::from_parts(
            head,
            ResponseBody::streamed(self.buffered, rest),
        ))
    }
}

/// Copies bytes both ways after an upgrade, such as to WebSocket.
async fn tunnel(caller: OnUpgrade, member: OnUpgrade, expired: impl Future) {
    let Ok((caller, member)) = tokio::try_join!(caller, member) else {
        return;
    };
    let mut caller = TokioIo::new(caller);
    let mut member = TokioIo::new(member);
    tokio::select! {
        biased;
        _ = expired => {}
        _ = tokio::io::copy_bidirectional(&mut caller, &mut member) => {}
    }
}
