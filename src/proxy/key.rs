//! Finds a request's key, in the places that the Ring's `routing.key` names.

use crate::ring::routing::{KeySource, path_regex};
use http::{HeaderMap, HeaderName, Uri, header::COOKIE};
use percent_encoding::{percent_decode, percent_encode_byte};
use regex::bytes::Regex;
use std::borrow::Cow;

pub const MAX_KEY_BYTES: usize = 4096;

/// Borrowed from the request, unless it had to be decoded.
pub type Key<'a> = Cow<'a, [u8]>;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("a key has at most {MAX_KEY_BYTES} bytes")]
    TooLong,
    #[error("{0} is given more than once, with different values")]
    Repeated(String),
    #[error("the path has a . or .. segment")]
    DotSegment,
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
    pub fn read<'a>(&self, uri: &'a Uri, headers: &'a HeaderMap) -> Result<Option<Key<'a>>, Error> {
        for source in &self.sources {
            if let Some(key) = source.read(uri, headers)? {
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
            KeySource::Join(parts) => Self::Join(compile_all(parts)?),
        })
    }

    fn read<'a>(&self, uri: &'a Uri, headers: &'a HeaderMap) -> Result<Option<Key<'a>>, Error> {
        let key = match self {
            Self::Header(name) => single_value(header_values(headers, name), name.as_str())?,
            Self::Query(name) => single_value(query_values(uri, name), name)?,
            Self::Cookie(name) => single_value(cookie_values(headers, name), name)?,
            Self::PathSegment(number) => path_segment(unambiguous_path(uri)?, *number),
            Self::PathRegex(regex) => path_match(unambiguous_path(uri)?, regex),
            Self::Join(parts) => join(parts, uri, headers)?,
        };
        Ok(key.filter(|key| !key.is_empty()))
    }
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
        KeySource::Join(parts) => describe_all(parts, " with "),
    }
}

fn describe_all(sources: &[KeySource], separator: &str) -> String {
    let descriptions: Vec<String> = sources.iter().map(describe).collect();
    descriptions.join(separator)
}

/// Servers differ on which of several values counts, so repeated values must all be the same.
fn single_value<'a>(
    values: impl Iterator<Item = Key<'a>>,
    name: &str,
) -> Result<Option<Key<'a>>, Error> {
    let mut values = values.filter(|value| !value.is_empty());
    let Some(first) = values.next() else {
        return Ok(None);
    };
    if values.any(|other| other != first) {
        return Err(Error::Repeated(name.to_owned()));
    }
    Ok(Some(first))
}

fn header_values<'a>(headers: &'a HeaderMap, name: &HeaderName) -> impl Iterator<Item = Key<'a>> {
    headers
        .get_all(name)
        .iter()
        .map(|value| Cow::Borrowed(value.as_bytes()))
}

/// The decoded values of a query parameter.
pub fn query_values<'a>(uri: &'a Uri, name: &str) -> impl Iterator<Item = Key<'a>> {
    let pairs = uri.query().unwrap_or_default().split('&');
    pairs.filter_map(move |pair| {
        let (found, value) = pair.split_once('=').unwrap_or((pair, ""));
        let is_wanted = form_decode(found) == name.as_bytes();
        is_wanted.then(|| form_decode(value))
    })
}

fn cookie_values<'a>(headers: &'a HeaderMap, name: &str) -> impl Iterator<Item = Key<'a>> {
    let lines = headers.get_all(COOKIE).iter();
    let pairs = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
    pairs.filter_map(move |pair| {
        let after_name = pair.trim_ascii().strip_prefix(name.as_bytes())?;
        let value = after_name.trim_ascii().strip_prefix(b"=")?;
        Some(Cow::Borrowed(unquote(value.trim_ascii())))
    })
}

fn unquote(value: &[u8]) -> &[u8] {
    match value {
        [b'"', inner @ .., b'"'] => inner,
        _ => value,
    }
}

/// Segments count from 1, since the path begins with a slash.
fn path_segment(path: &str, number: usize) -> Option<Key<'_>> {
    let segment = path.split('/').nth(number)?;
    Some(decode(segment.as_bytes()))
}

/// The regex's one group, or else its whole match.
fn path_match(path: &str, regex: &Regex) -> Option<Key<'static>> {
    let path = normalize(path);
    let captures = regex.captures(path.as_bytes())?;
    let key = captures.get(captures.len() - 1)?;
    Some(Cow::Owned(decode(key.as_bytes()).into_owned()))
}

/// The parts' values with a zero byte between them, if all are present.
fn join(
    parts: &[CompiledSource],
    uri: &Uri,
    headers: &HeaderMap,
) -> Result<Option<Key<'static>>, Error> {
    let mut values = Vec::with_capacity(parts.len());
    for part in parts {
        let Some(value) = part.read(uri, headers)? else {
            return Ok(None);
        };
        values.push(value);
    }
    Ok(Some(Cow::Owned(values.join(&0))))
}

/// A member may or may not resolve `.` and `..`, so a path with either has no certain key.
fn unambiguous_path(uri: &Uri) -> Result<&str, Error> {
    let is_dots = |segment: &str| matches!(&*decode(segment.as_bytes()), b"." | b"..");
    if uri.path().split('/').any(is_dots) {
        return Err(Error::DotSegment);
    }
    Ok(uri.path())
}

/// Gives all the ways to escape a path one spelling. Only `%`, a `/` within a segment, and bytes
/// that are not UTF-8 stay escaped.
fn normalize(path: &str) -> String {
    let segments: Vec<String> = path.split('/').map(normalize_segment).collect();
    segments.join("/")
}

fn normalize_segment(segment: &str) -> String {
    let mut normalized = String::new();
    for chunk in decode(segment.as_bytes()).utf8_chunks() {
        normalized += &chunk.valid().replace('%', "%25").replace('/', "%2F");
        for &byte in chunk.invalid() {
            normalized += percent_encode_byte(byte);
        }
    }
    normalized
}

fn decode(text: &[u8]) -> Cow<'_, [u8]> {
    percent_decode(text).into()
}

/// In a query, `+` is a space.
fn form_decode(text: &str) -> Cow<'_, [u8]> {
    if !text.contains('+') {
        return decode(text.as_bytes());
    }
    let with_spaces = text.replace('+', " ");
    Cow::Owned(decode(with_spaces.as_bytes()).into_owned())
}

#[cfg(test)]
mod tests;
