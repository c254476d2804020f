//! Which key a request has, for each kind of source.

use super::*;
use crate::ring::tests::seeded;
use proptest::prelude::*;
use serde_json::{Value, json};

type KeyResult = Result<Option<Vec<u8>>, Error>;

fn read_key(sources: &Value, uri: &str, headers: &[(&'static str, &str)]) -> KeyResult {
    let sources: Vec<KeySource> = serde_json::from_value(sources.clone()).unwrap();
    let uri = uri.parse().unwrap();
    let mut header_map = HeaderMap::new();
    for &(name, value) in headers {
        header_map.append(name, value.parse().unwrap());
    }

    let key = KeyReader::new(&sources).unwrap().read(&uri, &header_map)?;
    Ok(key.map(Cow::into_owned))
}

fn found(key: &[u8]) -> KeyResult {
    Ok(Some(key.to_vec()))
}

#[test]
fn the_first_source_that_is_present_wins() {
    let sources = json!([{"header": "X-Key"}, {"query": "k"}, {"cookie": "k"}, {"pathSegment": 2}]);
    let read = |uri, headers| read_key(&sources, uri, headers);

    assert_eq!(read("/a/b?k=q", &[("x-key", "h")]), found(b"h"));
    assert_eq!(read("/a/b?kk=x&k=q+r", &[("x-key", "")]), found(b"q r"));
    assert_eq!(read("/a/b", &[("cookie", "kk=x; k=\"c\"")]), found(b"c"));
    assert_eq!(read("/a/b+c", &[]), found(b"b+c"));
    assert_eq!(read("/a//b", &[]), Ok(None));
}

#[test]
fn a_join_needs_every_part_and_puts_a_zero_between_them() {
    let sources = json!([{"join": [{"header": "tenant"}, {"pathRegex": "^/users/(\\w+)"}]}]);

    let joined = read_key(&sources, "/%75sers/jos%C3%A9/x", &[("tenant", "t")]);
    assert_eq!(joined, found("t\0josé".as_bytes()));
    assert_eq!(read_key(&sources, "/users/a", &[]), Ok(None));
}

#[test]
fn a_key_that_members_could_read_two_ways_is_refused() {
    let header = json!([{"header": "k"}]);
    let query = json!([{"query": "k"}]);
    let cookie = json!([{"cookie": "k"}]);
    let segment = json!([{"pathSegment": 1}]);
    let repeated = Err(Error::Repeated("k".into()));

    assert_eq!(read_key(&header, "/", &[("k", "a"), ("k", "b")]), repeated);
    assert_eq!(read_key(&query, "/?k=a&%6b=b", &[]), repeated);
    let cookies = [("cookie", "k=a"), ("cookie", "k=b")];
    assert_eq!(read_key(&cookie, "/", &cookies), repeated);
    assert_eq!(
        read_key(&segment, "/a/%2e%2E/b", &[]),
        Err(Error::DotSegment)
    );
}

#[test]
fn a_key_may_be_repeated_with_the_same_value() {
    let query = json!([{"query": "k"}]);
    assert_eq!(read_key(&query, "/?k=&k=a&k=%61", &[]), found(b"a"));
}

#[test]
fn a_key_over_the_limit_is_refused() {
    let header = json!([{"header": "k"}]);
    let key = "x".repeat(4097);
    assert_eq!(read_key(&header, "/", &[("k", &key)]), Err(Error::TooLong));
}

/// One of the ways to write `byte` in a URL, picked by `style`.
fn escape(byte: u8, style: u8) -> String {
    match style % 3 {
        0 if byte.is_ascii_alphanumeric() => char::from(byte).to_string(),
        1 => format!("%{byte:02x}"),
        _ => format!("%{byte:02X}"),
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_key_is_the_same_from_any_source_however_it_is_escaped(
        styled_bytes in prop::collection::vec(any::<(u8, u8)>(), 3..24)
    ) {
        let key: Vec<u8> = styled_bytes.iter().map(|&(byte, _)| byte).collect();
        let escaped: String =
            styled_bytes.iter().map(|&(byte, style)| escape(byte, style)).collect();
        let uri = format!("/items/{escaped}/x?other=1&k={escaped}");

        for sources in [
            json!([{"query": "k"}]),
            json!([{"pathSegment": 2}]),
            json!([{"pathRegex": "^/items/([^/]+)"}]),
        ] {
            prop_assert_eq!(read_key(&sources, &uri, &[]), found(&key));
        }
    }
}
