//! What a proxy does differently under `--gateway`, where its callers are strangers.

mod paths;

use crate::headers::{RESERVED_PATH, RINGWAY_MEMBER, RINGWAY_PARTITION};
use crate::proxy::key::X_FORWARDED_FOR;
use crate::proxy::message::{Cause, MemberNames, ProxyError, RequestBody, headers};
use crate::proxy::state::Snapshot;
use http::{HeaderMap, HeaderName, HeaderValue, Response, StatusCode, Version, request};
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

#[derive(Clone)]
pub struct Gateway {
    pub member_names: MemberNames,
    /// True from SIGTERM on, while it still accepts connections.
    pub is_terminating: Arc<AtomicBool>,
}

impl Gateway {
    /// `version` is the caller's.
    pub(super) fn screen_response<B>(&self, response: &mut Response<B>, version: Version) {
        if self.member_names == MemberNames::Hidden {
            response.headers_mut().remove(RINGWAY_MEMBER);
            response.headers_mut().remove(RINGWAY_PARTITION);
        }
        // Closing an idle connection later could cross the caller's next request.
        let is_upgrade = response.status() == StatusCode::SWITCHING_PROTOCOLS;
        if self.is_terminating.load(Relaxed) && version == Version::HTTP_11 && !is_upgrade {
            headers::announce_close(response.headers_mut());
        }
    }
}

/// Refuses the paths that are only for Ringway's own calls, and removes what members would trust.
pub(super) fn screen_request(
    head: &mut request::Parts,
    body: &RequestBody,
    snapshot: &Snapshot,
) -> Result<(), ProxyError> {
    let handoff_path = snapshot.ring.endpoints.handoff_path.as_deref();
    let mut internal_paths = handoff_path.into_iter().chain([RESERVED_PATH]);
    if internal_paths.any(|internal| paths::may_reach(head.uri.path(), internal)) {
        let detail = "this path is not served through the gateway";
        return Err(ProxyError::new(Cause::Forbidden, detail));
    }
    remove_ringway_headers(&mut head.headers);
    body.edit_trailers(remove_ringway_headers);
    Ok(())
}

/// The caller's `X-Forwarded-For` on one line, with `peer` at its end.
pub(super) fn forwarded_for(headers: &HeaderMap, peer: IpAddr) -> Option<HeaderValue> {
    let peer = peer.to_canonical().to_string();
    let lines = headers.get_all(X_FORWARDED_FOR).iter();
    let mut entries: Vec<&[u8]> = lines.map(HeaderValue::as_bytes).collect();
    entries.retain(|entry| !entry.is_empty());
    entries.push(peer.as_bytes());
    HeaderValue::from_bytes(&entries.join(b", ".as_slice())).ok()
}

fn remove_ringway_headers(headers: &mut HeaderMap) {
    let names: Vec<HeaderName> = headers
        .keys()
        .filter(|it| is_ringways(it))
        .cloned()
        .collect();
    for name in names {
        headers.remove(name);
    }
}

/// CGI, WSGI and PHP give `Ringway_Role` and `Ringway.Role` the same name as `Ringway-Role`.
fn is_ringways(name: &HeaderName) -> bool {
    let rest = name.as_str().strip_prefix("ringway").unwrap_or_default();
    rest.starts_with(|next: char| !next.is_ascii_alphanumeric())
}
