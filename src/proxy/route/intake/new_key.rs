//! Under `missingKey: Cookie`: makes a key for a request that has none, and a cookie to keep it in.

use crate::proxy::route::request::NewCookie;
use crate::proxy::state::Snapshot;
use crate::proxy::upstream::RequestClass;
use crate::ring::hash::key_hash;
use http::header::FORWARDED;
use http::uri::Scheme;
use http::{HeaderName, request};

const X_FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");
const DEFAULT_ATTRIBUTES: &str = "Path=/; HttpOnly; SameSite=Lax";
/// Browsers refuse a cookie with such a name unless it is `Secure`.
const SECURE_PREFIXES: [&str; 2] = ["__secure-", "__host-"];
const MAX_DRAWS: usize = 32;

/// A random key. If it can, it picks one whose primary is well: a session that began on a stand-in
/// would be lost when the primary returned.
pub fn draw(snapshot: &Snapshot) -> String {
    let random_key = || format!("{:032x}", fastrand::u128(..));
    let has_well_primary = |key: &String| {
        let row = snapshot.row(snapshot.partition(key_hash(key.as_bytes())));
        row.first().is_some_and(|&primary| {
            snapshot.is_up(primary) && !snapshot.peer(primary).is_passed_over(RequestClass::Read)
        })
    };
    let mut keys = std::iter::repeat_with(random_key).take(MAX_DRAWS);
    keys.find(has_well_primary).unwrap_or_else(random_key)
}

/// `attributes` replaces the default ones. `None` if the name does not fit a header.
pub fn cookie(
    name: &str,
    key: &str,
    attributes: Option<&str>,
    request: &request::Parts,
) -> Option<NewCookie> {
    let line = match attributes {
        Some(attributes) => format!("{name}={key}; {attributes}"),
        None if needs_secure(name, request) => {
            format!("{name}={key}; {DEFAULT_ATTRIBUTES}; Secure")
        }
        None => format!("{name}={key}; {DEFAULT_ATTRIBUTES}"),
    };
    Some(NewCookie {
        name: name.to_owned(),
        header: line.parse().ok()?,
    })
}

/// A browser drops a `Secure` cookie that comes over plain HTTP, so not every cookie can be one.
fn needs_secure(name: &str, request: &request::Parts) -> bool {
    let name = name.to_ascii_lowercase();
    let has_prefix = SECURE_PREFIXES.iter().any(|it| name.starts_with(it));
    has_prefix || came_over_https(request)
}

/// The first entry of each header is that of the proxy nearest to the client.
fn came_over_https(request: &request::Parts) -> bool {
    let first_entry = |name: HeaderName| {
        let line = request.headers.get(name).and_then(|it| it.to_str().ok());
        let entry = line.and_then(|it| it.split(',').next()).unwrap_or_default();
        entry.to_ascii_lowercase().replace([' ', '"'], "")
    };
    request.uri.scheme() == Some(&Scheme::HTTPS)
        || matches!(first_entry(X_FORWARDED_PROTO).as_str(), "https" | "wss")
        || first_entry(FORWARDED)
            .split(';')
            .any(|it| it == "proto=https")
}
