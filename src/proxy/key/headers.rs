//! Keys in a request's headers.

use super::value::{Error, Key, single_value};
use http::header::{COOKIE, HOST};
use http::{HeaderMap, HeaderName, Uri, Version};
use std::borrow::Cow;
use std::net::{IpAddr, Ipv6Addr};

pub const X_FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");

pub fn header_values<'a>(
    headers: &'a HeaderMap,
    name: &HeaderName,
) -> impl Iterator<Item = Key<'a>> {
    headers
        .get_all(name)
        .iter()
        .map(|value| Cow::Borrowed(value.as_bytes()))
}

pub fn cookie_values<'a>(headers: &'a HeaderMap, name: &str) -> impl Iterator<Item = Key<'a>> {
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

/// RFC 9112, 3.2.2: an absolute target's host replaces `Host`, and the member gets only that one.
/// With HTTP/2 the member gets both, so they must agree.
pub fn host(
    uri: &Uri,
    headers: &HeaderMap,
    version: Version,
) -> Result<Option<Key<'static>>, Error> {
    let in_target = uri.host().map(str::as_bytes);
    if in_target.is_some() && version != Version::HTTP_2 {
        return Ok(in_target.map(normalize_host));
    }
    let in_headers = headers.get_all(HOST).iter().map(|value| value.as_bytes());
    let hosts = in_target.into_iter().chain(in_headers).map(normalize_host);
    single_value(hosts, "the host")
}

/// In lower case, without the port or a final dot. An IPv6 address gets its shortest form.
fn normalize_host(authority: &[u8]) -> Key<'static> {
    let authority = String::from_utf8_lossy(authority);
    let host = without_port(&authority);
    let normalized = match host.parse::<Ipv6Addr>() {
        Ok(address) => address.to_canonical().to_string(),
        Err(_) => host.strip_suffix('.').unwrap_or(host).to_ascii_lowercase(),
    };
    Cow::Owned(normalized.into_bytes())
}

/// The peer, or the address that the outermost trusted proxy saw. Those further left are the
/// client's own claims.
pub fn client_address(
    peer: IpAddr,
    headers: &HeaderMap,
    trusted_hops: usize,
) -> Option<Key<'static>> {
    let address = match trusted_hops.checked_sub(1) {
        None => peer,
        Some(later_entries) => parse_address(forwarded_for(headers).nth_back(later_entries)?)?,
    };
    Some(Cow::Owned(address.to_canonical().to_string().into_bytes()))
}

fn forwarded_for(headers: &HeaderMap) -> impl DoubleEndedIterator<Item = &[u8]> {
    let lines = headers.get_all(X_FORWARDED_FOR).iter();
    let entries = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b','));
    entries.map(<[u8]>::trim_ascii).filter(|it| !it.is_empty())
}

/// Some proxies add the port, quotes, or an IPv6 zone.
fn parse_address(entry: &[u8]) -> Option<IpAddr> {
    let entry = str::from_utf8(unquote(entry)).ok()?;
    let parse = |text: &str| text.split('%').next()?.parse().ok();
    parse(entry).or_else(|| parse(without_port(entry)))
}

/// Also without an IPv6 address's brackets.
fn without_port(authority: &str) -> &str {
    let (rest, end) = match authority.strip_prefix('[') {
        Some(rest) => (rest, ']'),
        None => (authority, ':'),
    };
    rest.split_once(end).map_or(rest, |(host, _)| host)
}
