//! A request whose key is known.

use crate::proxy::forward::Exchange;
use http::header::SET_COOKIE;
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
        }
    }
}
