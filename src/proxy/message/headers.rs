//! Which headers change as a message passes through the proxy.

use http::header::{
    CONNECTION, CONTENT_LENGTH, CONTENT_TYPE, HOST, TE, TRANSFER_ENCODING, UPGRADE,
};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, Version, response};

/// Prepares a caller's headers for a member. Returns whether they still offer an upgrade.
pub(super) fn prepare_request(headers: &mut HeaderMap, version: Version) -> bool {
    if try_fast_path(headers) {
        return false;
    }
    let accepts_trailers = has_token(headers.get_all(TE), "trailers");
    let upgrade = offered_upgrade(headers, version);
    let offers_upgrade = upgrade.is_some();

    remove_hop_by_hop(headers);
    if let Some(protocol) = upgrade {
        insert_upgrade(headers, protocol);
    }
    if accepts_trailers {
        headers.insert(TE, HeaderValue::from_static("trailers"));
        if version != Version::HTTP_2 {
            headers.append(CONNECTION, HeaderValue::from_static("te"));
        }
    }
    remove_ambiguous_length(headers);
    offers_upgrade
}

/// Prepares a member's response for a caller that spoke `version`.
pub fn prepare_response(response: &mut response::Parts, version: Version) {
    response.version = version;
    let headers = &mut response.headers;
    if try_fast_path(headers) {
        return;
    }
    let switches_protocols = response.status == StatusCode::SWITCHING_PROTOCOLS;
    let upgrade = headers.get(UPGRADE).filter(|_| switches_protocols).cloned();

    remove_hop_by_hop(headers);
    remove_ambiguous_length(headers);
    if let Some(protocol) = upgrade {
        insert_upgrade(headers, protocol);
    }
    if version != Version::HTTP_11 {
        headers.remove(TRANSFER_ENCODING);
    }
}

pub fn is_grpc(headers: &HeaderMap) -> bool {
    let Some(content_type) = headers.get(CONTENT_TYPE) else {
        return false;
    };
    let Some(suffix) = content_type.as_bytes().strip_prefix(b"application/grpc") else {
        return false;
    };
    // gRPC-Web has its own framing.
    !suffix.starts_with(b"-")
}

/// Whether a header whose values are comma-separated lists has `token` among them.
pub(super) fn has_token<'a>(
    values: impl IntoIterator<Item = &'a HeaderValue>,
    token: &str,
) -> bool {
    tokens(values).any(|found| found.eq_ignore_ascii_case(token.as_bytes()))
}

fn tokens<'a>(values: impl IntoIterator<Item = &'a HeaderValue>) -> impl Iterator<Item = &'a [u8]> {
    values
        .into_iter()
        .flat_map(|value| value.as_bytes().split(|&byte| byte == b','))
        .map(<[u8]>::trim_ascii)
}

/// Nearly every message needs no change but the removal of `Connection: keep-alive`. This finds
/// that out in one pass and removes it. For any other message it does nothing and returns false.
fn try_fast_path(headers: &mut HeaderMap) -> bool {
    let mut has_keep_alive = false;
    for (name, value) in &*headers {
        if name == CONNECTION && value == "keep-alive" {
            has_keep_alive = true;
        } else if name == TRANSFER_ENCODING || is_hop_by_hop(name) {
            return false;
        }
    }
    if has_keep_alive {
        headers.remove(CONNECTION);
    }
    true
}

/// RFC 9110, 7.6.1. `Transfer-Encoding` is left in, because hyper frames the next hop by it.
fn is_hop_by_hop(name: &HeaderName) -> bool {
    matches!(
        name.as_str(),
        "connection"
            | "keep-alive"
            | "proxy-connection"
            | "te"
            | "upgrade"
            | "proxy-authenticate"
            | "proxy-authorization"
    )
}

fn remove_hop_by_hop(headers: &mut HeaderMap) {
    let standard = headers.keys().filter(|name| is_hop_by_hop(name)).cloned();
    let named_in_connection = tokens(headers.get_all(CONNECTION))
        .filter(|token| !token.eq_ignore_ascii_case(b"keep-alive"))
        .filter_map(|token| HeaderName::from_bytes(token).ok())
        .filter(|name| name != HOST && name != TRANSFER_ENCODING);
    let names: Vec<HeaderName> = standard.chain(named_in_connection).collect();
    for name in names {
        headers.remove(name);
    }
}

/// RFC 9112, 6.3: beside `Transfer-Encoding`, a length must not be trusted or passed on.
fn remove_ambiguous_length(headers: &mut HeaderMap) {
    if headers.contains_key(TRANSFER_ENCODING) {
        headers.remove(CONTENT_LENGTH);
    }
}

fn offered_upgrade(headers: &HeaderMap, version: Version) -> Option<HeaderValue> {
    if version != Version::HTTP_11 || !has_token(headers.get_all(CONNECTION), "upgrade") {
        return None;
    }
    // After an upgrade to h2c, later requests on the connection would escape routing.
    if has_token(headers.get_all(UPGRADE), "h2c") {
        return None;
    }
    headers.get(UPGRADE).cloned()
}

fn insert_upgrade(headers: &mut HeaderMap, protocol: HeaderValue) {
    headers.insert(UPGRADE, protocol);
    headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
}
