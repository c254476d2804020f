//! Which headers change as a message passes through the proxy.

use http::header::{CONNECTION, CONTENT_LENGTH, HOST, TE, TRANSFER_ENCODING, UPGRADE};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode, Version, response};
use std::time::Duration;

const KEEP_ALIVE: HeaderName = HeaderName::from_static("keep-alive");

/// Prepares a caller's headers for a member. Returns whether they still offer an upgrade.
pub(super) fn prepare_request(headers: &mut HeaderMap, version: Version) -> bool {
    if try_fast_path(headers) {
        return false;
    }
    let accepts_trailers = has_token(headers.get_all(TE), "trailers");
    let offers_upgrade = offers_upgrade(headers, version);

    if offers_upgrade {
        remove_hop_by_hop_but_upgrade(headers);
    } else {
        remove_hop_by_hop(headers);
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
    // RFC 9110, 7.8: these two responses must name the protocols.
    let names_protocols = matches!(
        response.status,
        StatusCode::SWITCHING_PROTOCOLS | StatusCode::UPGRADE_REQUIRED
    );
    if names_protocols && headers.contains_key(UPGRADE) {
        remove_hop_by_hop_but_upgrade(headers);
    } else {
        remove_hop_by_hop(headers);
    }
    remove_ambiguous_length(headers);
    if version != Version::HTTP_11 {
        headers.remove(TRANSFER_ENCODING);
    }
}

pub fn says_close(headers: &HeaderMap) -> bool {
    has_token(headers.get_all(CONNECTION), "close")
}

/// RFC 9112, 9.6: tells an HTTP/1 caller not to send another request.
pub fn announce_close(headers: &mut HeaderMap) {
    headers.append(CONNECTION, HeaderValue::from_static("close"));
}

/// How long a member says that it keeps an idle connection, as in `Keep-Alive: timeout=5, max=99`.
pub fn idle_timeout(headers: &HeaderMap) -> Option<Duration> {
    let seconds = tokens(headers.get_all(KEEP_ALIVE)).find_map(|parameter| {
        let (name, value) = str::from_utf8(parameter).ok()?.split_once('=')?;
        let is_timeout = name.trim_end().eq_ignore_ascii_case("timeout");
        is_timeout.then(|| value.trim_matches([' ', '"']).parse::<u32>().ok())?
    })?;
    Some(Duration::from_secs(seconds.into()))
}

/// Whether a header whose values are comma-separated lists has `token` among them.
pub(super) fn has_token<'a>(
    values: impl IntoIterator<Item = &'a HeaderValue>,
    token: &str,
) -> bool {
    tokens(values).any(|found| found.eq_ignore_ascii_case(token.as_bytes()))
}

/// The entries of a header whose values are comma-separated lists.
pub fn tokens<'a>(
    values: impl IntoIterator<Item = &'a HeaderValue>,
) -> impl Iterator<Item = &'a [u8]> {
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

fn offers_upgrade(headers: &HeaderMap, version: Version) -> bool {
    version == Version::HTTP_11
        && has_token(headers.get_all(CONNECTION), "upgrade")
        && headers.contains_key(UPGRADE)
        // After an upgrade to h2c, later requests on the connection would escape routing.
        && !has_token(headers.get_all(UPGRADE), "h2c")
}

fn remove_hop_by_hop_but_upgrade(headers: &mut HeaderMap) {
    let protocols: Vec<HeaderValue> = headers.get_all(UPGRADE).iter().cloned().collect();
    remove_hop_by_hop(headers);
    for protocol in protocols {
        headers.append(UPGRADE, protocol);
    }
    headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
}

/// For a value that differs from one message to the next. In HPACK's table it would only push
/// others out, and h2 searches all of a name's values: that took 8% of the CPU for HTTP/2.
pub fn unindexed(value: impl Into<HeaderValue>) -> HeaderValue {
    let mut value = value.into();
    value.set_sensitive(true);
    value
}
