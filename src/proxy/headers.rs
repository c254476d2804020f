//! What changes in a message as it passes through.

use super::refusal::{Cause, Refusal};
use http::header::{self, CONNECTION, CONTENT_LENGTH, HOST, TE, TRANSFER_ENCODING, UPGRADE};
use http::{
    HeaderMap, HeaderName, HeaderValue, Method, StatusCode, Uri, Version, request, response,
};
use std::cell::Cell;

/// A request as members will get it, but for the headers that depend on the member.
pub struct Head {
    pub method: Method,
    pub uri: Uri,
    pub version: Version,
    /// For the first try. hyper parses the next message into a map that it has sent, so passing it on saves making one.
    first: Cell<Option<HeaderMap>>,
    /// For later tries.
    headers: Vec<(HeaderName, HeaderValue)>,
    pub upgrade: bool,
}

fn tokens<'a>(values: impl IntoIterator<Item = &'a HeaderValue>) -> impl Iterator<Item = &'a [u8]> {
    values
        .into_iter()
        .flat_map(|value| value.as_bytes().split(|&byte| byte == b','))
        .map(<[u8]>::trim_ascii)
}

fn lists(headers: &HeaderMap, name: HeaderName, token: &str) -> bool {
    tokens(headers.get_all(name)).any(|found| found.eq_ignore_ascii_case(token.as_bytes()))
}

/// RFC 9110, 7.6.1. `Transfer-Encoding` is left to hyper, which frames each hop anew by it.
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

/// Nearly every message has nothing to strip or reframe but `Connection: keep-alive`. This tells in one pass.
fn settle_if_plain(headers: &mut HeaderMap) -> bool {
    let mut keep_alive = false;
    for (name, value) in &*headers {
        if name == CONNECTION && value == "keep-alive" {
            keep_alive = true;
        } else if name == TRANSFER_ENCODING || is_hop_by_hop(name) {
            return false;
        }
    }
    if keep_alive {
        headers.remove(CONNECTION);
    }
    true
}

fn strip_hop_by_hop(headers: &mut HeaderMap) {
    let named = tokens(headers.get_all(CONNECTION))
        .filter(|token| !token.eq_ignore_ascii_case(b"keep-alive"));
    let named = named.filter_map(|token| HeaderName::from_bytes(token).ok());
    let named = named.filter(|name| name != HOST && name != TRANSFER_ENCODING);
    let doomed: Vec<HeaderName> = headers
        .keys()
        .filter(|name| is_hop_by_hop(name))
        .cloned()
        .chain(named)
        .collect();
    for name in doomed {
        headers.remove(name);
    }
}

fn offer_upgrade(headers: &mut HeaderMap, protocol: HeaderValue) {
    headers.insert(UPGRADE, protocol);
    headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
}

pub fn is_read(method: &Method) -> bool {
    matches!(*method, Method::GET | Method::HEAD | Method::OPTIONS)
}

pub fn is_grpc(headers: &HeaderMap) -> bool {
    headers
        .get(header::CONTENT_TYPE)
        .and_then(|kind| kind.as_bytes().strip_prefix(b"application/grpc"))
        .is_some_and(
            // gRPC-Web has its own framing.
            |rest| !rest.starts_with(b"-"),
        )
}

impl Head {
    pub fn new(request: request::Parts) -> Result<Self, Refusal> {
        let request::Parts {
            method,
            mut uri,
            version,
            mut headers,
            ..
        } = request;
        if method == Method::CONNECT {
            return Err(
                Cause::BadRequest.because("CONNECT is not supported; requests go only to members")
            );
        }
        // The target's authority is only ever text for the member to read: where a request goes is up to the ring.
        if let Some(authority) = uri.authority().filter(|_| version != Version::HTTP_2) {
            let host = authority
                .as_str()
                .rsplit('@')
                .next()
                .and_then(|host| host.parse().ok());
            headers.insert(
                HOST,
                host.ok_or_else(|| Cause::BadRequest.because("the target's host is invalid"))?,
            );
            uri = uri
                .path_and_query()
                .cloned()
                .map_or_else(Uri::default, Uri::from);
        }
        let mut upgrade = None;
        if !settle_if_plain(&mut headers) {
            let trailers = lists(&headers, TE, "trailers");
            // After an upgrade to h2c, later requests on the connection would escape routing.
            let offered = version == Version::HTTP_11
                && lists(&headers, CONNECTION, "upgrade")
                && !lists(&headers, UPGRADE, "h2c");
            upgrade = headers.get(UPGRADE).filter(|_| offered).cloned();
            strip_hop_by_hop(&mut headers);
            if let Some(protocol) = upgrade.clone() {
                offer_upgrade(&mut headers, protocol);
            }
            if trailers {
                headers.insert(TE, HeaderValue::from_static("trailers"));
                if version != Version::HTTP_2 {
                    headers.append(CONNECTION, HeaderValue::from_static("te"));
                }
            }
            drop_ambiguous_length(&mut headers);
        }
        let mut copy = Vec::with_capacity(headers.len());
        headers
            .iter()
            .for_each(|(name, value)| copy.push((name.clone(), value.clone())));
        Ok(Self {
            method,
            uri,
            version,
            first: Cell::new(Some(headers)),
            headers: copy,
            upgrade: upgrade.is_some(),
        })
    }

    pub fn headers_to_send(&self) -> HeaderMap {
        self.first
            .take()
            .unwrap_or_else(|| self.headers.iter().cloned().collect())
    }

    pub fn is_read(&self) -> bool {
        is_read(&self.method)
    }

    pub fn expects_continue(&self) -> bool {
        let expected = self
            .headers
            .iter()
            .filter(|(name, _)| name == header::EXPECT)
            .map(|(_, value)| value);
        self.version == Version::HTTP_11
            && tokens(expected).any(|token| token.eq_ignore_ascii_case(b"100-continue"))
    }
}

/// RFC 9112, 6.3: with both, the length is not to be believed or passed on.
fn drop_ambiguous_length(headers: &mut HeaderMap) {
    if headers.contains_key(TRANSFER_ENCODING) {
        headers.remove(CONTENT_LENGTH);
    }
}

/// Readies a member's response for a caller that spoke `version`.
pub fn prepare_response(response: &mut response::Parts, version: Version) {
    response.version = version;
    let headers = &mut response.headers;
    if settle_if_plain(headers) {
        return;
    }
    let upgrade = (response.status == StatusCode::SWITCHING_PROTOCOLS)
        .then(|| headers.get(UPGRADE).cloned())
        .flatten();
    strip_hop_by_hop(headers);
    drop_ambiguous_length(headers);
    if let Some(protocol) = upgrade {
        offer_upgrade(headers, protocol);
    }
    if version != Version::HTTP_11 {
        headers.remove(TRANSFER_ENCODING);
    }
}
