//! A request whose key is known.

use crate::proxy::forward::Exchange;
use crate::proxy::message::headers::tokens;
use http::header::{CACHE_CONTROL, SET_COOKIE};
use http::{HeaderMap, HeaderValue};

pub struct KeyedRequest {
    pub exchange: Exchange,
    /// Kept rather than the partition, which a newer ring may split.
    pub key_hash: u64,
    /// Set if the key was made for this request.
    pub new_cookie: Option<Box<NewCookie>>,
}

pub struct NewCookie {
    pub name: String,
    /// The value of `Set-Cookie`.
    pub header: HeaderValue,
}

impl NewCookie {
    /// A member that sets a cookie of this name itself has the last word.
    pub fn add_to(&self, response: &mut HeaderMap) {
        let has_same_name = |line: &HeaderValue| {
            let name = line.as_bytes().split(|&byte| byte == b'=').next();
            name.is_some_and(|name| name.trim_ascii() == self.name.as_bytes())
        };
        if !response.get_all(SET_COOKIE).iter().any(has_same_name) {
            response.append(SET_COOKIE, self.header.clone());
            make_private(response);
        }
    }
}

/// A shared cache would give the same cookie, and so the same member, to every new caller.
fn make_private(response: &mut HeaderMap) {
    let is_for_shared_caches = |directive: &[u8]| {
        let directive = directive.to_ascii_lowercase();
        matches!(&*directive, b"public" | b"private") || directive.starts_with(b"s-maxage")
    };
    let mut directives: Vec<&[u8]> = tokens(response.get_all(CACHE_CONTROL)).collect();
    directives.retain(|directive| !is_for_shared_caches(directive));
    directives.push(b"private");
    if let Ok(line) = HeaderValue::from_bytes(&directives.join(b", ".as_slice())) {
        response.insert(CACHE_CONTROL, line);
    }
}
