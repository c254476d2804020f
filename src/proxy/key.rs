//! Finds a request's key, in the places that the Ring's `routing.key` names.

mod headers;
pub mod json;
mod number;
mod url;
mod value;

pub use headers::X_FORWARDED_FOR;
pub use url::query_values;
pub use value::Error;

use crate::ring::routing::{KeySource, path_regex};
use headers::{client_address, cookie_values, header_values, host};
use http::{HeaderName, request};
use regex::bytes::Regex;
use std::borrow::Cow;
use std::net::IpAddr;
use url::{path_match, path_segment, unambiguous_path};
use value::{Key, MAX_KEY_BYTES, single_value};

/// All that a key can be read from.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub head: &'a request::Parts,
    /// Where the connection comes from.
    pub peer: IpAddr,
    /// `None` until a source has asked for it, by [`Error::BodyUnread`].
    pub body: Option<&'a [u8]>,
}

pub struct KeyReader {
    sources: Vec<CompiledSource>,
    /// Where a key is looked for, in words for an error message.
    pub description: String,
}

impl KeyReader {
    pub fn new(sources: &[KeySource]) -> Result<Self, String> {
        Ok(Self {
            sources: compile_all(sources)?,
            description: describe_all(sources, ", or "),
        })
    }

    /// The first source that is present wins. An empty value counts as absent.
    pub fn read<'a>(&self, request: Request<'a>) -> Result<Option<Key<'a>>, Error> {
        for source in &self.sources {
            if let Some(key) = source.read(request)? {
                if key.len() > MAX_KEY_BYTES {
                    return Err(Error::TooLong);
                }
                return Ok(Some(key));
            }
        }
        Ok(None)
    }
}

/// A [`KeySource`] with its header name parsed and its regex compiled.
enum CompiledSource {
    Header(HeaderName),
    Query(String),
    Cookie(String),
    PathSegment(usize),
    PathRegex(Regex),
    Host,
    ClientAddress { trusted_hops: usize },
    JsonField(String),
    Join(Vec<CompiledSource>),
}

impl CompiledSource {
    fn new(source: &KeySource) -> Result<Self, String> {
        Ok(match source {
            KeySource::Header(name) => {
                let header = name
                    .parse()
                    .map_err(|_| format!("{name:?} is not a header"))?;
                Self::Header(header)
            }
            KeySource::Query(name) => Self::Query(name.clone()),
            KeySource::Cookie(name) => Self::Cookie(name.clone()),
            KeySource::PathSegment(number) => Self::PathSegment(*number),
            KeySource::PathRegex(pattern) => Self::PathRegex(path_regex(pattern)?),
            KeySource::Host {} => Self::Host,
            &KeySource::ClientAddress { trusted_hops } => Self::ClientAddress { trusted_hops },
            KeySource::JsonField(path) => Self::JsonField(path.clone()),
            KeySource::Join(parts) => Self::Join(compile_all(parts)?),
        })
    }

    fn read<'a>(&self, request: Request<'a>) -> Result<Option<Key<'a>>, Error> {
        let request::Parts { uri, headers, .. } = request.head;
        let key = match self {
            Self::Header(name) => single_value(header_values(headers, name), name.as_str())?,
            Self::Query(name) => single_value(query_values(uri, name), name)?,
            Self::Cookie(name) => single_value(cookie_values(headers, name), name)?,
            Self::PathSegment(number) => path_segment(unambiguous_path(uri)?, *number),
            Self::PathRegex(regex) => path_match(unambiguous_path(uri)?, regex),
            Self::Host => host(uri, headers, request.head.version)?,
            Self::ClientAddress { trusted_hops } => {
                client_address(request.peer, headers, *trusted_hops)
            }
            Self::JsonField(path) => json::field(request.body.ok_or(Error::BodyUnread)?, path)?,
            Self::Join(parts) => join(parts, request)?,
        };
        Ok(key.filter(|key| !key.is_empty()))
    }
}

/// The parts' values with a zero byte between them, if all are present.
fn join(parts: &[CompiledSource], request: Request<'_>) -> Result<Option<Key<'static>>, Error> {
    let mut values = Vec::with_capacity(parts.len());
    for part in parts {
        let Some(value) = part.read(request)? else {
            return Ok(None);
        };
        values.push(value);
    }
    Ok(Some(Cow::Owned(values.join(&0))))
}

fn compile_all(sources: &[KeySource]) -> Result<Vec<CompiledSource>, String> {
    sources.iter().map(CompiledSource::new).collect()
}

fn describe(source: &KeySource) -> String {
    match source {
        KeySource::Header(name) => format!("header {name}"),
        KeySource::Query(name) => format!("query parameter {name}"),
        KeySource::Cookie(name) => format!("cookie {name}"),
        KeySource::PathSegment(number) => format!("path segment {number}"),
        KeySource::PathRegex(pattern) => format!("a path that matches {pattern}"),
        KeySource::Host {} => "a host".to_owned(),
        KeySource::ClientAddress { trusted_hops: 0 } => "a client address".to_owned(),
        KeySource::ClientAddress { trusted_hops } => {
            format!("an address in place {trusted_hops} from the right of X-Forwarded-For")
        }
        KeySource::JsonField(path) => format!("a string or number {path} in a JSON body"),
        KeySource::Join(parts) => describe_all(parts, " with "),
    }
}

fn describe_all(sources: &[KeySource], separator: &str) -> String {
    let descriptions: Vec<String> = sources.iter().map(describe).collect();
    descriptions.join(separator)
}

#[cfg(test)]
mod json_tests;
#[cfg(test)]
mod tests;
