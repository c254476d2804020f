//! Keys in a request's path and query.

use super::value::{Error, Key};
use http::Uri;
use percent_encoding::{percent_decode, percent_encode_byte};
use regex::bytes::Regex;
use std::borrow::Cow;

/// The decoded values of a query parameter.
pub fn query_values<'a>(uri: &'a Uri, name: &str) -> impl Iterator<Item = Key<'a>> {
    let pairs = uri.query().unwrap_or_default().split('&');
    pairs.filter_map(move |pair| {
        let (found, value) = pair.split_once('=').unwrap_or((pair, ""));
        let is_wanted = form_decode(found) == name.as_bytes();
        is_wanted.then(|| form_decode(value))
    })
}

/// Segments count from 1, since the path begins with a slash.
pub fn path_segment(path: &str, number: usize) -> Option<Key<'_>> {
    let segment = path.split('/').nth(number)?;
    Some(decode(segment.as_bytes()))
}

/// The regex's one group, or else its whole match.
pub fn path_match(path: &str, regex: &Regex) -> Option<Key<'static>> {
    let path = normalize(path);
    let captures = regex.captures(path.as_bytes())?;
    let key = captures.get(captures.len() - 1)?;
    Some(Cow::Owned(decode(key.as_bytes()).into_owned()))
}

/// A member may or may not resolve `.` and `..`, so a path with either has no certain key.
pub fn unambiguous_path(uri: &Uri) -> Result<&str, Error> {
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
