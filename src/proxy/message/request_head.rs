//! A request's method, target and headers, kept so that they can be sent more than once.

use super::error::{Cause, ProxyError};
use super::headers;
use http::header::{EXPECT, HOST};
use http::uri::Authority;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Uri, Version, request};
use std::cell::Cell;

/// A request's head as members get it, except for the headers that depend on the member.
pub struct RequestHead {
    pub method: Method,
    pub uri: Uri,
    pub version: Version,
    pub offers_upgrade: bool,
    /// The caller's own map, for the first attempt. hyper parses the next message into a map that
    /// it has sent, so passing this one on saves an allocation.
    original_headers: Cell<Option<HeaderMap>>,
    /// A copy, for later attempts.
    headers: Vec<(HeaderName, HeaderValue)>,
}

/// Every other method counts as a write.
pub fn is_read(method: &Method) -> bool {
    matches!(*method, Method::GET | Method::HEAD | Method::OPTIONS)
}

impl RequestHead {
    pub fn new(request: request::Parts) -> Result<Self, ProxyError> {
        let request::Parts {
            method,
            mut uri,
            version,
            mut headers,
            ..
        } = request;
        if method == Method::CONNECT {
            let detail = "CONNECT is not supported; requests go only to members";
            return Err(ProxyError::new(Cause::BadRequest, detail));
        }

        // An absolute target's host is only text for the member: the ring picks the destination.
        if version != Version::HTTP_2
            && let Some(authority) = uri.authority()
        {
            headers.insert(HOST, host_header(authority)?);
            let path_and_query = uri.path_and_query().cloned();
            uri = path_and_query.map_or_else(Uri::default, Uri::from);
        }
        let offers_upgrade = headers::prepare_request(&mut headers, version);

        let mut copy = Vec::with_capacity(headers.len());
        for (name, value) in &headers {
            copy.push((name.clone(), value.clone()));
        }
        Ok(Self {
            method,
            uri,
            version,
            offers_upgrade,
            original_headers: Cell::new(Some(headers)),
            headers: copy,
        })
    }

    pub fn headers_for_attempt(&self) -> HeaderMap {
        match self.original_headers.take() {
            Some(original) => original,
            None => self.headers.iter().cloned().collect(),
        }
    }

    pub fn is_read(&self) -> bool {
        is_read(&self.method)
    }

    pub fn expects_continue(&self) -> bool {
        let expectations = self
            .headers
            .iter()
            .filter(|(name, _)| name == EXPECT)
            .map(|(_, value)| value);
        self.version == Version::HTTP_11 && headers::has_token(expectations, "100-continue")
    }
}

/// The host and port, without any user name and password.
fn host_header(authority: &Authority) -> Result<HeaderValue, ProxyError> {
    let host = authority.as_str().rsplit('@').next().unwrap_or_default();
    host.parse()
        .map_err(|_| ProxyError::new(Cause::BadRequest, "the target's host is invalid"))
}
