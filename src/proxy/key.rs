//! Finds a request's key.

use crate::ring::routing::{KeySource, path_regex};
use http::{HeaderMap, HeaderName, Uri, header::COOKIE};
use percent_encoding::{percent_decode, percent_encode_byte};
use std::borrow::Cow;

pub const MAX_KEY_BYTES: usize = 4096;

pub struct KeyReader {
    sources: Vec<Source>,
    /// Where a key is looked for, in words.
    pub description: String,
}

enum Source {
    Header(HeaderName),
    Query(String),
    Cookie(String),
    Segment(usize),
    Regex(regex::bytes::Regex),
    Join(Vec<Source>),
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("a key has at most {MAX_KEY_BYTES} bytes")]
    TooLong,
    #[error("{0} is given more than once, with different values")]
    Repeated(String),
    #[error("the path has a . or .. segment")]
    DotSegment,
}

type Found<'a> = Result<Option<Cow<'a, [u8]>>, Error>;

impl KeyReader {
    pub fn new(sources: &[KeySource]) -> Result<Self, String> {
        Ok(Self {
            sources: compile(sources)?,
            description: describe(sources, ", or "),
        })
    }

    /// The first source that is present wins. An empty value counts as absent.
    pub fn read<'a>(&self, uri: &'a Uri, headers: &'a HeaderMap) -> Found<'a> {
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

fn compile(sources: &[KeySource]) -> Result<Vec<Source>, String> {
    let one = |source: &KeySource| {
        Ok(match source {
            KeySource::Header(name) => Source::Header(
                name.parse()
                    .map_err(|_| format!("{name:?} is not a header"))?,
            ),
            KeySource::Query(name) => Source::Query(name.clone()),
            KeySource::Cookie(name) => Source::Cookie(name.clone()),
            KeySource::PathSegment(number) => Source::Segment(*number),
            KeySource::PathRegex(pattern) => Source::Regex(path_regex(pattern)?),
            KeySource::Join(parts) => Source::Join(compile(parts)?),
        })
    };
    sources.iter().map(one).collect()
}

fn describe(sources: &[KeySource], between: &str) -> String {
    let one = |source: &KeySource| match source {
        KeySource::Header(name) => format!("header {name}"),
        KeySource::Query(name) => format!("query parameter {name}"),
        KeySource::Cookie(name) => format!("cookie {name}"),
        KeySource::PathSegment(number) => format!("path segment {number}"),
        KeySource::PathRegex(pattern) => format!("a path that matches {pattern}"),
        KeySource::Join(parts) => describe(parts, " with "),
    };
    sources.iter().map(one).collect::<Vec<_>>().join(between)
}

impl Source {
    fn read<'a>(&self, uri: &'a Uri, headers: &'a HeaderMap) -> Found<'a> {
        let found = match self {
            Self::Header(name) => only(
                headers
                    .get_all(name)
                    .iter()
                    .map(|value| value.as_bytes().into()),
                name.as_str(),
            )?,
            Self::Query(name) => only(query_values(uri, name), name)?,
            Self::Cookie(name) => only(cookie_values(headers, name), name)?,
            Self::Segment(number) => plain_path(uri)?
                .split('/')
                .nth(*number)
                .map(|part| decode(part.as_bytes())),
            Self::Regex(regex) => {
                let path = canonical(plain_path(uri)?);
                let key = regex
                    .captures(&path)
                    .and_then(|found| found.get(found.len() - 1));
                key.map(|key| decode(key.as_bytes()).into_owned().into())
            }
            Self::Join(parts) => {
                let parts: Result<Option<Vec<_>>, _> =
                    parts.iter().map(|part| part.read(uri, headers)).collect();
                parts?.map(|parts| parts.join(&0).into())
            }
        };
        Ok(found.filter(|key| !key.is_empty()))
    }
}

/// Members differ on which of several values counts, so several must agree.
fn only<'a>(values: impl Iterator<Item = Cow<'a, [u8]>>, name: &str) -> Found<'a> {
    let mut values = values.filter(|value| !value.is_empty());
    let first = values.next();
    match values.any(|other| Some(&other) != first.as_ref()) {
        true => Err(Error::Repeated(name.to_owned())),
        false => Ok(first),
    }
}

fn decode(text: &[u8]) -> Cow<'_, [u8]> {
    percent_decode(text).into()
}

pub fn query_values<'a>(uri: &'a Uri, name: &str) -> impl Iterator<Item = Cow<'a, [u8]>> {
    let form_decode = |text: &'a str| match text.contains('+') {
        true => decode(text.replace('+', " ").as_bytes())
            .into_owned()
            .into(),
        false => decode(text.as_bytes()),
    };
    let pairs = uri
        .query()
        .unwrap_or_default()
        .split('&')
        .map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    pairs
        .filter(move |(found, _)| form_decode(found) == name.as_bytes())
        .map(move |(_, value)| form_decode(value))
}

fn cookie_values<'a>(headers: &'a HeaderMap, name: &str) -> impl Iterator<Item = Cow<'a, [u8]>> {
    let pairs = headers
        .get_all(COOKIE)
        .iter()
        .flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
    pairs.filter_map(move |pair| {
        let value = pair
            .trim_ascii()
            .strip_prefix(name.as_bytes())?
            .trim_ascii()
            .strip_prefix(b"=")?
            .trim_ascii();
        Some(
            value
                .strip_prefix(b"\"")
                .and_then(|quoted| quoted.strip_suffix(b"\""))
                .unwrap_or(value)
                .into(),
        )
    })
}

/// A member may or may not resolve `..`, so a path with one has no certain key.
fn plain_path(uri: &Uri) -> Result<&str, Error> {
    match uri
        .path()
        .split('/')
        .any(|segment| matches!(&*decode(segment.as_bytes()), b"." | b".."))
    {
        true => Err(Error::DotSegment),
        false => Ok(uri.path()),
    }
}

/// One spelling for all ways to escape a path: only `%`, a `/` within a segment, and what is not UTF-8 stay escaped.
fn canonical(path: &str) -> Vec<u8> {
    let segment = |segment: &str| {
        let mut text = String::new();
        for chunk in decode(segment.as_bytes()).utf8_chunks() {
            text += &chunk.valid().replace('%', "%25").replace('/', "%2F");
            text.extend(
                chunk
                    .invalid()
                    .iter()
                    .map(|&byte| percent_encode_byte(byte)),
            );
        }
        text
    };
    path.split('/')
        .map(segment)
        .collect::<Vec<_>>()
        .join("/")
        .into_bytes()
}

#[cfg(test)]
mod tests;
