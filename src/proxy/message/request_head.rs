//! A request's method, target and headers, kept so that they can be sent more than once.

use super::error::{Cause, ProxyError};
use super::{grpc, headers};
use http::header::{EXPECT, HOST};
use http::uri::Authority;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Uri, Version, request};
use percent_encoding::percent_decode_str;
use std::cell::Cell;
use std::time::Duration;

/// A request's head as members get it, except for the headers that depend on the member.
pub struct RequestHead {
    pub method: Method,
    pub uri: Uri,
    pub version: Version,
    pub is_read: bool,
    pub offers_upgrade: bool,
    /// How long a gRPC caller will wait for the whole call.
    pub grpc_timeout: Option<Duration>,
    /// The caller's own map, for the first attempt. hyper parses the next message into a map that
    /// it has sent, so passing this one on saves an allocation.
    original_headers: Cell<Option<HeaderMap>>,
    /// A copy, for later attempts.
    headers: Vec<(HeaderName, HeaderValue)>,
}

/// Every other request counts as a write.
pub fn is_read(request: &request::Parts, read_paths: &[String]) -> bool {
    if matches!(request.method, Method::GET | Method::HEAD | Method::OPTIONS) {
        return true;
    }
    let path = request.uri.path();
    read_paths.iter().any(|prefix| path.starts_with(prefix)) && !may_climb(path)
}

/// Whether a member might resolve the path to one outside its prefix, as `/query/../delete`.
fn may_climb(path: &str) -> bool {
    let decoded: Vec<u8> = percent_decode_str(path).collect();
    let mut segments = decoded.split(|byte| b"/\\;".contains(byte));
    segments.any(|segment| segment == b"..")
}

impl RequestHead {
    pub fn new(request: request::Parts, read_paths: &[String]) -> Result<Self, ProxyError> {
        let is_read = is_read(&request, read_paths);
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
        check_host(&headers, &uri, version)
            .map_err(|detail| ProxyError::new(Cause::BadRequest, detail))?;

        // An absolute target's host is only text for the member: the ring picks the destination.
        if version != Version::HTTP_2
            && let Some(authority) = uri.authority()
        {
            headers.insert(HOST, host_header(authority)?);
            let path_and_query = uri.path_and_query().cloned();
            uri = path_and_query.map_or_else(Uri::default, Uri::from);
        }
        let offers_upgrade = headers::prepare_request(&mut headers, version);
        let is_grpc = version == Version::HTTP_2 && grpc::is_grpc(&headers);
        let grpc_timeout = if is_grpc {
            grpc::timeout(&headers)
        } else {
            None
        };

        let mut copy = Vec::with_capacity(headers.len());
        for (name, value) in &headers {
            copy.push((name.clone(), value.clone()));
        }
        Ok(Self {
            method,
            uri,
            version,
            is_read,
            offers_upgrade,
            grpc_timeout,
            original_headers: Cell::new(Some(headers)),
            headers: copy,
        })
    }

    /// For a header of the proxy's own, which the caller's `Connection` must not be able to remove.
    pub fn set_header(&mut self, name: HeaderName, value: HeaderValue) {
        if let Some(original) = self.original_headers.get_mut() {
            original.insert(&name, value.clone());
        }
        self.headers.retain(|(other, _)| other != name);
        self.headers.push((name, value));
    }

    pub fn headers_for_attempt(&self) -> HeaderMap {
        match self.original_headers.take() {
            Some(original) => original,
            None => self.headers.iter().cloned().collect(),
        }
    }

    /// Whether sending it twice does no more than sending it once.
    pub fn is_idempotent(&self) -> bool {
        self.is_read || self.method.is_idempotent()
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

/// RFC 9112, 3.2, and RFC 9113, 8.3.1.
fn check_host(headers: &HeaderMap, uri: &Uri, version: Version) -> Result<(), &'static str> {
    let mut hosts = headers.get_all(HOST).iter();
    let Some(host) = hosts.next() else {
        let has_authority = version == Version::HTTP_2 && uri.authority().is_some();
        if has_authority || version == Version::HTTP_10 {
            return Ok(());
        }
        return Err("the request has no Host header");
    };
    if hosts.next().is_some() {
        return Err("the request has more than one Host header");
    }
    let is_allowed =
        |byte: &u8| byte.is_ascii_graphic() && !matches!(byte, b'/' | b'\\' | b'?' | b'#' | b'@');
    if !host.as_bytes().iter().all(is_allowed) {
        return Err("the Host header is not a host and port");
    }
    Ok(())
}

/// The host and port, without any user name and password.
fn host_header(authority: &Authority) -> Result<HeaderValue, ProxyError> {
    let host = authority.as_str().rsplit('@').next().unwrap_or_default();
    host.parse()
        .map_err(|_| ProxyError::new(Cause::BadRequest, "the target's host is invalid"))
}
